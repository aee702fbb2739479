"""How a stable cycle ends at a bracket, from its multiplier and its period just before."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Columns, Floats, Mask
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

BEFORE = 1e-4  # of the value, on the side that has the cycle: where it is taken up
FURTHER = 10  # times as far, if none closes there: so near its end, runs may not reach it
FINEST, FARTHEST = 5e-3, 300  # in those distances. A cycle that goes on for so long has only lost its basin.
NOTABLE, SAME_PEAK = 3e-4, 0.3  # of the value; in the logarithm of the level
CRITICAL = 0.9  # the size of a multiplier that has come near to 1
SLOWING = (
    0.05  # of the period, over the last stretch. Beside a loop it grows by a tenth for each e-fold nearer.
)


def ends_of_cycles(
    experiment: Experiment, values: Columns, along: str, found: Brackets, has_chaos: Mask
) -> NDArray[np.str_]:
    """`values` are those of the middles. Empty where no cycle could be closed."""
    counts = [count_in(codes, "stable_cycles") for codes in (found.below, found.above)]
    yearly = [count_in(codes, "stable_endemic") for codes in (found.below, found.above)]
    # Under forcing, an orbit that hands over to one of twice its period shows which way it went.
    is_below = np.where(yearly[0] != yearly[1], yearly[0] > yearly[1], counts[0] > counts[1])
    is_below = is_below if experiment.model.forcing_period else counts[0] > counts[1]
    offsets = (BEFORE * np.abs(values[along]) + (found.high - found.low) / 2) * np.where(is_below, -1, 1)
    kinds, shortfall = np.full(len(offsets), "", "U16"), np.zeros(len(offsets))
    for (case, own), factor in product(special_cases(experiment.model, values).items(), (1, FURTHER)):
        if len(left := np.arange(len(kinds))[own][kinds[own] == ""]):
            kinds[left], places = _ends(
                experiment, equilibrium_theory(case), rows(values, left), along, factor * offsets[left]
            )
            shortfall[left] = -places * factor * BEFORE
    if count := np.count_nonzero(shortfall > NOTABLE):
        notice(
            f"At {count:,} of the crossings the scan's starts lose a cycle before it ends, by up to "
            f"{shortfall.max():.2%} of {along}, for its basin is small. `curves` gives the end itself."
        )
    return np.where(has_chaos & (kinds == "basin"), "global", kinds)


def _ends(
    experiment: Experiment, theory: EquilibriumTheory, values: Columns, along: str, before: Floats
) -> tuple[NDArray[np.str_], Floats]:
    """The kinds, and the place of each bifurcation, in `before` from its bracket."""

    parameters, start = searched_theory(theory.model).parameters, values | {along: values[along] + before}
    flows = flows_at(theory, start)[0]
    sets = Classifier(theory.model, experiment.solver, experiment.basins).examine(start)[1].sets
    orbits = closed_from_hints(flows, np.arange(len(before)), sets)[0]
    orbits = record_rows(orbits, orbits.is_stable)

    # Each is carried to its end, which may lie past where the scan loses it. Places are in `before`.
    place, step = np.ones(len(orbits.z)), np.full(len(orbits.z), 0.7)
    places, periods = [place.copy()], [orbits.period.copy()]
    while len(left := np.flatnonzero((step > FINEST) & (place > -FARTHEST))):
        point, own = orbits.point[left], rows(values, orbits.point[left])
        own[along] = own[along] + (place - step)[left] * before[point]
        there = moved(theory, flows, point, parameters(own))
        found, which = closed(there, np.arange(len(left)), orbits.z[left], orbits.laps[left])
        is_same = found.is_stable & (np.abs(found.high - orbits.high[left[which]]) < SAME_PEAK)
        goes_on = left[which[is_same]]
        for whole, part in zip(orbits[1:], found[1:], strict=True):
            whole[goes_on] = part[is_same]
        place[goes_on] -= step[goes_on]
        step[left] *= np.where(np.isin(left, goes_on), 1.5, 0.25)
        places.append(place.copy())
        periods.append(orbits.period.copy())

    earlier = np.maximum((np.array(places) >= place + 0.5).sum(axis=0) - 1, 0)
    slowing = orbits.period / np.array(periods)[earlier, np.arange(len(place))] - 1
    size, multiplier = np.abs(orbits.multiplier), orbits.multiplier
    cases = {
        "basin": place <= -FARTHEST,
        "transcritical": (size > CRITICAL) & _fades(flows, orbits),
        "torus": (size > CRITICAL) & (multiplier.imag != 0),
        "period-doubling": (size > CRITICAL) & (multiplier.real < 0),
        "homoclinic": (size < CRITICAL) & (slowing > SLOWING),
        # Through canards a cycle folds before its multiplier shows it. Its period then stays bounded.
        "cycle-fold": place < 0.5,
    }
    names, kinds = np.select(list(cases.values()), list(cases), ""), np.full(len(before), "", "U16")
    order, ends = np.argsort(place), np.zeros(len(before))  # the first to end has the last word
    kinds[orbits.point[order]] = names[order]
    ends[orbits.point[order]] = np.where(names == "basin", 0, place)[order]
    return kinds, ends


def _fades(flows: Flows, orbits: ClosedOrbits) -> Mask:
    """At its peak the level is far below that of any equilibrium."""
    return np.asarray(orbits.high < flows.floor[orbits.point].max(axis=1) + FADED - 8)
