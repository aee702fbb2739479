"""A model's flow at many parameter points, and whole tables of trajectories in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike, NDArray

from scanner.arrays import Floats, Integers, Mask
from scanner.backends.rows import map_rows
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.logarithms import LogField
from scanner.numerics.trees import row
from scanner.numerics.types import Row, Scalar
from scanner.theory.columns import Parameters, rows, with_defaults
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from scanner.theory.equilibria.contract import EquilibriumTheory, LevelTheory
from scanner.theory.equilibria.reproduction import in_domain, logs_of
from scanner.theory.equilibria.searched import SearchedTheory
from scanner.theory.orbits.trajectory import Dynamics, InitialValue, Trajectory, follow

STRICT, MOST_STEPS = 1e-11, 200_000
FADED = 25.0  # in the logarithm of an amount, below that at equilibrium
GONE = 50.0  # further below, where a compartment no longer bears on whether a cycle closes
EMPTY = -250.0  # the logarithm of an amount that takes no part
PULL = "the rate of the pull"  # no parameter can have this name


class Flows(NamedTuple):
    """A row for each parameter point. The fields are as in `InitialValue`."""

    dynamics: Dynamics
    identity: str | None
    values: PyTree[Floats]
    scale: Floats
    floor: Floats

    def follow(
        self,
        point: Integers,
        z: Floats,
        laps: ArrayLike = 1,
        *,
        until: ArrayLike = 0,
        since: ArrayLike = 0,
        duration: ArrayLike = 0,
        is_rising: bool = False,
        tangent: Floats | None = None,
        tolerance: float = STRICT,
        most_steps: int = MOST_STEPS,
    ) -> Trajectory[Floats]:
        own, scale, floor = row((self.values, self.scale, self.floor), point)
        numbers = (
            np.full(len(z), each, float)
            for each in (laps, until, since, duration, is_rising, tolerance, most_steps)
        )
        table = InitialValue._make([own, z, scale, floor, z[:, :0] if tangent is None else tangent, *numbers])
        return map_rows(follow, self.dynamics, self.identity, table)


class EndemicStates(NamedTuple):
    """The equilibria with infection, in any order, and for each point a state that is as full as any.

    In `z`, what is empty at `rest` has a little, so that it may invade.
    """

    point: Integers
    rest: Floats
    z: Floats
    is_saddle: Mask
    full: Floats


@dataclass(frozen=True)
class LogVelocity:
    logs: LogSystem

    def __call__(self, z: Row, values: dict[str, Scalar]) -> Row:
        return LogField(self.logs, values, values[PULL], values[PULL]).velocity(z)


def flows_at(theory: EquilibriumTheory, values: Parameters) -> tuple[Flows, EndemicStates]:
    if isinstance(theory, SearchedTheory):
        return _in_logarithms(theory, values)
    by_level: LevelTheory = theory  # type: ignore[assignment]
    found = theory.equilibria(values)
    point, slot = np.nonzero(np.isfinite(found.level))
    level = np.nan_to_num(np.fmax.reduce(found.level, axis=1), nan=1e-3)
    top, free = (by_level.field_at(values, at) for at in (level, 1e-30 * level))
    scale = np.abs(top.state) + 1e-3 * top.scale
    floor = np.full(scale.shape, -np.inf)
    scale[:, -1], floor[:, -1] = 1, np.log(np.fmin(np.fmin.reduce(found.level, axis=1), level)) - FADED
    z = by_level.field_at(rows(values, point), found.level[point, slot]).state
    # In the plane the level stays below the count of all hosts; on a network it is a share.
    full = np.column_stack([free.state[:, :-1], np.log(np.maximum(free.state[:, :-1].max(axis=1), level))])
    flows = Flows(Dynamics(top.velocity), top.identity, top.values, scale, floor)
    return flows, EndemicStates(point, z, z, found.is_saddle[point, slot], full)


def moved(theory: EquilibriumTheory, flows: Flows, point: Integers, values: Parameters) -> Flows:
    """At other values nearby, with the scales of these points. That is much cheaper than `flows_at`.

    Only closed forms take R0 here.
    """
    if isinstance(theory, SearchedTheory):
        own = with_defaults(theory.model, values) | {PULL: flows.values[PULL][point]}
    elif isinstance(theory, ClosedFormTheory):
        own = theory.field_at(values, np.exp(flows.floor[point, -1])).values
    else:
        own = with_defaults(theory.model, values)
    return flows._replace(values=own, scale=flows.scale[point], floor=flows.floor[point])


def coordinates(logs: LogSystem, logarithms: Floats) -> Floats:
    """A share is followed by its odds."""
    logarithms = logarithms.clip(EMPTY)
    return np.where(logs.bounded, logarithms - np.log(np.maximum(-np.expm1(logarithms), 1e-9)), logarithms)


def _in_logarithms(theory: SearchedTheory, values: Parameters) -> tuple[Flows, EndemicStates]:
    logs, (own, is_valid) = logs_of(theory.system), in_domain(theory.logs, theory.parameters(values))
    found, shape = theory.rest_points(own, is_valid), (len(is_valid), len(logs.names))

    def greatest(entries: NDArray[np.floating], like: tuple[int, ...]) -> Floats:
        whole = np.zeros(like)
        np.maximum.at(whole, found.point, entries)
        return whole

    most, rate = greatest(found.y, shape), greatest(np.abs(found.eigenvalues.real).max(axis=1), shape[:1])
    size = np.where(most.any(axis=1), most.max(axis=1), 1)[:, None]
    most = np.where(most > 0, most, 1e-3 * size)
    full = np.where(logs.bounded, 0.9, np.where(logs.diseased, np.minimum(30 * most, size), most))
    is_endemic = found.level > 0
    z = np.log(np.where(found.y > 0, found.y, 1e-4 * most[found.point]))[is_endemic]
    dynamics = Dynamics(LogVelocity(logs), logs)
    flows = Flows(
        dynamics, theory.system.identity, own | {PULL: rate / 10}, np.ones(shape), np.log(most) - FADED
    )
    rest, z, full = (coordinates(logs, each) for each in (np.log(found.y[is_endemic]), z, np.log(full)))
    return flows, EndemicStates(found.point[is_endemic], rest, z, found.is_saddle[is_endemic], full)
