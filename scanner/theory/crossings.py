"""The boundaries of a map along one axis: bisected by the scan, and named by theory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Columns, Floats, Integers, Mask
from scanner.backends.classifier import Classifier
from scanner.engine.results import End
from scanner.errors import notice
from scanner.experiment import Experiment
from scanner.maps.layers import COUNTS, UNKNOWN, attractor_codes, count_in
from scanner.regimes import Regime
from scanner.sweep.crossings import WIDTH, Brackets, bisect_changes
from scanner.theory.columns import rows, with_fixed
from scanner.theory.curves.homoclinic import loop_fates
from scanner.theory.equilibria.choice import equilibrium_theory
from scanner.theory.equilibria.contract import Theory
from scanner.theory.equilibria.roots import halved

if TYPE_CHECKING:
    import xarray

MARGIN = 2e-5  # of the value: theory is asked this far outside a bracket, for the scan has its own error
HALVINGS = 24
RESULTS = ("below", "above", "width", "kind")


def map_boundaries(
    experiment: Experiment, dataset: xarray.Dataset, along: str, held: Mapping[str, float], device: str
) -> xarray.Dataset:
    import xarray

    others, pairs = _pairs(experiment, dataset, along, held)
    found = bisect_changes(
        experiment, along, others, pairs, device, _probes(experiment, along, others, pairs)
    )
    values = rows(others, found.pair)
    words = np.array([regime.name for regime in Regime])
    below, above = (words[count_in(codes, "regime")] for codes in (found.below, found.above))
    results = below, above, found.high - found.low, _kinds(experiment, along, values, found)
    places = values | {along: (found.low + found.high) / 2}
    columns = {name: places[name] for name in experiment.varied}
    for name, column in zip(RESULTS, results, strict=True):
        if name in columns:
            notice(f"{name} is an axis, so the column of that name is called {name}_")
        columns[name + "_" * (name in columns)] = column
    variables = {name: ("crossing", column) for name, column in columns.items()}
    return xarray.Dataset(variables, attrs={"model": experiment.model.name, "along": along})


def _pairs(
    experiment: Experiment, dataset: xarray.Dataset, along: str, held: Mapping[str, float]
) -> tuple[Columns, Brackets]:
    """Decided neighbours on a line that differ, and the values of the other axes there."""
    others = [name for name in experiment.varied if name != along]
    grid, order = np.unique(experiment.varied[along], return_index=True)
    box = dataset.isel({name: [int(np.argmax(experiment.varied[name] == at))] for name, at in held.items()})
    names = [name for name in ("regime", *COUNTS) if name in box.data_vars]
    layers = {name: box[name].transpose(*others, along).values[..., order].ravel() for name in names}
    codes, is_undecided = attractor_codes(layers), layers["regime"] == Regime.undecided
    if (layers["regime"] == Regime.pending).any():
        notice("The map is unfinished, so only the boundaries between its finished points are found.")
    (kept,) = np.nonzero(~is_undecided)
    first, second = kept[:-1], kept[1:]
    is_pair = (first // len(grid) == second // len(grid)) & (codes[first] != codes[second])
    is_pair &= (codes[first] != UNKNOWN) & (codes[second] != UNKNOWN)
    first, second = first[is_pair], second[is_pair]
    places = np.unravel_index(first, (*(box.sizes[name] for name in others), len(grid)))
    values = {name: box[name].values.astype(float)[at] for name, at in zip(others, places, strict=False)}
    ends = grid[first % len(grid)], grid[second % len(grid)]
    return values, Brackets(np.arange(len(first)), *ends, codes[first], codes[second])


def _probes(experiment: Experiment, along: str, others: Columns, pairs: Brackets) -> Floats | None:
    """Just either side of where closed forms see the stable equilibria change. The scan still decides."""
    theory, low, high = equilibrium_theory(experiment.model), pairs.low, pairs.high
    if not theory.is_closed_form:
        return None

    def stable(at: Floats) -> Integers:
        found = theory.equilibria(with_fixed(experiment.fixed, others | {along: at}))
        return found.free_is_stable + 2 * found.is_stable.sum(axis=1)

    first, last = stable(low), stable(high)
    low = halved(stable, low, high, first, HALVINGS)[0]
    # A small cycle is slow to resolve, so the side that may have one gets most of the room.
    shares = np.where((first > last)[:, None], [-0.1, 0.88], [-0.88, 0.1])
    return np.where((first != last)[:, None], low[:, None] + WIDTH * np.abs(low)[:, None] * shares, np.nan)


def _kinds(experiment: Experiment, along: str, values: Columns, found: Brackets) -> NDArray[np.str_]:
    """Empty where it cannot be told."""
    free, endemic, cycles, irregular = (count_in(found.below, n) != count_in(found.above, n) for n in COUNTS)
    kinds = np.where(free, "transcritical", "").astype("U16")
    theory, reach = equilibrium_theory(experiment.model), MARGIN * np.abs(found.high)

    def sides(chosen: Mask) -> Columns:
        ends = np.concatenate([(found.low - reach)[chosen], (found.high + reach)[chosen]])
        own = {name: np.tile(column[chosen], 2) for name, column in values.items()} | {along: ends}
        return with_fixed(experiment.fixed, own)

    def differ(facts: Floats | Integers | Mask) -> Mask:
        below, above = np.split(facts.reshape(len(facts), -1), 2)
        return np.asarray((below != above).any(axis=1))

    if experiment.model.forcing_period:
        if (chosen := endemic & cycles & ~free).any():
            kinds[chosen] = np.where(_doubles(experiment, sides(chosen)), "period-doubling", "")
        return kinds
    if (chosen := endemic | free).any():
        equilibria = theory.equilibria(both := sides(chosen))
        cases = [differ(equilibria.free_is_stable), differ(equilibria.found), differ(equilibria.signature)]
        named = np.array(["transcritical", "fold", "hopf", ""])[np.select(cases, [0, 1, 2], 3)]
        if isinstance(theory, Theory):
            named[(named != "transcritical") & _meets_kink(theory, both, equilibria.level)] = "border"
        else:  # one equilibrium more is an invasion, and a pair is a fold
            named[(named == "fold") & differ(equilibria.found % 2)] = "transcritical"
        kinds[chosen] = named
    if isinstance(theory, Theory) and (chosen := cycles & ~(endemic | free | irregular)).any():
        equilibria = theory.equilibria(both := sides(chosen))
        cases = [differ(equilibria.found), differ(equilibria.signature), differ(loop_fates(theory, both))]
        kinds[chosen] = np.select(cases, ["fold", "hopf", "homoclinic"], "cycle-fold")
        kinds[np.flatnonzero(chosen)[_meets_kink(theory, both, equilibria.level)]] = "border"
    return kinds


def _meets_kink(theory: Theory, both: Columns, level: Floats) -> Mask:
    point, slot = np.nonzero(np.isfinite(level))
    switches = theory.switches(rows(both, point), level[point, slot])
    is_at_kink = (np.abs(switches) < 100 * MARGIN).any(axis=1)
    return np.isin(np.arange(len(level) // 2), point[is_at_kink] % (len(level) // 2))


def _doubles(experiment: Experiment, both: Columns) -> Mask:
    """Whether an orbit that repeats with the forcing hands over to one of two periods with the same peak."""
    layers, details = Classifier(experiment.model, experiment.solver, experiment.basins).examine(both)
    period = np.zeros(len(layers["regime"])) + experiment.model.period_of(experiment.model.defaults | both)
    is_double = details.sets.attractors(End.cycle) & (np.round(details.sets.period / period[:, None]) == 2)
    level = np.roll(np.log(layers["level"]), len(period) // 2)
    is_heir = (is_double & (np.abs(details.sets.high - level[:, None]) < 0.1)).any(axis=1)
    return np.asarray(is_heir.reshape(2, -1).any(axis=0))
