"""A peer: heyoka's batch Taylor integrator, on the runs of the obvious scanners."""

import copy
import operator
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import heyoka
import jax
import numpy as np

from experiments.benchmark.fixed_time import MOST_STEPS, Integrator
from scanner.arrays import Columns, Floats
from scanner.checks.baseline import PLAIN_STEPS, STARTS, TAIL, TOLERANCE, Regimes, Rival, regime_from_tails
from scanner.coordinates.log_system import LogSystem
from scanner.inputs.model.built_in import built_in
from scanner.models.values import Values
from scanner.numerics.jaxprs import flatten
from scanner.numerics.platforms import jax_settings

NAMES = ("A", "beta", "d", "alpha", "epsilon", "mu0", "mu1", "b")
Equations = list[tuple[heyoka.expression, heyoka.expression]]
OPERATIONS: dict[str, Callable[..., heyoka.expression]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg")},
    "div": operator.truediv,
    "cos": heyoka.cos,
    "convert_element_type": lambda value: value,
}


def in_logarithms(system: LogSystem) -> Equations:
    """Of a model whose formulas need only the `OPERATIONS`."""
    model, z = system.model, heyoka.make_vars(*system.names)

    def rates(y: tuple[jax.Array, ...], p: tuple[jax.Array, ...], t: jax.Array) -> tuple[jax.Array, ...]:
        return system.each_rate(y, Values(dict(zip(model.parameters, p, strict=True)) | {model.clock: t}))

    y, p = list(map(heyoka.exp, z)), [heyoka.par[index] for index in range(len(model.parameters))]
    with jax_settings():
        graph = flatten(jax.make_jaxpr(rates)((1.0,) * len(y), (1.0,) * len(p), 1.0))
    known = dict(zip(graph.inputs, [*y, *p, heyoka.time], strict=True))
    for step in graph.operations:
        operands = (known[s] if s in known else heyoka.expression(float(s.value)) for s in step.inputs)
        known[step.outputs[0]] = OPERATIONS[step.name](*operands)
    return [(own, known[slot] / amount) for own, slot, amount in zip(z, graph.outputs, y, strict=True)]


def taylor_integrator(equations: Equations, width: int, most_steps: int = MOST_STEPS) -> Integrator:
    """`width` runs share each vector instruction. What an integration does not reach is NaN."""
    first = np.ones((len(equations), width))
    prototype = heyoka.taylor_adaptive_batch(equations, first, tol=TOLERANCE, fast_math=True)
    own = threading.local()

    def integrate(parameters: Floats, starts: Floats, times: Floats) -> Floats:
        if not hasattr(own, "integrator"):
            own.integrator = copy.copy(prototype)
        integrator, result = own.integrator, np.empty((len(starts), len(times), len(equations)))
        grid = np.repeat(np.append(0, times)[:, None], width, axis=1)
        for rows in np.resize(np.arange(len(starts)), (-(-len(starts) // width), width)):
            integrator.set_time(0.0)
            integrator.pars[:], integrator.state[:] = (
                parameters[rows].T[: len(integrator.pars)],
                starts[rows].T,
            )
            result[rows] = integrator.propagate_grid(grid, max_steps=most_steps)[-1][1:].transpose(2, 0, 1)
        return result

    return integrate


def taylor_scanner(duration: float, width: int, threads: int) -> Rival:
    """For the saturated model, like `plain_scanner`."""
    S, u = heyoka.make_vars("S", "u")
    A, beta, d, alpha, epsilon, mu0, mu1, b = (heyoka.par[index] for index in range(len(NAMES)))
    I = heyoka.exp(u)
    contact = beta * S / (1.0 + alpha * I)
    equations = [(S, A - d * S - contact * I), (u, contact - (d + epsilon + mu0) - (mu1 - mu0) * b / (b + I))]
    integrate = taylor_integrator(equations, width, PLAIN_STEPS)

    def regimes(columns: Columns) -> Regimes:
        count = len(columns["R0"])
        p: Columns = {
            name: np.broadcast_to(value, count)
            for name, value in (built_in("saturated").defaults | columns).items()
        }
        population = p["A"] / p["d"]
        p["beta"] = p["R0"] * (p["d"] + p["epsilon"] + p["mu1"]) / population
        # A point's runs stand side by side, so that lanes take like numbers of steps.
        point, start = np.divmod(np.arange(count * len(STARTS)), len(STARTS))
        parameters = np.column_stack([p[name][point] for name in NAMES])
        states = np.array(STARTS)[start] * population[point, None]
        states[:, 1] = np.log(states[:, 1])
        with ThreadPoolExecutor(threads) as pool:
            parts = np.array_split(np.arange(len(point)), 8 * threads)
            tails = pool.map(lambda rows: integrate(parameters[rows], states[rows], TAIL * duration), parts)
            tail = np.concatenate(list(tails))[..., 1] - np.log(population[point, None])
        return regime_from_tails(tail.reshape(count, len(STARTS), -1))

    return regimes
