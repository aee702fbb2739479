"""Time in a forced model: as one more coordinate, and the instants at which the rates jump."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scanner import thresholds as th
from scanner.models.contract import Model
from scanner.models.evaluation import shape_of
from scanner.models.file_model import CellModel
from scanner.models.values import Values
from scanner.numerics.jaxprs import FlatJaxpr, Operation, flatten
from scanner.numerics.kinks import SWITCHING
from scanner.numerics.matrices import times, unpivoted_inverse
from scanner.numerics.trees import placed
from scanner.numerics.types import Count, Flag, Matrix, Row, Scalar

HALVINGS = 32
MOST_DIFFERENTIATED = 16  # rows of a Jacobian: the derivative of a larger one would take their cube in memory
ROUNDING = {"floor", "ceil", "round"}

Tangents = Float[Array, "m n"]


class Timed(NamedTuple):
    """A state with its time, and perhaps with tangent vectors, which the `Variational` solver carries."""

    z: Row
    t: Scalar
    tangents: Tangents | None = None


class TimedJacobian(NamedTuple):
    """`along` gives the product with `by_z`, and only it is differentiated."""

    by_z: Matrix
    along: Callable[[Row], Row]
    by_time: Row

    def solve(self, shift: Scalar, vector: Timed) -> Timed:
        """One step of iterative refinement has the right derivative, and spares that of the inverse."""
        time, matrix = vector.t / shift, shift * jnp.eye(len(self.by_z)) - self.by_z
        resolvent, right = unpivoted_inverse(jax.lax.stop_gradient(matrix)), vector.z + self.by_time * time
        first = times(resolvent, jax.lax.stop_gradient(right))
        return Timed(first + times(resolvent, right - shift * first + self.along(first)), time)


@dataclass(frozen=True)
class TimedField:
    """`rates` gives z' from z and the time, and `level` gives u from z. Steps do not land on its kinks."""

    rates: Callable[[Row, Scalar], Row]
    level: Callable[[Row], Scalar] = operator.itemgetter(-1)

    def velocity(self, state: Timed) -> Timed:
        return Timed(self.rates(state.z, state.t), jnp.ones_like(state.t))

    def linearised(self, state: Timed) -> TimedJacobian:
        z, t, _ = state
        by_time = jax.jacfwd(self.rates, 1)(z, t)
        if len(z) <= MOST_DIFFERENTIATED:
            by_z = jax.jacfwd(self.rates)(z, t)
            return TimedJacobian(by_z, partial(times, by_z), by_time)
        by_z = jax.jacfwd(self.rates)(*jax.lax.stop_gradient((z, t)))
        return TimedJacobian(by_z, lambda v: jax.jvp(lambda z: self.rates(z, t), (z,), (v,))[1], by_time)

    def growth(self, state: Timed, velocity: Timed) -> tuple[Scalar, Scalar]:
        return jax.jvp(self.level, (state.z,), (velocity.z,))

    def switches(self, state: Timed, u: Scalar | None = None) -> tuple[Scalar, ...]:
        return ()


def find_breaks(model: Model, values: dict[str, Scalar]) -> tuple[Row | None, Flag]:
    """Where a comparison or a rounding of the time alone changes, and whether all have found room."""
    model = model.grouped if isinstance(model, CellModel) else model
    y = tuple(jnp.ones(shape_of(model.groups.of(name))) for name in model.compartments)
    traced = jax.make_jaxpr(lambda y, t, p: model.field(y, Values(p | {model.clock: t})))
    graph = flatten(traced(y, jnp.ones(()), values))
    if not (switches := _timed_switches(graph, len(y))):
        return None, jnp.ones((), bool)

    def signature(t: Scalar) -> Row:
        graph.replay(y, t, values)
        return jnp.concatenate([jnp.ravel(_side(operation)).astype(float) for operation in switches])

    period = jnp.asarray(model.period_of(values), float)

    def look(carry: tuple[Scalar, Row, Count]) -> tuple[Scalar, Row, Count]:
        t, breaks, count = carry
        before, far = signature(t), jnp.minimum(t + period / th.SEASON_SAMPLES, period * (1 - 1e-12))
        has_changed = (signature(far) != before).any()

        def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            middle = (ends[0] + ends[1]) / 2
            is_past = (signature(middle) != before).any()
            return jnp.where(is_past, ends[0], middle), jnp.where(is_past, middle, ends[1])

        t = jax.lax.cond(has_changed, lambda: jax.lax.fori_loop(0, HALVINGS, halve, (t, far))[1], lambda: far)
        return t + 1e-11 * period, placed(breaks, jnp.where(has_changed, count, -1), t), count + has_changed

    first = 1e-11 * period, jnp.full(th.MOST_JUMPS_IN_A_PERIOD, period), jnp.int32(0)
    _, breaks, count = jax.lax.while_loop(
        lambda c: (c[0] < period) & (c[2] <= th.MOST_JUMPS_IN_A_PERIOD), look, first
    )
    return breaks, count <= th.MOST_JUMPS_IN_A_PERIOD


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
