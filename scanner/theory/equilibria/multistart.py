"""Newton's method from many starts, with each set of strains and hosts absent in turn."""

from itertools import islice, product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner.arrays import Floats, Integers, Mask
from scanner.backends.rows import map_rows
from scanner.coordinates.cells import CellSystem
from scanner.coordinates.log_system import LogSystem
from scanner.models.values import Values
from scanner.numerics.matrices import equilibrated_inverse, times
from scanner.numerics.matrices import product as product_of
from scanner.numerics.tables import weighted
from scanner.numerics.types import Flag, Matrix, Row, Scalar
from scanner.theory.columns import Parameters

ITERATIONS, SETTLING, MOST_FACES = 70, 4, 64
HOST_SCALES = (1e-2, 1.0, 1e4, 1e9)
NO_HOSTS, NO_INFECTED = 1e-110, 1e-140  # stand for zero, where S*I/N and I^p have no derivative
NEGLIGIBLE = 1e-30


class Attempts(NamedTuple):
    """For each point and start. `matrix` is the Jacobian at the amounts `y`."""

    y: Floats
    matrix: Floats
    is_found: Mask


class Multistart(NamedTuple):
    """At the points with these parameters. Each start is a row of one compiled function."""

    logs: LogSystem
    identity: str | None
    own: Parameters

    def hosts(self) -> Attempts:
        """The states without infection, from few hosts and from many."""
        faces = np.unique(_faces(self.logs) | self.logs.diseased, axis=0)
        scales, damping, absent = map(np.array, zip(*product(HOST_SCALES, (0.0, 1.0), faces), strict=True))
        return self._from(np.where(self.logs.bounded, 0.5, scales[:, None]), absent, damping)

    def scattered(self, hosts: Attempts, draw: int) -> Attempts:
        """Each `draw` gives other starts."""
        logs, healthy = self.logs, np.where(hosts.is_found[..., None], hosts.y, 0).max(axis=1)
        size = healthy.max(axis=1)
        for total in logs.structure.totals:
            size = np.maximum(size, total.size(Values(self.own)))
        typical = np.where(healthy > NEGLIGIBLE, healthy, np.where(size > NEGLIGIBLE, size, 1)[:, None])

        absent, random = _faces(logs), np.random.default_rng(0)
        shares = np.mod(random.uniform(size=absent.shape) + draw * random.uniform(size=absent.shape), 1)
        if isinstance(logs, CellSystem):  # draws of their own would average out over many cells
            owners = [logs.model.owners[cell] for cell in logs.names]
            is_together = np.arange(len(absent))[:, None] % 6 < 4
            shares = np.where(is_together, shares[:, [*map(owners.index, owners)]], shares)
        starts = typical[:, None] * np.exp(-np.where(logs.diseased, 12, 4) * shares**2)
        return self._from(np.where(logs.bounded, shares, starts), absent, np.arange(len(absent)) % 2)

    def near(self, guesses: Floats) -> Attempts:
        """What is empty in a guess stays empty."""
        return self._from(guesses, guesses <= 0, np.zeros(guesses.shape[1]))

    def _from(self, starts: Floats, absent: Mask, damping: Floats | Integers) -> Attempts:
        shape, n = (len(next(iter(self.own.values()))), len(damping)), len(self.logs.names)
        values = np.column_stack([self.own[name] for name in self.logs.model.parameters]).repeat(shape[1], 0)
        rows = (np.broadcast_to(each, (*shape, n)).reshape(-1, n) for each in (starts, absent))
        found = map_rows(_newton, self.logs, self.identity, values, *rows, np.tile(damping, shape[0]))
        return Attempts._make(each.reshape(*shape, *each.shape[1:]) for each in found)


def surplus(logs: LogSystem, totals: Row, y: Row) -> Row:
    """For each compartment, the share by which the totals that it belongs to exceed their sizes."""
    return logs.for_members(weighted(logs.weights, y) / totals - 1) if len(totals) else 0 * y


def _faces(logs: LogSystem) -> Mask:
    """For each start, the compartments that are held empty."""
    choices = islice(product((False, True), repeat=len(logs.families)), MOST_FACES)
    faces = np.unique([logs.families[list(gone)].any(axis=0) for gone in choices], axis=0)
    is_infected = (logs.infected & ~faces).any(axis=1)
    return np.repeat(faces, np.where(faces.any(axis=1), np.where(is_infected, 6, 2), 12), axis=0)


def _newton(logs: LogSystem, values: Row, start: Row, held: Row, damping: Scalar) -> tuple[Row, Matrix, Flag]:
    """With damping the first steps are implicit Euler steps, which lead towards what is stable."""
    p, absent = Values(dict(zip(logs.model.parameters, values, strict=True))), held > 0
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
    return y, matrix, (size < 1e-7) & (is_at_rest & is_feasible).all() & jnp.isfinite(matrix).all()
