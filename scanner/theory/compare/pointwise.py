"""Each point of a map, held against the equilibria and the theorems."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from scanner.arrays import Columns, Floats, Integers, Mask
from scanner.regimes import DECIDED, UNANSWERED, Regime
from scanner.theory.columns import Parameters, rows
from scanner.theory.equilibria.contract import Equilibria, EquilibriumTheory

R0_ROUNDING = 2e-13  # this near to 1, the vector field cannot tell on which side R0 lies
CYCLE_ERROR = 1e-3  # of a cycle's stored extremes, in the logarithm of the level
DERIVED_ERROR = 1e-8


class Agreement(IntEnum):
    confirmed = 0
    open = 1
    contradicted = 2
    undecided = 3
    invalid = 4
    pending = 5


class Fault(IntEnum):
    """The first check that a point fails, named for the layer that is wrong."""

    none = 0
    domain = 1
    stable_free = 2
    stable_endemic = 3
    level = 4
    stable_cycles = 5
    regime = 6
    cycle = 7
    derived = 8


class Judgement(NamedTuple):
    """
    Attributes:
        allowed: The regimes that theory allows, with one bit for each code.
        is_near: Whether the point is allowed only because it lies within rounding of a bifurcation.
        stable_free, stable_endemic, level, derived: What theory says that these layers hold.
    """

    verdict: Integers
    fault: Integers
    allowed: Integers
    is_near: Mask
    stable_free: Integers
    stable_endemic: Integers
    level: Floats
    derived: Floats


def judge(theory: EquilibriumTheory, values: Parameters, layers: Columns) -> Judgement:
    """`layers` has the map's layers, and as "derived" any of R0 and the transmission rate that is one."""
    equilibria = theory.equilibria(values)
    found = _judge_exactly(theory, values, equilibria, layers)
    if not theory.is_exhaustive and len(doubtful := _doubtful(found)):  # its search may have missed one
        given, found = rows(values, doubtful), Judgement._make(map(np.array, found))
        again = _judge_exactly(
            theory, given, theory.equilibria(given, is_thorough=True), rows(layers, doubtful)
        )
        for whole, part in zip(found, again, strict=True):
            whole[doubtful] = part
    if len(doubtful := _doubtful(found)):
        given = rows(values, doubtful)
        if theory.is_exhaustive and theory.model.solves_for_r0:
            given["R0"] = equilibria.r0[doubtful]
        excused = doubtful[_agrees_nearby(theory, given, rows(layers, doubtful))]
        found.verdict[excused] = Agreement.open
        found.fault[excused] = Fault.none
        found.is_near[excused] = True
        found.allowed[excused] |= 1 << layers["regime"][excused].astype(int)
    return found


def _doubtful(found: Judgement) -> Integers:
    return np.flatnonzero((found.fault > Fault.domain) & (found.fault < Fault.derived))


def _agrees_nearby(theory: EquilibriumTheory, values: Parameters, layers: Columns) -> Mask:
    """Whether the map is right once a parameter moves by less than the scan can resolve.

    R0 = 1 exactly stays where it is: there the bifurcation's direction decides, and the map must know it.
    """
    shifts = {name: theory.accuracy * column for name, column in values.items()}
    if "R0" in values and theory.model.derives_r0:
        shifts["R0"] = theory.accuracy * np.abs(values["R0"] - 1) + R0_ROUNDING * (values["R0"] != 1)
        shifts.pop(theory.model.transmission, None)
    left = every = np.arange(len(layers["regime"]))
    for name, shift in shifts.items():
        for sign in (-1, 1):
            if len(left):
                moved = rows({**values, name: values[name] + sign * shift}, left)
                equilibria = theory.equilibria(moved, is_thorough=True)
                fault = _judge_exactly(theory, moved, equilibria, rows(layers, left)).fault
                left = left[(fault != Fault.none) & (fault != Fault.derived)]
    return ~np.isin(every, left)


def _judge_exactly(
    theory: EquilibriumTheory, values: Parameters, equilibria: Equilibria, layers: Columns
) -> Judgement:
    regime, cycles = layers["regime"], layers["stable_cycles"]
    free, endemic = equilibria.free_is_stable.astype(int), equilibria.is_stable.sum(axis=1)
    is_free_elsewhere = equilibria.may_be_free & (layers["stable_free"] > free)
    level, slack = np.full((2, len(regime)), np.nan)
    for is_stable, at, error in zip(
        equilibria.is_stable.T, equilibria.level.T, equilibria.slack.T, strict=True
    ):
        level, slack = np.where(is_stable, at, level), np.where(is_stable, error, slack)
    if equilibria.is_partial:
        endemic, level, slack = layers["stable_endemic"].astype(int), layers["level"], np.zeros(len(regime))
    irregular = layers.get("stable_irregular", 0 * cycles)
    has_no_cycle = theory.excludes_cycles(values, equilibria)
    derived = equilibria.transmission if "R0" in values and theory.model.derives_r0 else equilibria.r0
    error = max(DERIVED_ERROR, 0 if theory.is_closed_form else theory.accuracy)

    is_decided = ~np.isin(regime, UNANSWERED)  # so that an unknown code is contradicted
    is_level_right = np.abs(layers["level"] - level) <= slack * level
    failures = {
        Fault.domain: np.where(
            regime == Regime.invalid,
            equilibria.is_valid & (not equilibria.may_be_invalid),
            (regime != Regime.pending) & ~equilibria.is_valid,
        ),
        Fault.none: ~is_decided | equilibria.is_marginal,
        Fault.stable_free: layers["stable_free"] != free + is_free_elsewhere,
        Fault.stable_endemic: layers["stable_endemic"] != endemic,
        Fault.level: np.where(endemic > 0, ~is_level_right, ~np.isnan(layers["level"])),
        Fault.stable_cycles: np.where(
            cycles + irregular > 0, has_no_cycle, free + is_free_elsewhere + endemic == 0
        ),
        Fault.regime: regime != _regime(free + is_free_elsewhere, endemic, cycles, irregular),
        Fault.cycle: ~_is_cycle_possible(theory, equilibria, layers),
        Fault.derived: ~np.isclose(layers.get("derived", derived), derived, error, 0, equal_nan=True),
    }
    fault = np.select(list(failures.values()), list(failures), Fault.none)

    known = equilibria.is_stable.sum(axis=1)
    fewest, most = _regime(free, known, free + known == 0), _regime(free, known, 2 * ~has_no_cycle)
    beyond = ("stable_irregular" in layers) << Regime.irregular | equilibria.is_partial << Regime.endemic
    allowed = (1 << fewest) | (1 << most) | (equilibria.may_be_free & (known == 0)) << Regime.extinction
    allowed |= np.where(free + known == 0, beyond, 0)
    anything = sum(1 << code for code in DECIDED if code != Regime.irregular) | beyond
    allowed = np.where(equilibria.is_marginal, anything, allowed)
    allowed = np.where(equilibria.is_valid, allowed, 1 << Regime.invalid)
    cases = {
        Agreement.contradicted: fault != Fault.none,
        Agreement.pending: regime == Regime.pending,
        Agreement.undecided: regime == Regime.undecided,
        Agreement.invalid: regime == Regime.invalid,
        Agreement.confirmed: allowed == 1 << fewest,
    }
    verdict = np.select(list(cases.values()), list(cases), Agreement.open)
    return Judgement(verdict, fault, allowed, np.zeros(len(regime), bool), free, endemic, level, derived)


def _regime(
    free: Integers, endemic: Integers, cycles: Integers | Mask, irregular: Integers | int = 0
) -> Integers:
    """The definition, kept apart from the scan's so that the one checks the other."""
    cases = [free + endemic + cycles + irregular > 1, free > 0, endemic > 0, free + irregular > 0]
    return np.select(
        cases, [Regime.bistable, Regime.extinction, Regime.endemic, Regime.irregular], Regime.periodic
    )


def _is_cycle_possible(theory: EquilibriumTheory, equilibria: Equilibria, layers: Columns) -> Mask:
    """A cycle has its measures, and in the built-in models it swings across the level of a focus or node."""
    period, peak, trough = layers["period"], np.log(layers["peak"]), layers["log10_trough"] * np.log(10)
    is_whole = (period > 0) & (trough <= peak + CYCLE_ERROR)
    if theory.is_closed_form:
        (index,) = np.nonzero(is_whole)
        foci = np.log(np.where(equilibria.is_saddle[index], np.nan, equilibria.level[index])).T
        is_across = (trough[index] - CYCLE_ERROR < foci) & (foci < peak[index] + CYCLE_ERROR)
        is_whole[index] = is_across.any(axis=0)
    is_blank = np.isnan(period) & np.isnan(layers["peak"]) & np.isnan(trough)
    return np.where(layers["stable_cycles"] > 0, is_whole, is_blank)
