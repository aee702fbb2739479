"""The obvious scanner of any model: integrate its logarithms for a fixed time, and look at the tail.

It is given the scan's own starts and transmission rates for nothing.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Columns, Floats, Mask
from scanner.backends.classifier import Classifier
from scanner.checks.baseline import TOLERANCE
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.logarithms import LogField
from scanner.engine.results import End
from scanner.maps.layers import COUNTS
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.numerics.platforms import jax_settings

TAIL, LONGEST = 32, 16  # samples that are kept; periods of the longest forced cycle
SAME, STILL = 0.05, 1e-2  # in the logarithm of the level: lenient values do best
MOST_STEPS = 2**20

# From parameters and starts, with a row for each run, and some times to the logarithms at those times.
Integrator = Callable[[Floats, Floats, Floats], Floats]


class Runs(NamedTuple):
    """A row for each, with the number of its point."""

    system: LogSystem
    point: np.ndarray
    parameters: Floats
    starts: Floats


def runs_of(model: Model, points: Columns) -> Runs:
    classifier = Classifier(model)
    system, first = classifier.system, classifier.passes[0]
    scheme, limits = first.scheme._replace(has_details=True), first.limits._replace(max_steps=1)
    classifier.passes = [first._replace(scheme=scheme, limits=limits)]
    layers, details = classifier.examine(points)
    table = classifier.completed(points) | {model.transmission: layers[model.transmission]}
    point, start = np.nonzero(details.sets.kind[:, -scheme.starts :] != End.running)
    values, reduced = {name: table[name][point] for name in model.parameters}, details.starts[point, start].T
    with jax_settings():
        starts = np.log(system.compartments(tuple(reduced[:-1]), np.exp(reduced[-1]), Values(values))).T
    return Runs(system.logs, point, np.column_stack([*values.values()]), starts)


def diffrax_integrator(system: LogSystem, solver: str, batch: int) -> Integrator:
    """`vmap(diffeqsolve)`, on so many runs a call."""

    def one(parameters: jax.Array, start: jax.Array, times: jax.Array) -> jax.Array:
        field = LogField(system, dict(zip(system.model.parameters, parameters, strict=True)), *jnp.zeros(2))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, z, _: field.at(jnp.asarray(t)).velocity(z)),
            getattr(diffrax, solver)(),
            0.0,
            times[-1],
            1e-6,
            start,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(TOLERANCE, TOLERANCE),
            adjoint=diffrax.ForwardMode(),
            max_steps=MOST_STEPS,
            throw=False,
        )
        return jnp.asarray(solution.ys)

    kernel = jax.jit(jax.vmap(one, (0, 0, None)))

    def integrate(parameters: Floats, starts: Floats, times: Floats) -> Floats:
        calls = np.resize(np.arange(len(starts)), (-(-len(starts) // batch), batch))
        with jax_settings():
            parts = [np.asarray(kernel(parameters[rows], starts[rows], times)) for rows in calls]
        return np.concatenate(parts)[: len(starts)]

    return integrate


def attractors(runs: Runs, integrate: Integrator, duration: float, threads: int) -> Columns:
    """A forced model's duration must be whole periods of 1."""
    is_forced = bool(runs.system.model.forcing_period)
    times: Floats = (
        np.linspace(duration - TAIL + 1, duration, TAIL)
        if is_forced
        else duration * np.linspace(0.8, 1, TAIL)
    )
    with ThreadPoolExecutor(threads) as pool:
        parts = np.array_split(np.arange(len(runs.point)), threads)
        tails = pool.map(lambda rows: integrate(runs.parameters[rows], runs.starts[rows], times), parts)
        z = np.concatenate(list(tails))
    with np.errstate(invalid="ignore"):
        u, count = (
            np.logaddexp.reduce(z[..., runs.system.infected], axis=-1),
            _forced if is_forced else _kinds,
        )
        counts = [count(u[runs.point == point]) for point in range(runs.point.max() + 1)]
    return dict(zip(COUNTS, np.transpose(counts), strict=True))


def share_right(found: Columns, table: Columns) -> float:
    """Of the rows in which every count of attractors agrees."""
    is_right: Mask = np.all([found.get(name, 0) == table[name] for name in COUNTS], axis=0)
    return float(is_right.mean())


def _kinds(u: Floats) -> tuple[int, int, int, int]:
    """A level dies out if it keeps falling, by more than a factor of e; or if it is lost."""
    is_free = ((np.diff(u) < 0).all(axis=1) & (np.ptp(u, axis=1) > 1)) | ~(u.max(axis=1) > -100)
    is_still = np.ptp(u, axis=1) < STILL
    return int(is_free.any()), int((is_still & ~is_free).any()), int((~is_still & ~is_free).any()), 0


def _forced(tails: Floats) -> tuple[int, int, int, int]:
    """Runs that have not settled are left aside, unless none has."""
    found: list[tuple[int, float]] = []
    is_free = tails.max(axis=1) < -100
    for u in tails[~is_free]:
        lag = next((k for k in range(1, LONGEST + 1) if np.abs(u[k:] - u[:-k]).max() < SAME), 0)
        if lag and not any(lag == k and abs(u.max() - top) < 4 * SAME for k, top in found):
            found.append((lag, u.max()))
    yearly = sum(lag == 1 for lag, _ in found)
    return int(is_free.any()), yearly, len(found) - yearly, int(not found and not is_free.all())
