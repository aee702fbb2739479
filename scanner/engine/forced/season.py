"""A forced model at one parameter point: its flow over one period, and the times at which its rates jump."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner.engine.general.field import LogField
from scanner.engine.general.starts import Scales
from scanner.engine.general.survey import visible
from scanner.engine.integrate.flow import Flow
from scanner.engine.integrate.solvers import solver_named
from scanner.engine.irregular import Observables
from scanner.engine.kinks import SWITCHING
from scanner.models.contract import Model, Values
from scanner.models.orthant import Orthant
from scanner.numerics.jaxprs import FlatJaxpr, Operation, flatten
from scanner.numerics.trees import placed
from scanner.numerics.types import Count, Flag, Row, Scalar

MOST_BREAKS, LOOKS, HALVINGS = 32, 1024, 32
ROUNDING = {"floor", "ceil", "round"}


class Setting(NamedTuple):
    """All that a run reads about its point. `free` is the state without infection at t = 0."""

    values: dict[str, Scalar]
    rate: Scalar
    scales: Scales
    breaks: Row | None
    free: Row
    is_free_stable: Flag


class Season:
    def __init__(self, orthant: Orthant, site: Setting) -> None:
        self.orthant, self.site, self.least = orthant, site, site.scales.least
        self.period = jnp.asarray(orthant.model.period_of(site.values), float)
        self.field, self.scale = self.frozen(jnp.zeros(())), site.scales.errors
        self.observables = Observables(self.level, lambda z: visible(self.field.logarithms(z), site.scales))

    def frozen(self, t: Scalar) -> LogField:
        return LogField(self.orthant, self.site.values | {self.orthant.model.clock: t}, self.site.rate)

    def level(self, z: Row) -> Scalar:
        return self.field.level(self.field.logarithms(z))

    def flow(
        self, method: str, tolerance: float | Scalar, rates: Callable[[Row, Scalar], Row] | None = None
    ) -> Flow:
        own = rates or (lambda z, t: self.frozen(t).velocity(z))
        solver = solver_named(method)
        return Flow(own, self.scale, solver, jnp.asarray(tolerance), self.period, self.site.breaks)


def find_breaks(model: Model, values: dict[str, Scalar]) -> tuple[Row | None, Flag]:
    """Where a comparison or a rounding of the time alone changes, and whether all have found room."""
    y = (jnp.ones(()),) * len(model.compartments)
    traced = jax.make_jaxpr(lambda y, t, p: model.field(y, Values(p | {model.clock: t})))
    graph = flatten(traced(y, y[0], values))
    if not (switches := _timed_switches(graph, len(y))):
        return None, jnp.ones((), bool)

    def signature(t: Scalar) -> Row:
        for slot, leaf in zip(graph.inputs, jax.tree.leaves((y, t, values)), strict=True):
            slot.value = leaf
        for operation in graph.operations:
            operation.replay()
        return jnp.concatenate([jnp.ravel(_side(operation)).astype(float) for operation in switches])

    period = jnp.asarray(model.period_of(values), float)

    def look(carry: tuple[Scalar, Row, Count]) -> tuple[Scalar, Row, Count]:
        t, breaks, count = carry
        before, far = signature(t), jnp.minimum(t + period / LOOKS, period * (1 - 1e-12))
        has_changed = (signature(far) != before).any()

        def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            middle = (ends[0] + ends[1]) / 2
            is_past = (signature(middle) != before).any()
            return jnp.where(is_past, ends[0], middle), jnp.where(is_past, middle, ends[1])

        t = jax.lax.cond(has_changed, lambda: jax.lax.fori_loop(0, HALVINGS, halve, (t, far))[1], lambda: far)
        return t + 1e-11 * period, placed(breaks, jnp.where(has_changed, count, -1), t), count + has_changed

    first = 1e-11 * period, jnp.full(MOST_BREAKS, period), jnp.int32(0)
    _, breaks, count = jax.lax.while_loop(lambda c: (c[0] < period) & (c[2] <= MOST_BREAKS), look, first)
    return breaks, count <= MOST_BREAKS


def _timed_switches(graph: FlatJaxpr, size: int) -> list[Operation]:
    """The inputs are `size` compartments, and then the time."""
    moving, timed = set(graph.inputs[:size]), {graph.inputs[size]}
    for operation in graph.operations:
        for slots in (moving, timed):
            if not slots.isdisjoint(operation.inputs):
                slots.update(operation.outputs)
    switching = (each for each in graph.operations if each.name in SWITCHING | ROUNDING | {"rem", "clamp"})
    return [each for each in switching if each.outputs[0] in timed - moving]


def _side(operation: Operation) -> Row:
    first, *others = (slot.value for slot in operation.inputs)
    if operation.name in ROUNDING:
        return jnp.asarray(operation.outputs[0].value)
    if operation.name == "clamp":
        return 1.0 * (others[0] > first) + (others[0] > others[1])
    return jnp.floor(first / others[0]) if operation.name == "rem" else jnp.asarray(first > sum(others))
