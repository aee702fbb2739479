"""A peer: heyoka's batch Taylor integrator on the plain scanner's runs, for the saturated model."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor

import heyoka
import numpy as np

from scanner.arrays import Columns, Floats
from scanner.checks.baseline import STARTS, TAIL, TOLERANCE, Regimes, Rival, regime_from_tails
from scanner.inputs.model.built_in import built_in

NAMES = ("A", "beta", "d", "alpha", "epsilon", "mu0", "mu1", "b")


def taylor_scanner(duration: float, width: int, threads: int) -> Rival:
    """`width` runs share each vector instruction."""
    S, u = heyoka.make_vars("S", "u")
    A, beta, d, alpha, epsilon, mu0, mu1, b = (heyoka.par[index] for index in range(len(NAMES)))
    I = heyoka.exp(u)
    contact = beta * S / (1.0 + alpha * I)
    equations = [(S, A - d * S - contact * I), (u, contact - (d + epsilon + mu0) - (mu1 - mu0) * b / (b + I))]
    prototype = heyoka.taylor_adaptive_batch(equations, np.ones((2, width)), tol=TOLERANCE, fast_math=True)
    grid = np.repeat(np.concatenate([[0], TAIL * duration])[:, None], width, axis=1)
    own = threading.local()

    def tails(parameters: Floats, starts: Floats) -> Floats:
        if not hasattr(own, "integrator"):
            own.integrator = copy.copy(prototype)
        integrator, result = own.integrator, np.empty((len(TAIL), parameters.shape[1]))
        for first in range(0, parameters.shape[1], width):
            lanes = slice(first, first + width)
            integrator.set_time(0.0)
            integrator.pars[:], integrator.state[:] = parameters[:, lanes], starts[:, lanes]
            result[:, lanes] = integrator.propagate_grid(grid, max_steps=20_000)[-1][1:, 1]
        return result

    def regimes(columns: Columns) -> Regimes:
        count = len(columns["R0"])
        p: Columns = {
            name: np.broadcast_to(value, count)
            for name, value in (built_in("saturated").defaults | columns).items()
        }
        population = p["A"] / p["d"]
        p["beta"] = p["R0"] * (p["d"] + p["epsilon"] + p["mu1"]) / population
        # A point's runs stand side by side, so that lanes take like numbers of steps.
        runs = -(-count * len(STARTS) // (8 * threads * width)) * 8 * threads * width
        point, start = np.divmod(np.arange(runs) % (count * len(STARTS)), len(STARTS))
        parameters = np.stack([p[name][point] for name in NAMES])
        states = np.array(STARTS)[start].T * population[point]
        states[1] = np.log(states[1])
        with ThreadPoolExecutor(threads) as pool:
            parts = pool.map(
                tails, np.split(parameters, 8 * threads, axis=1), np.split(states, 8 * threads, axis=1)
            )
            tail = (np.concatenate(list(parts), axis=1) - np.log(population[point])).T
        return regime_from_tails(tail[: count * len(STARTS)].reshape(count, len(STARTS), -1))

    return regimes
