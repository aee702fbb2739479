"""Where the time of a scan goes. Each part is compiled and timed apart, on one chunk's worth of points."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from scanner.backends.cache import WIDE_OPTIONS, executable
from scanner.backends.classifier import Classifier
from scanner.backends.xla.kernel import survey_batch
from scanner.backends.xla.lanes import Lanes
from scanner.engine.runs.run import RunLimits
from scanner.experiment import Experiment
from scanner.maps.chunks import compress, to_bytes
from scanner.maps.layers import layers_of
from scanner.maps.tiling import Tiling
from scanner.numerics.settings import jax_settings

TURNS = 40
ROUNDS = 20


def seconds(works: dict[str, Callable[[], Any]]) -> dict[str, float]:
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
    plan = classifier.plan(stage)
    count = plan.capacity
    sample = np.random.default_rng(0).choice(experiment.size, count, replace=False)
    given, _, shared, fractions, limits = arguments = classifier.arguments(
        stage, classifier.padded(experiment.values_at(sample), count), count
    )

    def compiled(name: str, function: Any, *inputs: Any) -> Callable[[], Any]:
        return partial(
            executable((name, system), False, lambda: function, inputs, classifier.device, WIDE_OPTIONS),
            *inputs,
        )

    def stepping(survey: Any, shared: Any, limits: Any, repeats: Any) -> Any:
        lanes = Lanes(system, plan, survey, shared, RunLimits(*limits))
        return jax.lax.fori_loop(0, repeats, lambda _, block: lanes.burst(block), lanes.fill()).runs

    def reviewing(survey: Any, shared: Any, limits: Any, repeats: Any) -> Any:
        lanes = Lanes(system, plan, survey, shared, RunLimits(*limits))
        block, ending = jax.lax.fori_loop(
            0, repeats, lambda _, carry: lanes.review(lanes.burst(carry[0])), lanes.review(lanes.fill())
        )
        return block.runs, ending

    def second_pass() -> Any:
        copies = {name: values.copy() for name, values in layers.items()}
        return classifier.settle(copies, lambda at: experiment.values_at(sample[at]), classifier.passes[1:])

    with jax_settings(), tempfile.TemporaryDirectory() as folder:
        layers = classifier.collect(classifier.launch(stage, plan, given, count), count)
        bursts = classifier.work["lane_steps"] / (plan.lanes * plan.burst)
        tiling = Tiling((count,), (count,))
        packed = partial(compress, tiling, 0, layers_of(experiment), layers, {"device": "cpu", "work": {}})
        surveying = partial(survey_batch, system, plan)
        works = {
            "equilibria": compiled("survey", surveying, given, arguments[1], shared, fractions),
            "first pass": lambda: classifier.launch(stage, plan, given, count),
            "second pass": second_pass,
            "writing": lambda: Path(folder, "chunk").write_bytes(to_bytes(packed(), b"")),
        }
        survey, loops = works["equilibria"](), {"steps": stepping, "arrival tests": reviewing}
        for name, loop in loops.items():
            for turns in (0, TURNS):
                works[f"{name} {turns}"] = compiled(name, loop, survey, shared, limits, np.int32(turns))
        times = seconds(works)
    parts = {"equilibria": times["equilibria"]}
    parts |= {name: (times[f"{name} {TURNS}"] - times[f"{name} 0"]) / TURNS * bursts for name in loops}
    parts["arrival tests"] -= parts["steps"]  # they were timed together
    parts["refills and verdict"] = times["first pass"] - sum(parts.values())
    parts |= {name: times[name] for name in ("second pass", "writing")}
    return {name: value / count * 1e6 for name, value in parts.items()}
