"""A dependence on the time that the defaults switch off, as a seasonal amplitude of 0 does."""

from functools import cache

import numpy as np

from scanner.arrays import Floats
from scanner.inputs.sbml.algebra import TIME, number, value_of
from scanner.inputs.sbml.mathml import PI
from scanner.inputs.sbml.system import ReactionSystem
from scanner.models.algebra import rewritten
from scanner.models.evaluation import Formulas
from scanner.models.expressions import ONE, Expression, depending_on, names_in
from scanner.models.values import Values

TIMES = np.geomspace(1e-6, 1e15, 2000)  # without 0, where `time > 0` would differ for an instant
ROUNDING = 1e-12


def switches_of_time(system: ReactionSystem) -> dict[str, Expression]:
    """The parameters that must keep their values for the time to drop out, with a 1 for the time.

    Empty if the rates have no time, or do change with it.
    """

    @cache
    def in_full(term: Expression) -> Expression:
        return rewritten(term, lambda part: in_full(system.formula(part.name)) if is_derived(part) else part)

    def is_derived(part: Expression) -> bool:
        is_given = part in (TIME, PI) or part.name in ("", *system.variables)
        return not is_given and value_of(system.formula(part.name)) is None

    rates = [in_full(rate) for process in system.processes() for rate in process.changes.values()]
    if TIME.name not in (names := names_in(*rates)):
        return {}
    others = (name for name in names if name not in (*system.variables, TIME.name, PI.name))
    defaults = {name: value_of(system.formula(name)) or 0.0 for name in others}
    times = np.r_[TIMES, np.outer(_instants(rates, defaults), [1 - 1e-9, 1, 1 + 1e-9]).ravel()]
    field, random = Formulas(rates, system.variables, {}), np.random.default_rng(0)
    state = 10 ** random.uniform(-3, 9, len(times)) * random.uniform(
        0.1, 1, (len(system.variables), len(times))
    )

    def is_timeless(values: dict[str, float | Floats]) -> bool:
        later, first = (
            field([*state], Values(values | {TIME.name: t, PI.name: np.pi})) for t in (times, times**0)
        )
        return np.allclose(later, first, rtol=ROUNDING, atol=0, equal_nan=True)

    with np.errstate(all="ignore"):
        if not is_timeless(values := dict[str, float | Floats](defaults)):
            return {}
        held = {TIME.name: ONE}
        # Those at 0 come last, so that they are the ones that are held where either would do.
        for name, value in sorted(defaults.items(), key=lambda entry: entry[1] == 0):
            moved = random.choice([0, 1, 2, value, value + 1, value / 3, 3 * value, 0.37], len(times))
            if is_timeless(values | {name: moved}):
                values[name] = moved
            else:
                held[name] = number(value)
    return held


def _instants(rates: list[Expression], defaults: dict[str, float]) -> Floats:
    """A pulse may be short, but it lies where some sum with the time in it vanishes."""
    known = {*defaults, TIME.name, PI.name}
    timed = (node for node in depending_on([TIME.name], *rates) if node.kind == "sum")
    sums = [node for node in timed if known.issuperset(names_in(node))]
    values = Values(defaults | {TIME.name: np.arange(2.0), PI.name: np.pi})
    with np.errstate(all="ignore"):
        first, second = np.reshape(Formulas(sums, ["the state"], {})([np.zeros(2)], values), (-1, 2)).T
        roots = first / (first - second)
    return np.sort(roots[np.isfinite(roots) & (roots > 0)])
