"""The obvious scanner, as a yardstick: `vmap(diffeqsolve)` to a fixed time, and a look at the tail of I."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from scanner.checks.reference import Columns
from scanner.models.contract import Model, Values
from scanner.models.system import level_floor, system_of
from scanner.numerics.settings import jax_settings
from scanner.regimes import Regime

TOLERANCE = 1e-6
STARTS = (
    (1.0, 1e-6),
    (0.9, 1e-3),
    (0.5, 1e-1),
)  # S and I, as shares of the disease-free S and of the population
TAIL = np.linspace(0.8, 1, 32)  # of the duration


def regime_from_tails(u: NDArray[np.float64]) -> NDArray[np.uint8]:
    """`u` is ln(I/population), by point, start and time."""
    high, spread = u.max(axis=-1), np.ptp(u, axis=-1)
    kind = np.select(
        [high < np.log(1e-9), spread < 1e-2], [Regime.extinction, Regime.endemic], Regime.periodic
    )
    is_mixed = (kind != kind[:, :1]).any(axis=1)
    return np.where(is_mixed, Regime.bistable, kind[:, 0]).astype(np.uint8)


def plain_scanner(model: Model, duration: float, batch: int, devices: list[Any]) -> Callable[[Columns], Any]:
    """Gives regimes for columns that hold R0. Like the scan, it has a thread for each of `devices`."""
    with jax_settings():
        system = system_of(model)

    def tails(given: dict[str, Any]) -> Any:
        values = given | dict(system.constants) | {model.transmission: 1.0}
        guess = system.guess(Values(values))
        rest, slope = jax.jvp(
            lambda x: system.rates(x, level_floor("float64"), Values(values))[0],
            (guess,),
            (jax.tree.map(jnp.ones_like, guess),),
        )
        free = jax.tree.map(lambda x, f, df: x - f / df, guess, rest, slope)
        p = Values(values | {model.transmission: given["R0"] / system.r0(free, Values(values))})
        population = system.population(free, p)

        def field(t: Any, y: Any, _: Any) -> Any:
            return system.rates(y[0], jnp.maximum(jnp.exp(y[1]), level_floor("float64")), p)

        def one(start: Any) -> Any:
            solution: Any = diffrax.diffeqsolve(
                diffrax.ODETerm(field),
                diffrax.Tsit5(),
                0.0,
                duration,
                None,
                (jax.tree.map(lambda x: start[0] * x, free), jnp.log(start[1] * population)),
                saveat=diffrax.SaveAt(ts=jnp.asarray(TAIL * duration), fn=lambda t, y, _: y[1]),
                stepsize_controller=diffrax.PIDController(TOLERANCE, TOLERANCE),
                max_steps=20_000,
                throw=False,
            )
            return solution.ys - jnp.log(population)

        return jax.vmap(one)(jnp.array(STARTS))

    kernel = jax.jit(jax.vmap(tails))

    def regimes(columns: Columns) -> Any:
        count = len(columns["R0"])
        table = {name: np.broadcast_to(value, count) for name, value in (model.defaults | columns).items()}

        def part(number: int) -> Any:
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
