"""One random model at a few points: the scan's verdicts, held against brute force."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

import scanner
from experiments.brute_force.generator import random_model
from experiments.brute_force.judge import Attractor, distinct, follow, random_starts
from scanner.arrays import Columns, Integers
from scanner.backends.classifier import Classifier
from scanner.inputs.model.reader import parse_model
from scanner.models.contract import Model
from scanner.numerics.trees import row
from scanner.regimes import Reason

CANDIDATES, STARTS, HORIZON = 48, 24, 600.0
# For a second look: the time, or else laps of a cycle; samples of an orbit; starts that had not settled.
LONG_HORIZON, LAPS, FINE, FOLLOWED_ALONE = 4000.0, 12, 100_000, 3
COUNTS = ("stable_free", "stable_endemic", "stable_cycles")
KINDS = ("free", "endemic", "cycle")


class Outcome(NamedTuple):
    """`result` is "right", "wrong", "undecided", or "unjudged" where brute force has not settled."""

    result: str
    values: dict[str, float]
    remark: str


def try_model(seed: int, points: int = 3) -> Iterator[Outcome]:
    """Of many points, the rarest sets of attractors are judged, since faults gather there."""
    text, population = random_model(seed)
    model, random = parse_model(text, f"random{seed}.toml"), np.random.default_rng(seed)
    varied = [name for name in model.parameters if name != "N"]
    table = {name: model.defaults[name] * np.exp(random.uniform(-0.9, 0.9, CANDIDATES)) for name in varied}
    table = row(table, _rarest(model, table, points))
    found = scanner.scan(model, points=table, device="cpu", workers=1)
    for index in range(points):
        values = model.defaults | {name: float(column[index]) for name, column in table.items()}
        layers = {name: float(found[name][index]) for name in (*COUNTS, "level", "period", "peak", "reason")}
        if reason := int(layers["reason"]):
            yield Outcome("undecided", values, Reason(reason).name)
        else:
            yield _outcome(model, values, population, layers)


def _rarest(model: Model, table: Columns, count: int) -> Integers:
    """By the first pass, for which a reason for doubt is one more kind of answer."""
    classifier = Classifier(model)
    classifier.passes = classifier.passes[:1]
    found = classifier.classify(table)
    answers = np.transpose([found[name] for name in (*COUNTS, "reason")])
    _, first, group, counts = np.unique(
        answers, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    return np.array([*dict.fromkeys([*first[np.argsort(counts)], *np.argsort(counts[group])])][:count])


def _outcome(
    model: Model, values: dict[str, float], population: float, layers: Mapping[str, float]
) -> Outcome:
    ends = follow(model, values, starts := random_starts(model, population, STARTS), HORIZON)
    if _differs(ends, layers):
        # The scan may know of a small basin or a long cycle, and what seemed settled may be a transient.
        horizon, found = (
            np.fmax(LONG_HORIZON, LAPS * layers["period"]),
            distinct([end for end in ends if end]),
        )
        chosen = [index for index, end in enumerate(ends) if any(end is each for each in found)]
        chosen += [index for index, end in enumerate(ends) if end is None][:FOLLOWED_ALONE]
        again = [(starts[index], ends[index]) for index in chosen]
        again += [(start, None) for start in _beside_claims(model, values, population)]
        ends = [follow(model, values, start[None], horizon, 6, FINE)[0] or end for start, end in again]
    settled = distinct([end for end in ends if end])
    remark = f"the scan has {layers}; brute force has {[end[:3] for end in settled]}"
    is_missed = any(
        sum(end.kind == kind for end in settled) > layers[name]
        for kind, name in zip(KINDS, COUNTS, strict=True)
    )
    if not _differs(ends, layers):
        return Outcome("right", values, remark)
    return Outcome("unjudged" if None in ends and not is_missed else "wrong", values, remark)


def _differs(ends: list[Attractor | None], layers: Mapping[str, float]) -> bool:
    settled = distinct([end for end in ends if end])
    free, endemic, cycles = ([end for end in settled if end.kind == kind] for kind in KINDS)
    if [len(free), len(endemic), len(cycles)] != [layers[name] for name in COUNTS]:
        return True
    errors = [abs(max(end.level for end in endemic) / layers["level"] - 1) / 1e-4] if endemic else []
    if cycles:
        highest = max(cycles, key=lambda end: end.level)
        errors += [
            abs(highest.period / layers["period"] - 1) / 1e-2,
            abs(highest.level / layers["peak"] - 1) / 2e-2,
        ]
    return max(errors, default=0) > 1


def _beside_claims(model: Model, values: dict[str, float], population: float) -> np.ndarray:
    found = scanner.point(model, values)
    states = [at.state for at in found.equilibria if at.stable] + [on.state for on in found.cycles]
    rows = np.array(
        [[max(state.get(name, 0), 1e-13 * population) for name in model.compartments] for state in states]
    )
    # The total is kept, for it may be conserved.
    moved = rows * np.random.default_rng(0).uniform(0.999, 1.001, rows.shape)
    return (
        np.asarray(moved * (rows.sum(axis=1) / moved.sum(axis=1))[:, None])
        if states
        else np.full((1, len(model.compartments)), population / len(model.compartments))
    )
