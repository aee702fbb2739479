"""Where the time of a scan goes, on one chunk's worth of points."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from unittest.mock import patch

import numpy as np

from scanner.backends.classifier import Classifier
from scanner.backends.contract import Batch
from scanner.backends.fused.backend import CLOSER, EXACT_RUNS, FusedBackend, Later
from scanner.backends.fused.compiler.machine import Routine
from scanner.backends.fused.program import LoadedProgram
from scanner.engine.passes import Scheme
from scanner.experiment import Experiment
from scanner.maps.chunks import Effort, Tiling, compress, to_bytes

POINTS, FORCED_POINTS = 2**14, 2**10
ROUNDS = 3
STAGES = ("equilibria", "first runs", "verdicts", "hand-over")  # the routines of a pass
LATER = {EXACT_RUNS: "exact runs", CLOSER: "closing"}


def anatomy(experiment: Experiment) -> dict[str, float]:
    """Microseconds a point on one worker, for a random sample: the best of some rounds for each part."""
    classifier = Classifier(
        experiment.model, experiment.solver, experiment.basins, outputs=experiment.outputs
    )
    size = FORCED_POINTS if experiment.model.forcing_period else POINTS
    sample = np.random.default_rng(0).choice(experiment.size, size, replace=False)
    rounds = [_round(experiment, classifier, sample) for _ in range(ROUNDS)]
    return {name: min(seconds[name] for seconds in rounds) / size * 1e6 for name in rounds[0]}


def _round(experiment: Experiment, classifier: Classifier, sample: np.ndarray) -> dict[str, float]:
    seconds: dict[str, float] = defaultdict(float)
    names, call, classify = dict[Routine, str](), Routine.__call__, FusedBackend._classify
    passes = count()

    @contextmanager
    def timing(name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        seconds[name] += time.perf_counter() - began

    def timed_call(routine: Routine, *arguments: np.ndarray) -> int:
        with timing(names.get(routine, "later passes")):
            return call(routine, *arguments)

    def named(
        backend: FusedBackend, loaded: LoadedProgram, later: Later, scheme: Scheme, *rest: np.ndarray
    ) -> Batch:
        def named_later(stage: str, layout: bytes) -> list[Routine]:
            names.update(dict.fromkeys(routines := later(stage, layout), LATER[stage]))
            return routines

        names.clear()
        if next(passes) * classifier.capacity() >= len(sample):
            return classify(backend, loaded, later, scheme, *rest)
        names.update(zip(loaded.routines, STAGES, strict=False))
        return classify(backend, loaded, named_later, scheme, *rest)

    with (
        patch.object(Routine, "__call__", timed_call),
        patch.object(FusedBackend, "_classify", named),
        timing("Python"),
    ):
        layers = classifier.classify(experiment.values_at(sample))
    seconds["Python"] -= sum(value for name, value in seconds.items() if name != "Python")
    with tempfile.TemporaryDirectory() as folder, timing("writing"):
        effort = Effort(device="cpu", backend="fused", work={})
        chunk = compress(Tiling(sample.shape, sample.shape), 0, experiment, layers, effort)
        Path(folder, "chunk").write_bytes(to_bytes(chunk, b""))
    return seconds
