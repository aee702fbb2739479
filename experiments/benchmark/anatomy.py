"""Where the time of a scan goes. Each part is compiled and timed apart, on one chunk's worth of points."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np

from scanner.backends.cache import WIDE_OPTIONS, Result, executable
from scanner.backends.classifier import Classifier
from scanner.backends.xla.kernel import survey_batch
from scanner.backends.xla.lanes import Lanes
from scanner.engine.passes import Shared
from scanner.engine.survey import Survey
from scanner.experiment import Experiment
from scanner.maps.chunks import compress, to_bytes
from scanner.maps.layers import layers_of
from scanner.maps.tiling import Tiling
from scanner.numerics.settings import jax_settings
from scanner.numerics.types import Count

TURNS = 40
ROUNDS = 20


def seconds(works: dict[str, Callable[[], object]]) -> dict[str, float]:
    """The best time of each. They take turns, so that a slow spell of the machine hits all alike."""
    best = dict.fromkeys(works, np.inf)
    for _ in range(ROUNDS):
        for name, work in works.items():
            began = time.perf_counter()
            jax.block_until_ready(work())
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def anatomy(experiment: Experiment) -> dict[str, float]:
    """Microseconds a point on one worker. The last of the first pass's parts is what the others leave."""
    classifier = Classifier(experiment.model, experiment.solver)
    stage, system = classifier.passes[0], classifier.system
    scheme, plan = stage.scheme, classifier.plan(stage)
    count = plan.capacity
    sample = np.random.default_rng(0).choice(experiment.size, count, replace=False)
    given, shared = classifier.padded(experiment.values_at(sample), count), classifier.shared(stage)

    def compiled(name: str, function: Callable[..., Result], *inputs: object) -> Callable[[], Result]:
        return partial(
            executable((name, system), False, lambda: function, inputs, classifier.device, WIDE_OPTIONS),
            *inputs,
        )

    def stepping(survey: Survey, shared: Shared, repeats: Count) -> object:
        lanes = Lanes(system, scheme, plan, shared, survey)
        return jax.lax.fori_loop(0, repeats, lambda _, block: lanes.burst(block), lanes.fill()).runs

    def checking(survey: Survey, shared: Shared, repeats: Count) -> object:
        lanes = Lanes(system, scheme, plan, shared, survey)
        first = lanes.check_arrival(lanes.fill())
        block, ending = jax.lax.fori_loop(
            0, repeats, lambda _, carry: lanes.check_arrival(lanes.burst(carry[0])), first
        )
        return block.runs, ending

    def second_pass() -> object:
        copies = {name: values.copy() for name, values in layers.items()}
        return classifier.settle(copies, lambda at: experiment.values_at(sample[at]), classifier.passes[1:])

    with jax_settings(), tempfile.TemporaryDirectory() as folder:
        layers = classifier.collect(classifier.launch(stage, plan, given, count), count)
        bursts = classifier.work["lane_steps"] / (plan.lanes * scheme.burst)
        tiling = Tiling((count,), (count,))
        packed = partial(compress, tiling, 0, layers_of(experiment), layers, {"device": "cpu", "work": {}})
        surveying = partial(survey_batch, system, scheme, plan)
        surveyed = compiled("survey", surveying, shared, given, np.int32(count))
        works: dict[str, Callable[[], object]] = {
            "equilibria": surveyed,
            "first pass": lambda: classifier.launch(stage, plan, given, count),
            "second pass": second_pass,
            "writing": lambda: Path(folder, "chunk").write_bytes(to_bytes(packed(), b"")),
        }
        survey, loops = surveyed(), {"steps": stepping, "arrival tests": checking}
        for name, loop in loops.items():
            for turns in (0, TURNS):
                works[f"{name} {turns}"] = compiled(name, loop, survey, shared, np.int32(turns))
        times = seconds(works)
    parts = {"equilibria": times["equilibria"]}
    parts |= {name: (times[f"{name} {TURNS}"] - times[f"{name} 0"]) / TURNS * bursts for name in loops}
    parts["arrival tests"] -= parts["steps"]  # they were timed together
    parts["refills and verdict"] = times["first pass"] - sum(parts.values())
    parts |= {name: times[name] for name in ("second pass", "writing")}
    return {name: value / count * 1e6 for name, value in parts.items()}
