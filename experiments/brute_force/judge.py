"""Any model's attractors, by SciPy from many starts. With the scan it shares the field and its compiler."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import odeint
from scipy.signal import find_peaks
from scipy.special import logsumexp

from scanner.arrays import Floats, Mask
from scanner.backends.fused.compiler.machine import Routine, assemble, host
from scanner.backends.fused.compiler.queue import in_one_turn, write_queue
from scanner.backends.fused.compiler.records import record_of
from scanner.backends.fused.program import task_for_each_row
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.numerics.platforms import jax_settings

MOST_EVALUATIONS = 250_000  # of the field; orbits that have not settled by then stay unjudged
FLOOR = -250.0  # of a logarithm, as the field sees it. The infected are lifted together, to half of it.
UNSEEN = 1e-9  # of the population


class Attractor(NamedTuple):
    """`highest` has the greatest amount of each compartment on it, and `level` is a cycle's peak."""

    kind: Literal["free", "endemic", "cycle"]
    level: float
    period: float
    highest: Floats

    def resembles(self, other: "Attractor") -> bool:
        closeness = 3e-2 if self.kind == "cycle" else 1e-3
        is_near = np.allclose(self.highest, other.highest, rtol=closeness, atol=1e-6 * self.highest.max())
        return self.kind == other.kind and (self.kind == "free" or is_near)


def random_starts(model: Model, population: float, count: int, seed: int = 0) -> Floats:
    """Rows that add up to the population. In every other one, some of the infected are all but absent."""
    random = np.random.default_rng(seed)
    shares = random.dirichlet(np.full(len(model.compartments), 0.6), count) + 1e-6
    depth = random.uniform(0, 8, (count, 1)) * random.choice([0.2, 1, 1], shares.shape)
    shares[::2] *= np.where(np.isin(model.compartments, model.infected), 10.0 ** -depth[::2], 1)
    return np.asarray(population * shares / shares.sum(axis=1, keepdims=True))


def _lifted(z: Floats | jax.Array, infected: Mask) -> Floats | jax.Array:
    xp = np if isinstance(z, np.ndarray) else jnp
    lift = xp.maximum(FLOOR / 2 - z[:, infected].max(axis=1, keepdims=True), 0)
    return xp.clip(z + lift * infected, FLOOR, 300)


@lru_cache(1)
def _growth_rates(model: Model) -> Routine:
    """Per capita, for each row of z. In NumPy they would take ten times as long as the solver."""

    def rates(values: jax.Array, z: jax.Array) -> jax.Array:
        y = jnp.exp(_lifted(z[None], _infected(model))[0])
        return jnp.stack(model.field(list(y), Values(dict(zip(model.parameters, values, strict=True))))) / y

    rows = (record_of(np.zeros(len(names))) for names in (model.parameters, model.compartments))
    with jax_settings():
        return Routine(assemble(write_queue(in_one_turn(rates, *rows), host().doubles), host()))


def _infected(model: Model) -> Mask:
    return np.isin(model.compartments, model.infected)


def follow(
    model: Model,
    values: Mapping[str, float],
    starts: Floats,
    horizon: float,
    rounds: int = 5,
    samples: int = 4000,
) -> list[Attractor | None]:
    """Where each start ends. The horizon doubles in each round, and None is an orbit that has not settled."""
    p, size, infected = (
        np.array([values[name] for name in model.parameters], float),
        starts.shape[1],
        _infected(model),
    )
    rates, tasks = _growth_rates(model), task_for_each_row(len(starts))

    def velocity(flat: Floats, _: float) -> Floats:
        next(budget)
        rates(p, flat, result := np.empty_like(flat), tasks[: len(flat) // size])
        return result

    budget = iter(range(MOST_EVALUATIONS))
    ends: list[Attractor | None] = [None] * len(starts)
    left, z, population = np.arange(len(starts)), np.log(starts), float(np.median(starts.sum(axis=1)))
    for _ in range(rounds):
        times = np.r_[0, np.linspace(horizon / 2, horizon, samples)]
        try:
            flat = odeint(
                velocity, z.ravel(), times, ml=size - 1, mu=size - 1, rtol=1e-9, atol=1e-8, mxstep=10**6
            )
        except StopIteration:
            break
        orbits = flat[1:].reshape(samples, -1, size).swapaxes(0, 1)
        for index, orbit in zip(left, orbits, strict=True):
            ends[index] = _attractor(times[1:], orbit, infected, population)
        is_left = np.array([ends[index] is None for index in left])
        left, z, horizon = left[is_left], np.asarray(_lifted(orbits[is_left, -1], infected)), 2 * horizon
        if not len(left):
            break
    return ends


def _attractor(times: Floats, z: Floats, infected: np.ndarray, population: float) -> Attractor | None:
    (early, late), u = np.split(z, 2), logsumexp(z[:, infected], axis=1)
    is_seen = z.max(axis=0) > np.log(UNSEEN * population)
    rise = late.max(axis=0) - early.max(axis=0)
    if not np.isfinite(z).all() or (~is_seen & (rise > 1e-3) & (late.max(axis=0) > FLOOR + 50)).any():
        return None
    if (~is_seen & infected & (rise > 1)).any():
        return None
    highest = np.exp(late.max(axis=0))
    if not is_seen[infected].any():
        first, second = np.diff(u[[0, len(early), -1]])  # a fall that slows may turn
        is_fading = second < min(0.9 * first, -1e-3)
        return Attractor("free", 0.0, np.nan, highest) if is_fading else None
    amplitude = np.ptp(z[:, is_seen], axis=0)
    if amplitude.max(initial=0) < 1e-5:
        return Attractor("endemic", float(np.exp(u[-1])), np.nan, highest)
    peaks = find_peaks(u, height=u.max() - 1e-3 * min(np.ptp(u), 10))[0]
    if len(peaks) < 4 or (np.abs(rise[is_seen]) > 1e-3 * np.minimum(amplitude, 10) + 1e-7).any():
        return None
    laps = np.diff(times[peaks])
    if np.ptp(laps) > 0.02 * laps.mean() + 2 * (times[1] - times[0]):
        return None
    # Alike groups that peak in turn repeat their level twice in a period.
    tops = np.exp(z[peaks][:, is_seen] - z[:, is_seen].max(axis=0))
    alternates = np.abs(tops[1:] - tops[:-1]).max() > 0.1 + 10 * np.abs(tops[2:] - tops[:-2]).max()
    return Attractor("cycle", float(np.exp(u.max())), float(laps.mean()) * (1 + alternates), highest)


def distinct(ends: list[Attractor]) -> list[Attractor]:
    found: list[Attractor] = []
    for end in ends:
        if not any(end.resembles(known) for known in found):
            found.append(end)
    return found
