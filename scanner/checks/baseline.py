"""The obvious scanner, as a yardstick: `vmap(diffeqsolve)` to a fixed time, and a look at the tail of I."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from scanner import thresholds as th
from scanner.arrays import Columns, Floats
from scanner.coordinates.building import system_of
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.numerics.platforms import jax_settings
from scanner.numerics.types import Scalar, Vector
from scanner.regimes import Regime

Regimes = NDArray[np.uint8]
Rival = Callable[[Columns], Regimes]

TOLERANCE = 1e-6
PLAIN_STEPS = 20_000  # of a run: the few that stall would otherwise take most of a rival's time
STARTS = (
    (1.0, 1e-6),
    (0.9, 1e-3),
    (0.5, 1e-1),
)  # S and I, as shares of the disease-free S and of the population
TAIL = np.linspace(0.8, 1, 32)  # of the duration


def regime_from_tails(u: Floats) -> Regimes:
    """`u` is ln(I/population), by point, start and time."""
    high, spread = u.max(axis=-1), np.ptp(u, axis=-1)
    kind = np.select(
        [high < np.log(1e-9), spread < 1e-2], [Regime.extinction, Regime.endemic], Regime.periodic
    )
    is_mixed = (kind != kind[:, :1]).any(axis=1)
    return np.where(is_mixed, Regime.bistable, kind[:, 0]).astype(np.uint8)


def plain_scanner(model: Model, duration: float, batch: int, devices: list[jax.Device]) -> Rival:
    """Gives regimes for columns that hold R0. Like the scan, it has a thread for each of `devices`."""
    system = system_of(model)

    def tails(given: dict[str, Scalar]) -> jax.Array:
        values = given | dict(system.constants) | {model.transmission: 1.0}
        guess = system.guess(Values(values))
        rest, slope = jax.jvp(
            lambda x: system.rates(x, th.LEVEL_FLOOR, Values(values))[0],
            (guess,),
            (jax.tree.map(jnp.ones_like, guess),),
        )
        free = jax.tree.map(lambda x, f, df: x - f / df, guess, rest, slope)
        p = Values(values | {model.transmission: given["R0"] / system.r0(free, Values(values))})
        population = system.population(free, p)

        def field(t: object, y: tuple[Vector, Scalar], _: object) -> tuple[Vector, Scalar]:
            return system.rates(y[0], jnp.maximum(jnp.exp(y[1]), th.LEVEL_FLOOR), p)

        def one(start: jax.Array) -> jax.Array:
            solution: diffrax.Solution = diffrax.diffeqsolve(
                diffrax.ODETerm(field),
                diffrax.Tsit5(),
                0.0,
                duration,
                None,
                (jax.tree.map(lambda x: start[0] * x, free), jnp.log(start[1] * population)),
                saveat=diffrax.SaveAt(ts=jnp.asarray(TAIL * duration), fn=lambda t, y, _: y[1]),
                stepsize_controller=diffrax.PIDController(TOLERANCE, TOLERANCE),
                max_steps=PLAIN_STEPS,
                throw=False,
            )
            return jnp.asarray(solution.ys) - jnp.log(population)

        return jax.vmap(one)(jnp.array(STARTS))

    kernel = jax.jit(jax.vmap(tails))

    def regimes(columns: Columns) -> Regimes:
        count = len(columns["R0"])
        table = {name: np.broadcast_to(value, count) for name, value in (model.defaults | columns).items()}

        def part(number: int) -> Regimes:
            given = {
                name: np.resize(column[number * batch :][:batch], batch) for name, column in table.items()
            }
            with jax_settings(), np.errstate(invalid="ignore"):
                return regime_from_tails(
                    np.asarray(kernel(jax.device_put(given, devices[number % len(devices)])))
                )

        with ThreadPoolExecutor(len(devices)) as pool:
            return np.concatenate(list(pool.map(part, range(-(-count // batch)))))[:count]

    return regimes
