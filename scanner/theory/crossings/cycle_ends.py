"""How a stable cycle ends at a bracket, from its multiplier and its period just before."""

import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Columns, Floats, Integers, Mask
from scanner.backends.classifier import Classifier
from scanner.coordinates.special_cases import special_cases
from scanner.errors import notice
from scanner.experiment import Experiment
from scanner.maps.layers import count_in
from scanner.sweep.crossings import Brackets
from scanner.theory.columns import record_rows, rows
from scanner.theory.compare.cycles import closed_from_hints
from scanner.theory.equilibria.choice import equilibrium_theory, searched_theory
from scanner.theory.equilibria.contract import EquilibriumTheory
from scanner.theory.orbits.closing import ClosedOrbits, closed
from scanner.theory.orbits.flows import FADED, Flows, flows_at, moved

OFFSETS = 1e-5 * np.array([9, 3, 1])  # of the value, on the side that has the cycle
FARTHEST = 3000  # last offsets: a cycle that goes on for so long has only lost its basin
NOTABLE, SAME_PEAK = 3e-4, 0.3  # of the value; in the logarithm of the level
CRITICAL = 0.7  # the size of a multiplier that has come near to 1
# Beside a loop the period grows by as much for each threefold approach. Towards a fold the next gain is 0.58.
STEADY_GROWTH, LEAST_GROWTH = 0.8, 0.003


def ends_of_cycles(
    experiment: Experiment, values: Columns, along: str, found: Brackets, has_chaos: Mask
) -> NDArray[np.str_]:
    """`values` are those of the middles. Empty where no cycle could be closed."""
    counts = [count_in(codes, "stable_cycles") for codes in (found.below, found.above)]
    yearly = [count_in(codes, "stable_endemic") for codes in (found.below, found.above)]
    # Under forcing, an orbit that hands over to one of twice its period shows which way it went.
    is_below = np.where(yearly[0] != yearly[1], yearly[0] > yearly[1], counts[0] > counts[1])
    is_below = is_below if experiment.model.forcing_period else counts[0] > counts[1]
    offsets = np.outer(np.abs(values[along]), OFFSETS) + ((found.high - found.low) / 2)[:, None]
    offsets *= np.where(is_below, -1, 1)[:, None]
    kinds, shortfall = np.full(len(offsets), "", "U16"), np.zeros(len(offsets))
    for case, own in special_cases(experiment.model, values).items():
        kinds[own], shortfall[own] = _ends(
            experiment, equilibrium_theory(case), rows(values, own), along, offsets[own]
        )
    if count := np.count_nonzero(shortfall > NOTABLE):
        notice(
            f"At {count:,} of the crossings the scan's starts lose a cycle before it ends, by up to "
            f"{shortfall.max():.2%} of {along}, since its basin is small there. `curves` gives the bifurcation itself."
        )
    return np.where(has_chaos & (kinds == "basin"), "global", kinds)


def _ends(
    experiment: Experiment, theory: EquilibriumTheory, values: Columns, along: str, offsets: Floats
) -> tuple[NDArray[np.str_], Floats]:
    """The kinds, and the share of the value by which each bracket lies short of its bifurcation."""

    def carried(orbits: ClosedOrbits, offset: Floats) -> tuple[ClosedOrbits, Integers]:
        """To an offset for each; and which of them closed there, stable or not."""
        own = rows(values, orbits.point)
        own = own | {along: own[along] + offset}
        there = moved(theory, flows, orbits.point, own_values(own))
        found, which = closed(there, np.arange(len(offset)), orbits.z, orbits.laps)
        is_same = np.abs(found.high - orbits.high[which]) < SAME_PEAK
        return record_rows(found._replace(point=orbits.point[which]), is_same), which[is_same]

    own_values = searched_theory(theory.model).parameters
    start = values | {along: values[along] + offsets[:, 0]}
    flows = flows_at(theory, start)[0]
    sets = Classifier(theory.model, experiment.solver, experiment.basins).examine(start)[1].sets
    near = closed_from_hints(flows, np.arange(len(offsets)), sets)[0]
    near = record_rows(near, near.is_stable)

    def advance(index: Integers, offset: Floats) -> Mask:
        """Moves those of the cycles that still attract there, and says which."""
        found, which = carried(record_rows(near, index), offset)
        for whole, part in zip(near, found, strict=True):
            whole[index[which[found.is_stable]]] = part[found.is_stable]
        return np.isin(np.arange(len(index)), which[found.is_stable])

    # Always towards the end, since a cycle beside a loop may lie outside the basin of one further from it.
    periods = [near.period.copy()]
    for offset in offsets[near.point, 1:].T:
        periods.append(np.where(advance(np.arange(len(offset)), offset), near.period, np.nan))
    before, last = np.diff(periods, axis=0)
    # The scan's starts may lose a cycle a little before it ends. Offsets are now multiples of the last.
    unit, place, step = offsets[near.point, -1], np.ones(len(near.z)), np.full(len(near.z), 2.0)
    while len(left := np.flatnonzero((step > 1) & (place > -FARTHEST))):
        goes_on = advance(left, ((place - step) * unit)[left])
        place[left] -= step[left] * goes_on
        step[left] *= np.where(goes_on, 1.6, 0.3)
    size, is_real = np.abs(near.multiplier), near.multiplier.imag == 0
    cases = {
        "basin": place <= -FARTHEST,
        "transcritical": (size > CRITICAL) & _fades(flows, near),
        "torus": (size > CRITICAL) & ~is_real,
        "period-doubling": (size > CRITICAL) & (near.multiplier.real < 0),
        "homoclinic": (last > STEADY_GROWTH * before) & (last > LEAST_GROWTH * near.period),
        # Through canards a cycle folds before its multiplier shows it. Its period then stays bounded.
        "cycle-fold": (size > CRITICAL) | (np.isfinite(last) & (place > -2)),
    }
    names, kinds = np.select(list(cases.values()), list(cases), ""), np.full(len(offsets), "", "U16")
    order, shortfall = np.lexsort((size, place)), np.zeros(len(offsets))  # the first to end has the last word
    kinds[near.point[order]] = names[order]
    shortfall[near.point[order]] = np.where(names == "basin", 0, -place * OFFSETS[-1])[order]
    return kinds, shortfall


def _fades(flows: Flows, orbits: ClosedOrbits) -> Mask:
    """At its peak the level is far below that of any equilibrium."""
    return np.asarray(orbits.high < flows.floor[orbits.point].max(axis=1) + FADED - 8)
