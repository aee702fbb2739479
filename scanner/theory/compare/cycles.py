"""The cycles that a map claims, and those that it lacks, by independent integration."""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Columns, Integers, Mask
from scanner.backends.classifier import Classifier
from scanner.engine.results import End, InvariantSets
from scanner.experiment import Experiment
from scanner.theory.columns import Parameters, record_rows, rows
from scanner.theory.compare.contradictions import Finding
from scanner.theory.equilibria.contract import EquilibriumTheory
from scanner.theory.orbits.closing import ClosedOrbits, closed, distinct
from scanner.theory.orbits.flows import FADED, Flows, flows_at
from scanner.theory.orbits.search import find_cycles
from scanner.theory.orbits.trajectory import Status

PERIOD, PEAK, TROUGH = 0.01, 0.02, 0.05  # as for the reference tables
LASTING = 64  # laps, for which a cycle that does not close must at least go on
MISSED = "the scan cannot see a cycle nested between two unstable ones, and can miss one with a small basin"


class Checked(NamedTuple):
    """A point that is neither verified nor has a finding is inconclusive."""

    is_verified: Mask
    findings: dict[int, Finding]


def check_cycles(
    theory: EquilibriumTheory, experiment: Experiment, values: Parameters, layers: Columns
) -> Checked:
    flows, endemic = flows_at(theory, values)
    orbits, is_unsure = find_cycles(flows, endemic)
    is_forced = flows.dynamics.is_forced
    findings = _findings(orbits, layers, is_forced)
    if findings:
        # The search may have passed a cycle by. The scan can point to it, but only closing it counts.
        index = np.array(list(findings))
        again, details = Classifier(theory.model, experiment.solver, experiment.basins).examine(
            rows(values, index)
        )
        hinted, is_lasting = closed_from_hints(flows, index, details.sets)
        orbits = distinct(orbits, hinted)
        findings = _findings(orbits, layers, is_forced)
        claimed = layers["stable_cycles"].astype(int) + is_forced * layers["stable_endemic"]
        is_short = np.bincount(orbits.point, minlength=len(claimed)) < claimed
        repeated = again["stable_cycles"] + is_forced * again["stable_endemic"]
        is_doubted = is_short[index] & ((again["reason"] != 0) | (is_lasting & (repeated >= claimed[index])))
        for point in index[is_doubted]:
            is_unsure[point] = True
            del findings[point]
    is_unsure |= layers.get("stable_irregular", 0) > 0
    return Checked(~is_unsure & ~np.isin(np.arange(len(is_unsure)), list(findings)), findings)


def _findings(orbits: ClosedOrbits, layers: Columns, is_forced: bool) -> dict[int, Finding]:
    starts = np.searchsorted(orbits.point, np.arange(len(layers["regime"]) + 1))
    found = (
        _finding(record_rows(orbits, np.arange(*starts[point : point + 2])), rows(layers, point), is_forced)
        for point in range(len(starts) - 1)
    )
    return {point: finding for point, finding in enumerate(found) if finding}


def _finding(orbits: ClosedOrbits, claim: Columns, is_forced: bool) -> Finding | None:
    """`orbits` are those of one point, with the highest first."""
    is_yearly = (orbits.laps == 1) & is_forced
    yearly, cycles = (record_rows(orbits, mask) for mask in (is_yearly, ~is_yearly))
    for layer, own in [("stable_endemic", yearly)] * is_forced + [("stable_cycles", cycles)]:
        if len(own.high) != claim[layer]:
            each = (
                f"period {t:.6g} and peak {np.exp(u):.6g}" for t, u in zip(own.period, own.high, strict=True)
            )
            cause = f"{layer} is {claim[layer]}, but integration closes {len(own.high) or 'none'}"
            cause += f" ({'; '.join(each)})" if len(own.high) else ""
            return Finding(layer, cause + (f"; {MISSED}" if len(own.high) > claim[layer] else ""))
    measures = [("level", np.exp(yearly.high[0]), 0.0, PEAK)] if len(yearly.high) else []
    if len(cycles.high):
        measures += [
            ("period", cycles.period[0], 0.0, PERIOD),
            ("peak", np.exp(cycles.high[0]), 0.0, PEAK),
            ("log10_trough", cycles.low[0] / np.log(10), TROUGH, PEAK),
        ]
    for layer, true, absolute, relative in measures:
        if not abs(claim[layer] - true) <= absolute + relative * abs(true):
            return Finding(layer, f"{layer} is {claim[layer]:.6g}, but the closed cycle has {true:.6g}")
    return None


def closed_from_hints(flows: Flows, index: Integers, sets: InvariantSets) -> tuple[ClosedOrbits, Mask]:
    """The cycles that close near the scan's; and at which points each of the scan's at least keeps going."""
    row, run = np.nonzero(sets.attractors(End.cycle, End.endemic) & (sets.period > 0))
    z, period, point = np.asarray(sets.state)[row, run], np.asarray(sets.period)[row, run], index[row]
    if z.shape[1] != flows.scale.shape[1]:  # a network, for which theory has other classes
        return closed(flows, point[:0], flows.scale[:0], period[:0])[0], np.ones(len(index), bool)
    if (logs := flows.dynamics.logs) and flows.dynamics.is_forced:
        laps = np.round(period / (np.zeros(len(flows.scale)) + logs.model.period_of(flows.values))[point])
    else:
        z = flows.follow(point, z, is_rising=True).z
        laps = flows.follow(point, z, until=0.99 * period).laps
    later = flows.follow(point, z, LASTING * laps, tolerance=1e-9)
    # At R0 = 1 a true cycle can linger by the unstable disease-free state for longer than any run lasts.
    may_rest = sets.attractors(End.free, End.faded)[row].any(axis=1) | (
        later.z > flows.floor[point] + FADED / 2
    ).all(axis=1)
    has_ended = (later.status == Status.at_rest) & may_rest
    return closed(flows, point, z, laps)[0], ~np.isin(np.arange(len(index)), row[has_ended])
