"""Theory's own disease-free state, R0 and domain, for a model without closed forms.

R0 is the largest eigenvalue of the next-generation matrix, by LAPACK, from derivatives that JAX takes.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.backends.rows import map_rows
from scanner.coordinates.cells import CellSystem
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.system import System
from scanner.models.file_model import CellModel
from scanner.models.values import Values
from scanner.numerics.types import Matrix, Row, Scalar
from scanner.theory.columns import Parameters, rows, with_defaults
from scanner.theory.equilibria.contract import Equilibria
from scanner.theory.equilibria.multistart import NEGLIGIBLE, NO_INFECTED, Multistart

MOST_SECANTS = 80
SMALL_R0 = 1e-4  # a lesser one may be lost in the rounding of F, and is reached by a power law from this
POWER_LAW = 1e-9  # of F: if it changes by more between two tiny levels, it is not yet at its limit


class Solved(NamedTuple):
    """Every parameter, with the transmission rate solved where R0 is given; R0; and which points count."""

    values: dict[str, Floats]
    r0: Floats
    is_valid: Mask


@lru_cache(maxsize=32)
def logs_of(system: System) -> LogSystem:
    """Also for a model that the scan reduces to its level."""
    assert system.model is not None and system.structure is not None
    kind = CellSystem if isinstance(system.model, CellModel) else LogSystem
    return system.logarithmic or kind(system.model, system.structure, system.place)


def solved(system: System, values: Parameters) -> Solved:
    """Of an autonomous model. Without a disease-free state, it may still be valid in logarithms."""
    logs = logs_of(system)
    own, is_inside = in_domain(logs, values)
    free = free_states(logs, system.identity, own, is_inside)

    def r0_at(which: Integers, rate: Floats) -> Floats:
        changed = rows(own, which) | {logs.model.scaled: rate}
        return next_generation(system, changed, free[which])[2]

    has_free = np.asarray(np.isfinite(free).all(axis=1))
    found = with_r0(logs, own, values, has_free, r0_at, 1e-14)
    return found._replace(is_valid=found.is_valid & is_inside & (has_free | (not system.reduces_to_level)))


def next_generation(system: System, own: dict[str, Floats], free: Floats) -> tuple[Floats, Floats, Floats]:
    """F, V and R0 at each point."""
    infections, transitions = map_rows(_next_generation, logs_of(system), system.identity, own, free)
    return infections[:, 0], transitions, _r0(infections, transitions)


def in_domain(logs: LogSystem, values: Parameters) -> tuple[dict[str, Floats], Mask]:
    own = with_defaults(logs.model, values)
    is_inside = logs.model.admits(own) & ~np.less(values.get("R0", 0), 0)
    for total in logs.structure.totals:
        is_inside = is_inside & np.greater(total.size(Values(own)), 0)
    return own, is_inside


def with_r0(
    logs: LogSystem,
    own: dict[str, Floats],
    values: Parameters,
    has_free: Mask,
    r0_at: Callable[[Integers, Floats], Floats],
    error: float,
) -> Solved:
    """`r0_at` takes some of the points, and their transmission rates."""
    name, (which,), found = logs.model.scaled, np.nonzero(has_free), np.full(len(has_free), np.nan)
    if not logs.model.derives_r0:
        return Solved(own, own[name], np.ones_like(has_free))
    if "R0" not in values:
        found[which] = r0_at(which, own[name][which])
        return Solved(own, found, np.ones_like(has_free))
    wanted = values["R0"][which]
    target = np.maximum(wanted, SMALL_R0)
    rate, slope = increasing_root(
        lambda some, x: np.log(r0_at(which[some], np.exp(x)) / target[some]), np.zeros(len(which)), error
    )
    found[which] = np.exp(rate) * (wanted / target) ** (1 / slope)
    return Solved(own | {name: found}, values["R0"], np.isfinite(found))


def increasing_root(
    function: Callable[[Integers, Floats], Floats], x: Floats, error: float
) -> tuple[Floats, Floats]:
    """For each row, by secants that are guarded by bisection: the root, or NaN; and the slope there."""
    roots, slopes, left = np.full(len(x), np.nan), np.ones(len(x)), np.arange(len(x))
    low, high, last, before = np.outer([-np.inf, np.inf, np.nan, np.nan], slopes)
    for _ in range(MOST_SECANTS):
        if not len(left):
            break
        value = function(left, x).clip(-50, 50)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        measured, is_long = (value - before) / (x - last), np.abs(x - last) > 1e4 * error
        # On a plateau, as where another strain has the higher R0, the steps double.
        slopes[left] = np.where(is_long, np.where(measured > 1e-3, measured, slopes[left] / 2), slopes[left])
        after = x - (value / slopes[left]).clip(-30, 30)
        after = np.where((after > low) & (after < high) | (after == x), after, (low + high) / 2)
        is_done = np.abs(value) <= np.where(high - low < error, 1e5 * error, error * (1 + np.abs(x)))
        roots[left[is_done]] = x[is_done]
        kept = ~is_done & (np.abs(after) < 200)
        left, last, before, x, low, high = (each[kept] for each in (left, x, value, after, low, high))
    return roots, slopes


def free_states(logs: LogSystem, identity: str | None, own: dict[str, Floats], is_inside: Mask) -> Floats:
    """The amounts in the most populous state that attracts the hosts without infection, or NaN."""
    y, matrix, is_found = Multistart(logs, identity, own).hosts()
    y, hosts = np.where(y > NEGLIGIBLE, y, 0), np.flatnonzero(~logs.diseased)
    is_found = np.asarray(is_found & is_inside[:, None] & (y.any(axis=2) | (not len(hosts))))
    rates = np.linalg.eigvals(matrix[is_found][:, hosts][:, :, hosts])
    is_found[is_found] = (rates.real < -1e-14 * np.abs(rates).max(axis=1, initial=0, keepdims=True)).all(1)
    size = np.where(is_found, np.log(np.maximum(y / NEGLIGIBLE**2, 1)).sum(axis=2), -1)
    return np.where(size.max(axis=1)[:, None] >= 0, y[np.arange(len(y)), size.argmax(axis=1)], np.nan)


def new_infections(logs: LogSystem, values: dict[str, Scalar], y: Row) -> Row:
    model = logs.model
    if field := model.infections_among(logs.structure.diseased).field:
        gains = model.table(field, logs.spread(y), Values(values))
        return jnp.asarray(gains[np.argsort(logs.sources)[: len(y)]])
    without = values | {model.scaled: 0 * values[model.scaled]}
    return logs.rates(y, Values(values)) - logs.rates(y, Values(without))


def _next_generation(logs: LogSystem, values: dict[str, Scalar], free: Row) -> tuple[Matrix, Matrix]:
    """F at three tiny levels, from the least up; and V."""
    # Few infected come before few beds, as in the scan.
    exact = {*logs.structure.importing, *logs.model.form.switches}
    least = {name: NO_INFECTED**0.5 * (name not in exact) for name in values}
    values = {name: jnp.where(value == 0, least[name], value) for name, value in values.items()}
    diseased = np.flatnonzero(logs.diseased)

    def column(source: Row, seed: Scalar) -> Row:
        def both(y: Row) -> Row:
            return jnp.stack([new_infections(logs, values, y), logs.rates(y, Values(values))])

        return jax.jvp(both, (free + seed * source,), (source,))[1][:, diseased]

    columns = jax.vmap(column, (0, None), out_axes=2)
    seeds = NO_INFECTED * np.array([1, 1e20, 1e40])
    found = jax.vmap(columns, (None, 0))(jnp.eye(len(free))[diseased], jnp.asarray(seeds))
    return found[:, 0], found[0, 0] - found[0, 1]


def _r0(infections: Floats, transitions: Floats) -> Floats:
    """NaN unless it tells whether an invasion grows. An incidence I^p gives 0 or infinity."""
    deep, (first, second) = infections[:, 0], np.diff(infections, axis=1).swapaxes(0, 1)
    is_power = (np.abs(first) > POWER_LAW * np.abs(deep)) & (np.abs(deep) > NEGLIGIBLE)
    limit = np.where(is_power, deep - first / (second / first - 1), deep)  # the sum of a geometric series
    limit = np.where(np.abs(limit) > 1e-4 * np.abs(deep) + NEGLIGIBLE, limit, 0)
    is_finite = np.asarray(np.isfinite(limit + transitions).all(axis=(1, 2)))
    F, V = (np.where(is_finite[:, None, None], each, 0) for each in (limit, transitions))
    is_sound = is_finite & (np.linalg.eigvals(V).real > 0).all(axis=1)
    V = np.where(is_sound[:, None, None], V, np.eye(V.shape[1]))
    r0 = np.abs(np.linalg.eigvals(np.linalg.solve(V, F))).max(axis=1)
    growth = np.linalg.eigvals(F - V).real.max(axis=1)
    is_sound &= (np.abs(growth) < 1e-12 * np.abs(V).max(axis=(1, 2))) | ((r0 > 1) == (growth > 0))
    is_vast = (is_power & (np.abs(second) < np.abs(first))).any(axis=(1, 2))
    return np.where(is_vast, np.inf, np.where(is_sound, r0, np.nan))


def in_the_limit(system: System, found: Equilibria) -> Equilibria:
    """Under a power law, only R0 tells what the very first cases do, and a level may be too low to find."""
    if not (system.structure and system.structure.has_power and system.transmission != "R0"):
        return found
    is_hidden = (found.r0 > 1) & (found.free_is_stable | ~found.is_stable.any(axis=1) & np.isinf(found.r0))
    is_stable = found.free_is_stable | (found.r0 < 1)
    return found._replace(free_is_stable=is_stable, is_marginal=found.is_marginal | is_hidden)
