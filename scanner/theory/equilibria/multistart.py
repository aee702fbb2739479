"""Newton's method from many starts, with each set of strains and hosts absent in turn, for one point."""

from itertools import islice, product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from scanner.arrays import Mask
from scanner.coordinates.cells import CellSystem
from scanner.coordinates.log_system import LogSystem
from scanner.models.values import Values
from scanner.numerics.matrices import equilibrated_inverse, times
from scanner.numerics.matrices import product as product_of
from scanner.numerics.tables import weighted
from scanner.numerics.types import Flag, Matrix, Row, Scalar

ITERATIONS, SETTLING, MOST_FACES = 70, 4, 64
HOST_SCALES = (1e-2, 1.0, 1e4, 1e9)
NO_HOSTS, NO_INFECTED = 1e-110, 1e-140  # stand for zero, where S*I/N and I^p have no derivative
NEGLIGIBLE = 1e-30


class Attempts(NamedTuple):
    """`matrix` is the Jacobian at the amounts `y`."""

    y: Float[Array, "*starts n"]
    matrix: Float[Array, "*starts n n"]
    is_found: Flag


def find_hosts(logs: LogSystem, values: dict[str, Scalar]) -> Attempts:
    """The states without infection, from few hosts and from many."""
    faces = np.unique(_faces(logs) | logs.diseased, axis=0)
    scales, damping, absent = map(np.array, zip(*product(HOST_SCALES, (0.0, 1.0), faces), strict=True))
    starts = np.where(logs.bounded, 0.5, scales[:, None])
    return jax.lax.map(lambda start: _newton(logs, Values(values), *start), (starts, absent, damping))


def find_roots(logs: LogSystem, values: dict[str, Scalar], draw: Scalar) -> Attempts:
    """Each whole number `draw` gives other starts."""
    p, hosts = Values(values), find_hosts(logs, values)
    healthy = jnp.where(hosts.is_found[:, None], hosts.y, 0).max(axis=0)
    size = jnp.concatenate([healthy, logs.totals(p)]).max()
    size = jnp.where(size > NEGLIGIBLE, size, 1)
    typical = jnp.where(healthy > NEGLIGIBLE, healthy, size)

    absent = _faces(logs)
    random = np.random.default_rng(0)
    shares = jnp.mod(random.uniform(size=absent.shape) + draw * random.uniform(size=absent.shape), 1)
    if isinstance(logs, CellSystem):  # draws of their own would average out over many cells
        owners = [logs.model.owners[cell] for cell in logs.names]
        is_together = np.arange(len(absent))[:, None] % 6 < 4
        shares = jnp.where(is_together, shares[:, np.array([*map(owners.index, owners)])], shares)
    starts = typical * jnp.exp(-np.where(logs.diseased, 12, 4) * shares**2)
    starts = jnp.where(logs.bounded, shares, starts)
    damping = (np.arange(len(absent)) % 2).astype(float)
    found = jax.lax.map(lambda start: _newton(logs, p, *start), (starts, absent, damping))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), hosts, found)


def find_roots_near(logs: LogSystem, values: dict[str, Scalar], guesses: Matrix) -> Attempts:
    """What is empty in a guess stays empty."""
    return jax.lax.map(lambda y: _newton(logs, Values(values), y, y <= 0, 0.0), guesses)


def surplus(logs: LogSystem, totals: Row, y: Row) -> Row:
    """For each compartment, the share by which the totals that it belongs to exceed their sizes."""
    return logs.for_members(weighted(logs.weights, y) / totals - 1) if len(totals) else 0 * y


def _faces(logs: LogSystem) -> Mask:
    """For each start, the compartments that are held empty."""
    choices = islice(product((False, True), repeat=len(logs.families)), MOST_FACES)
    faces = np.unique([logs.families[list(gone)].any(axis=0) for gone in choices], axis=0)
    is_infected = (logs.infected & ~faces).any(axis=1)
    return np.repeat(faces, np.where(faces.any(axis=1), np.where(is_infected, 6, 2), 12), axis=0)


def _newton(
    logs: LogSystem, p: Values, start: Row, absent: Mask | Array, damping: Scalar | float
) -> Attempts:
    """With damping the first steps are implicit Euler steps, which lead towards what is stable."""
    totals, n, has_cells = logs.totals(p), len(start), isinstance(logs, CellSystem)
    # Dividing a siphon's rates by its total removes the root at which it is empty.
    companions = logs.siphons[logs.siphons.argmax(axis=0)] & logs.siphons.T.any(axis=1, keepdims=True)
    start = jnp.where(absent, np.where(logs.diseased, NO_INFECTED, NO_HOSTS), start)

    def on_total(start: Row, law: tuple[Row, Scalar]) -> tuple[Row, None]:
        return start * jnp.where((law[0] > 0) & ~absent, law[1] / (law[0] * start).sum(), 1), None

    start = jax.lax.scan(on_total, start, (jnp.asarray(logs.weights), totals))[0] if len(totals) else start
    rate = jnp.abs(jnp.diagonal(jax.jacfwd(lambda y: logs.rates(y, p))(start)) * ~absent).max()
    rate = jnp.where(rate > NEGLIGIBLE, rate, 1)  # without infection, nothing moves in an SIS model

    def flow(y: Row) -> Row:
        """Each conserved total is pulled to its size, so that equilibria are isolated."""
        return logs.rates(y, p) - rate * y * surplus(logs, totals, y)

    def densely(y: Row, growth: Row, shift: Scalar, held: Array) -> Row:
        matrix: Matrix = jax.jacfwd(flow)(y) * y / y[:, None] - shift * jnp.eye(n)
        matrix -= growth[:, None] * companions * y / ((companions * y).sum(axis=1, keepdims=True) + 1e-300)
        matrix = jnp.where(held[:, None] | held, jnp.eye(n), matrix)
        return -(equilibrated_inverse(matrix)[0] * growth).sum(axis=1)

    def in_blocks(y: Row, growth: Row, shift: Scalar, held: Array) -> Row:
        """The same step, with each siphon's term by Woodbury's formula. `flow` alone decides on a root."""
        response = logs.jacobian((y,), p, is_relative=True)
        response = logs.pulled(response, y, p, rate) if len(totals) else response
        matrix = response.scaled(1 / y).with_diagonal(-shift - rate * surplus(logs, totals, y))
        factors = matrix.without(held, -rate).factorised()
        is_own = (logs.siphons.argmax(axis=0) == np.arange(len(logs.siphons))[:, None]) & logs.siphons
        plain, responses = factors.solve(growth), jax.lax.map(factors.solve, is_own * growth)
        shares = logs.siphons * ~held * y / ((logs.siphons * y).sum(axis=1, keepdims=True) + 1e-300)
        small = equilibrated_inverse(jnp.eye(len(shares)) - product_of(shares, responses.T))[0]
        return -plain - times(responses.T, times(small, times(shares, plain)))

    def improve(carry: tuple[Row, Scalar, Scalar]) -> tuple[Row, Scalar, Scalar]:
        y, count, _ = carry
        growth = flow(y) / y
        shift = jnp.where(count < 30, damping * rate * 0.6**count, 0)
        # Many groups seldom all start near a root, so at first the hosts alone adjust to the infected.
        is_early = (count < SETTLING) & has_cells
        held, shift = (is_early & logs.diseased) | absent, jnp.where(is_early, 1e-6 * rate, shift)
        change = (in_blocks if has_cells else densely)(y, jnp.where(held, 0, growth), shift, held)
        factor = jnp.where(jnp.abs(change + 1) < 1e-3, 1e-4, (1 + change).clip(0.05, 100))
        is_empty = (y < NEGLIGIBLE * 1e-3) & (y * factor < NEGLIGIBLE * 1e-3)
        size = jnp.abs(jnp.where(is_empty, 0, change)).max() + (shift > 0)
        return jnp.where(absent, y, jnp.maximum(y * factor, NEGLIGIBLE**2)), count + 1, size

    y, _, size = jax.lax.while_loop(
        lambda carry: (carry[1] < ITERATIONS) & (carry[2] > 1e-11),
        improve,
        (start, jnp.zeros(()), jnp.ones(())),
    )
    matrix = jax.jacfwd(flow)(y)
    is_at_rest = jnp.abs(flow(y)) <= 1e-9 * (jnp.abs(matrix) * y).sum(axis=1) + NEGLIGIBLE
    has_totals = (jnp.abs((logs.weights * y).sum(axis=1) / totals - 1) < 1e-6).all()
    is_feasible = ~(logs.bounded & (y > 1 + 1e-9)) & has_totals
    return Attempts(y, matrix, (size < 1e-7) & (is_at_rest & is_feasible).all() & jnp.isfinite(matrix).all())
