"""python -m experiments.gpu_report [--hlo FOLDER] [MODEL ...] compiles every pass for an A100."""

import argparse
import sys
from pathlib import Path

import numpy as np

from experiments.gpu_report.a100 import BANDWIDTH, compile_for_a100
from experiments.gpu_report.hlo import HloModule, Traffic
from scanner.backends.classifier import Classifier
from scanner.backends.xla.plan import Plan, gpu_bytes
from scanner.coordinates.cells import CellSystem
from scanner.engine.passes import Pass
from scanner.experiment import Experiment, Solver
from scanner.inputs.experiment.reader import read_experiment
from scanner.numerics.platforms import jax_settings

FOLDER = Path(__file__).parents[1]
EXPERIMENTS = {"saturated": "beds"} | {
    name: name for name in ("nonmonotone", "verhulst", "capacity", "network", "strains", "measles", "ages")
}
MOST_KERNELS, MOST_IN_GROUPS = 3, 6  # in a step of a first pass; sums over groups take their own
SAMPLE, SLOW_SAMPLE = 2**12, 2**7
HEADING = f"""\
Compiled for an A100, and not run. Each cell has kernels, and the bytes of their operands for one lane.
A refill follows every burst of steps, and includes the tests of arrival. The search is the costliest
turn of a loop that seeks equilibria. Memory is what a launch needs for each point. The last column is
a bound, not a measurement: the points/s that {BANDWIDTH / 1e12:.2f} TB/s would allow steps and refills.

{"model":<13}{"pass":<8}{"lanes":>8}{"step":>15}{"refill":>15}{"search":>15}{"memory":>9}{"bound":>13}"""


def costs(module: HloModule, plan: Plan) -> tuple[Traffic, Traffic, Traffic]:
    """Of a step and a refill in the widest lanes, of the scouts if there are any; and of the search."""
    lanes = plan.lanes[0]
    searches = [loop for loop in module.loops() if "analyse" in loop.scope and not module.loops(loop)]
    outer = [loop for loop in module.loops() if "analyse" not in loop.scope and module.loops(loop)]
    turns = [loop for loop in outer if "vmap()" not in loop.scope]  # the others belong to the verdict
    turns = [loop for loop in turns if "scouts" in loop.scope] or turns
    turn = max(turns, key=lambda loop: module.traffic(loop, lanes).bytes)
    innermost = (module.traffic(loop, lanes) for loop in module.loops(turn) if not module.loops(loop))
    step = max(innermost, key=lambda cost: cost.bytes)
    refill = Traffic(*(whole - part for whole, part in zip(module.traffic(turn, lanes), step, strict=True)))
    return step, refill, max(module.traffic(loop, plan.block) for loop in searches)


def has_groups(classifier: Classifier) -> bool:
    return isinstance(classifier.system.logarithmic, CellSystem)


def steps_a_point(classifier: Classifier, stage: Pass, experiment: Experiment) -> float:
    """Counted on the CPU, for a random sample of the experiment."""
    count = SLOW_SAMPLE if experiment.model.forcing_period or has_groups(classifier) else SAMPLE
    sample = experiment.values_at(np.random.default_rng(0).choice(experiment.size, count, replace=False))
    with jax_settings():
        given = classifier.completed(sample)
        batch = classifier.host.classify(stage.scheme, classifier.shared(stage), given, count)
    return float(np.mean(batch.verdicts.steps))


def report(name: str, folder: Path | None) -> list[str]:
    """Prints a row for each pass, and returns what is amiss. The strict passes share their code."""
    experiment, faults = read_experiment(FOLDER / f"{EXPERIMENTS[name]}.toml"), []
    classifier = Classifier(experiment.model.resolved(), Solver(precision="mixed"))
    passes: dict[str, Pass] = {}
    most = MOST_IN_GROUPS if has_groups(classifier) else MOST_KERNELS
    # With groups each pass takes minutes to compile.
    for stage in classifier.passes[: 1 if has_groups(classifier) else None]:
        precision = "single" if stage.scheme.dtype == "float32" else "double"
        passes.setdefault("strict" if stage.scheme.is_thorough else precision, stage)
    for label, stage in passes.items():
        plan, compiled = compile_for_a100(classifier, stage)
        text, memory = compiled.as_text() or "", compiled.memory_analysis()
        if folder and label == "double":
            (folder / f"{name}.hlo").write_text(text)
        step, refill, search = costs(HloModule(text), plan)
        rows = (plan.lanes[0], plan.lanes[0], plan.block)
        cells = (
            f"{c.kernels:>6} {c.bytes // n:>6,} B" for c, n in zip((step, refill, search), rows, strict=True)
        )
        size = sum(getattr(memory, f"{part}_size_in_bytes") for part in ("temp", "argument", "output"))
        a_step = (step.bytes + refill.bytes / stage.scheme.burst) / plan.lanes[0]
        bound = BANDWIDTH / (a_step * steps_a_point(classifier, stage, experiment))
        print(
            f"{name:<13}{label:<8}{plan.lanes[0]:>8,}{''.join(cells)}{size // plan.capacity:>7,} B"
            f"{float(f'{bound:.2g}'):>13,.0f}",
            flush=True,
        )
        if step.kernels > most and label != "strict":
            faults.append(f"{name}, {label}: {step.kernels} kernels a step, not {most}")
        if size > gpu_bytes(stage.scheme, classifier.system.dimension, plan.capacity):
            faults.append(f"{name}, {label}: a launch needs more memory than its plan allows for")
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"By default {', '.join(EXPERIMENTS)}.")
    parser.add_argument("--hlo", type=Path, metavar="FOLDER", help="Write each first pass as MODEL.hlo.")
    options = parser.parse_args()
    if unknown := set(options.models) - EXPERIMENTS.keys():
        parser.error(f"unknown model {unknown.pop()!r}")
    if options.hlo:
        options.hlo.mkdir(parents=True, exist_ok=True)
    print(HEADING, flush=True)
    sys.exit(
        "\n".join(fault for name in options.models or EXPERIMENTS for fault in report(name, options.hlo)) or 0
    )
