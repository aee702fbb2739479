"""Which bifurcation lies in each bracket, and where theory expects one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Columns, Floats, Integers, Mask
from scanner.errors import working_on
from scanner.experiment import Experiment
from scanner.maps.layers import COUNTS, count_in
from scanner.sweep.crossings import WIDTH, Brackets
from scanner.theory.columns import record_rows, rows
from scanner.theory.crossings.cycle_ends import ends_of_cycles
from scanner.theory.curves.homoclinic import loop_fates
from scanner.theory.curves.saddles import closed_form_saddles
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from scanner.theory.equilibria.roots import halved

if TYPE_CHECKING:
    from scanner.theory.curves.general.pairs import Events

MARGIN = 2e-5  # of the value: theory is asked this far outside a bracket, for the scan has its own error
BEYOND = 0.02  # of a pair: a bifurcation may lie on the grid itself
HALVINGS, MOST_EVENTS = 24, 3
Kinds = NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Pairs:
    """Neighbours along an axis that differ. `others` has the other parameters of each pair."""

    experiment: Experiment
    along: str
    others: Columns
    ends: Brackets

    def values(self, pair: Integers, at: Floats) -> Columns:
        return rows(self.others, pair) | {self.along: at}

    @cached_property
    def events(self) -> "Events":
        """Of a model of the user's own."""
        from scanner.theory.curves.general.pairs import events_between

        axis, reach = self.experiment.varied[self.along], BEYOND * (self.ends.high - self.ends.low)
        low, high = (
            np.clip(at, axis.min(), axis.max()) for at in (self.ends.low - reach, self.ends.high + reach)
        )
        return events_between(self.experiment.model, self.others, self.along, low, high)

    def probes(self) -> Floats | None:
        """For each pair, just either side of where theory sees stable equilibria change. The scan decides."""
        model, (pair, low, high, below, above) = self.experiment.model, self.ends
        if model.forcing_period:
            return None
        if model.kind == "built-in":
            stable = self._stable(ClosedFormTheory(model))
            first = stable(low)
            places = np.where(first != stable(high), halved(stable, low, high, first, HALVINGS)[0], np.nan)[
                :, None
            ]
        else:
            events = record_rows(self.events, np.argsort(self.events.pair, kind="stable"))
            slot = np.arange(len(events.pair)) - np.searchsorted(events.pair, events.pair)
            places = np.full((len(pair), MOST_EVENTS), np.nan)
            places[events.pair, slot % MOST_EVENTS] = events.value
        # A small cycle is slow to resolve, so the side that may have one gets most of the room.
        loses = np.sign(count_in(below, "stable_endemic") - count_in(above, "stable_endemic"))
        shares = 0.39 * loses[:, None, None] + np.array([-0.49, 0.49])
        return (places[..., None] + WIDTH * np.abs(places)[..., None] * shares).reshape(len(pair), -1)

    def _stable(self, theory: ClosedFormTheory) -> Callable[[Floats], Integers]:
        def count(at: Floats) -> Integers:
            found = theory.equilibria(self.values(self.ends.pair, at))
            return found.free_is_stable + 2 * found.is_stable.sum(axis=1)

        return count

    def kinds(self, found: Brackets) -> Kinds:
        working_on("Naming the bifurcations")
        free, endemic, cycles, irregular = (
            count_in(found.below, n) != count_in(found.above, n) for n in COUNTS
        )
        kinds, model = np.where(free, "transcritical", "").astype("U16"), self.experiment.model
        if model.kind == "built-in":
            return self._closed_form_kinds(found, kinds, endemic | free, cycles)
        if not model.forcing_period:
            kinds = self._nearest_events(found, kinds)
        (left,) = np.nonzero((kinds == "") & (cycles | endemic & bool(model.forcing_period)))
        if len(left):
            values = self.values(found.pair[left], (found.low + found.high)[left] / 2)
            kinds[left] = ends_of_cycles(
                self.experiment, values, self.along, found.rows(left), irregular[left]
            )
        return np.where(kinds != "", kinds, np.where(irregular, "global", "untraced"))

    def _nearest_events(self, found: Brackets, kinds: Kinds) -> Kinds:
        events, reach = self.events, MARGIN * np.abs(found.high) + (found.high - found.low) / 2
        order, middle = np.argsort(events.pair, kind="stable"), (found.low + found.high) / 2
        first, last = (np.searchsorted(events.pair[order], found.pair, side) for side in ("left", "right"))
        for row in np.flatnonzero(last > first):
            own = order[first[row] : last[row]]
            if (gaps := np.abs(events.value[own] - middle[row])).min() <= reach[row] and not kinds[row]:
                kinds[row] = events.kind[own[gaps.argmin()]]
        return kinds

    def _closed_form_kinds(self, found: Brackets, kinds: Kinds, is_local: Mask, cycles: Mask) -> Kinds:
        """From theory on both sides. In the plane, a cycle that ends in no other way has folded."""
        theory, reach = ClosedFormTheory(self.experiment.model), MARGIN * np.abs(found.high)
        both = self.values(np.tile(found.pair, 2), np.r_[found.low - reach, found.high + reach])

        def differ(facts: Integers | Mask) -> Mask:
            return np.asarray(np.not_equal(*np.split(np.column_stack([facts]), 2)).any(axis=1))

        equilibria, is_loop = theory.equilibria(both), np.zeros(len(kinds), bool)
        if (chosen := cycles & ~is_local).any():
            is_loop[chosen] = differ(loop_fates(closed_form_saddles(theory, rows(both, np.tile(chosen, 2)))))
        by_kink = (np.abs(theory.form(both).kink[:, None] / equilibria.level - 1) < 100 * MARGIN).any(axis=1)
        cases = {
            "transcritical": differ(equilibria.free_is_stable) | (kinds == "transcritical"),
            "border": np.logical_or(*np.split(by_kink, 2)),
            "fold": differ(equilibria.found),
            "hopf": differ(equilibria.signature),
            "homoclinic": is_loop,
            "cycle-fold": cycles & ~is_local,
        }
        return np.select(list(cases.values()), list(cases), "untraced")
