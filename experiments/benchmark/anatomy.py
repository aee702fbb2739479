"""Where the time of a scan goes, on one chunk's worth of points."""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, repeat
from pathlib import Path
from unittest.mock import patch

import numpy as np

from scanner.backends.classifier import Classifier
from scanner.backends.fused.compiler.machine import Routine
from scanner.experiment import Experiment
from scanner.maps.chunks import Effort, Tiling, compress, to_bytes

POINTS = 2**14
ROUNDS = 10


def anatomy(experiment: Experiment) -> dict[str, float]:
    """Microseconds a point on one worker, for a random sample: the best of some rounds for each part."""
    classifier = Classifier(experiment.model, experiment.solver)
    sample = np.random.default_rng(0).choice(experiment.size, POINTS, replace=False)
    rounds = [_round(experiment, classifier, sample) for _ in range(ROUNDS)]
    return {name: min(seconds[name] for seconds in rounds) / POINTS * 1e6 for name in rounds[0]}


def _round(experiment: Experiment, classifier: Classifier, sample: np.ndarray) -> dict[str, float]:
    seconds: dict[str, float] = Counter()  # type: ignore[assignment]
    names, call = chain(("equilibria", "runs", "verdicts"), repeat("later passes")), Routine.__call__

    @contextmanager
    def timing(name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        seconds[name] += time.perf_counter() - began

    def timed_call(routine: Routine, *arguments: np.ndarray) -> int:
        with timing(next(names)):
            return call(routine, *arguments)

    with patch.object(Routine, "__call__", timed_call), timing("Python"):
        layers = classifier.classify(experiment.values_at(sample))
    seconds["Python"] -= sum(value for name, value in seconds.items() if name != "Python")
    with tempfile.TemporaryDirectory() as folder, timing("writing"):
        effort = Effort(device="cpu", backend="fused", work={})
        chunk = compress(Tiling((POINTS,), (POINTS,)), 0, experiment, layers, effort)
        Path(folder, "chunk").write_bytes(to_bytes(chunk, b""))
    return seconds
