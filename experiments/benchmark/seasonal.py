"""The obvious scanner of a forced model: `vmap(diffeqsolve)` from the scan's own starts, for a fixed time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Columns, Floats
from scanner.backends.classifier import Classifier
from scanner.checks.baseline import TOLERANCE
from scanner.coordinates.logarithms import LogField
from scanner.engine.results import End
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.numerics.platforms import jax_settings

TAIL, LONGEST = 32, 16  # periods that are kept, and those of the longest cycle
SAME = 0.05  # in the logarithm of the level: the most lenient value does best
LAYERS = ("stable_free", "stable_endemic", "stable_cycles", "stable_irregular")


def plain_seasonal(model: Model, periods: int, batch: int, threads: int) -> Callable[[Columns], Columns]:
    """It counts the attractors. The starts come free, from the scan's analysis."""
    classifier = Classifier(model)
    system, first = classifier.system, classifier.passes[0]
    classifier.passes = [first._replace(limits=first.limits._replace(max_steps=1))]

    def tail(values: dict[str, jax.Array], start: jax.Array) -> jax.Array:
        def field(t: object, z: jax.Array, _: object) -> jax.Array:
            return LogField(system.logs, values, *jnp.zeros(2)).at(jnp.asarray(t)).velocity(z)

        times = jnp.arange(periods - TAIL + 1, periods + 1.0) * model.period_of(values)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            0.0,
            times[-1],
            1e-6,
            start,
            saveat=diffrax.SaveAt(ts=times, fn=lambda t, z, _: z[-1]),
            stepsize_controller=diffrax.PIDController(TOLERANCE, TOLERANCE),
            adjoint=diffrax.ForwardMode(),
            max_steps=150 * periods,
            throw=False,
        )
        return jnp.asarray(solution.ys)

    kernel = jax.jit(jax.vmap(jax.vmap(tail, (None, 0))))

    def counts(columns: Columns) -> Columns:
        table, details = classifier.completed(columns), classifier.examine(columns)[1]
        is_started = (details.sets.kind[:, -first.scheme.starts :] != End.running).any(axis=0)
        reduced = np.moveaxis(np.asarray(details.starts)[:, is_started], -1, 0)
        amounts = system.compartments(tuple(reduced[:-1]), np.exp(reduced[-1]), Values(model.defaults))
        starts = np.log(np.stack([amounts[name] for name in system.names], axis=-1))

        def part(top: int) -> Floats:
            rows = np.arange(top, top + batch) % len(starts)
            with jax_settings():
                return np.asarray(
                    kernel({name: table[name][rows] for name in model.parameters}, starts[rows])
                )

        with ThreadPoolExecutor(threads) as pool:
            tails = np.concatenate(list(pool.map(part, range(0, len(starts), batch))))[: len(starts)]
        return dict(zip(LAYERS, np.transpose([_count(u) for u in tails]), strict=True))

    return counts


def _count(tails: Floats) -> tuple[int, int, int, int]:
    """Runs that have not settled are left aside, unless none has."""
    found: list[tuple[int, float]] = []
    is_free = tails.max(axis=1) < -100
    for u in tails[~is_free]:
        lag = next((k for k in range(1, LONGEST + 1) if np.abs(u[k:] - u[:-k]).max() < SAME), 0)
        if lag and not any(lag == k and abs(u.max() - top) < 4 * SAME for k, top in found):
            found.append((lag, u.max()))
    yearly = sum(lag == 1 for lag, _ in found)
    return int(is_free.any()), yearly, len(found) - yearly, int(not found and not is_free.all())
