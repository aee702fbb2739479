"""Equilibria as points of a continuation, and the field linearised at them.

A state is the logarithms z of the amounts, or of the odds of a share, so that a small compartment keeps its
digits. It lies on a face: some compartments are held empty, or full. The Jacobian is that of the amounts, in
units of dy/dz. Its block among the held compartments says whether they can invade.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from scanner.arrays import Complex, Floats, Integers, Mask
from scanner.coordinates.log_system import LogSystem
from scanner.models.values import Values
from scanner.numerics.kinks import switches_of
from scanner.numerics.types import Row
from scanner.theory.curves.general.atlas import Atlas
from scanner.theory.derivatives import derivatives
from scanner.theory.equilibria.contract import FieldAtEquilibria
from scanner.theory.equilibria.multistart import surplus
from scanner.theory.equilibria.searched import RestPoints

# These stand for zero, where S*I/N and I^p have no derivative. Their eighth powers are still numbers.
NO_HOSTS, NO_INFECTED = 1e-35, 1e-55
E_FOLDS = 10.0  # of every amount in a unit of length, which then weighs as much as a side of the square
DIFFERENCE = 1e-6  # in the square, for the parameters alone
MOST_ENTRIES = 2**19  # of the Jacobians of one call


class Role(IntEnum):
    """Of a compartment on a face. An invader is present, but pinned at a vanishing amount."""

    present = 0
    invader = 1
    empty = 2
    full = 3


@dataclass(frozen=True)
class Rates:
    """Of the amounts, which the parameters and the pull on totals follow. The switches follow the rates."""

    logs: LogSystem

    def __call__(self, state: Row, _: tuple[()]) -> Row:
        logs, n = self.logs, len(self.logs.names)
        y, values = state[:n], dict(zip(logs.model.parameters, state[n:-1], strict=True))
        flow = logs.rates(y, Values(values)) - state[-1] * y * surplus(logs, logs.totals(Values(values)), y)
        switches = switches_of(lambda values, y: logs.rates(y, Values(values)), values, y)
        return jnp.concatenate([flow, *map(jnp.ravel, switches)])


class Linear(NamedTuple):
    """Gradients have the place and then z along their last axis.

    Attributes:
        growth, response: dz/dt; and the derivative of dy/dt, over dy/dz.
        bend: The derivative of the logarithm of dy/dz.
        switch, switch_gradient: Of each kink, scaled so that the first is the distance from it.
        second: For each vector given, the derivative along it of the `response`, in fixed units.
        rate: About the fastest.
    """

    growth: Floats
    response: Floats
    bend: Floats
    is_held: Mask
    switch: Floats
    switch_gradient: Floats
    second: Floats
    rate: Floats

    @property
    def matrix(self) -> Floats:
        return self.response[:, :, 2:]

    def among(self, is_kept: Mask) -> Floats:
        """The matrix among some compartments. Each of the others only decays, and fast."""
        decay = -2 * self.rate[:, None, None] * np.eye(is_kept.shape[1])
        return np.where(is_kept[:, :, None] & is_kept[:, None], self.matrix, decay)

    def eigenvalues(self, is_kept: Mask) -> Complex:
        """Of that matrix, over the `rate`."""
        (used,) = np.nonzero(is_kept.any(axis=0))
        block = np.nan_to_num(self.among(is_kept)[:, used][:, :, used] / self.rate[:, None, None])
        return np.linalg.eigvals(block) + 0j

    def invasion(self) -> Floats:
        """The fastest growth among the held compartments, over the `rate`."""
        return self.eigenvalues(self.is_held).real.max(axis=1, initial=-1)


class Steady:
    """A row has the place, z, any further unknowns, and then labels, which no step changes.

    The labels are the square, a `choice` of an axis or a switch, the side of each switch, and the roles.
    """

    def __init__(self, atlas: Atlas, found: RestPoints) -> None:
        self.atlas, self.logs, self.identity = atlas, atlas.theory.logs, atlas.theory.system.identity
        self.n = n = len(self.logs.names)
        self.weights = np.r_[1, 1, np.full(n, 1 / (E_FOLDS * np.sqrt(n)))]
        sizes = np.abs(found.eigenvalues[np.abs(found.eigenvalues) > 0])
        self.pull = float(np.median(sizes)) if len(sizes) else 1.0
        most = found.y.max(axis=1, initial=0)
        self.size = float(np.median(np.log(most[most > 0]))) if most.any() else 0.0  # a typical z
        sample = np.r_[np.ones(n), list(atlas.model.defaults.values()), 0][None]
        field = FieldAtEquilibria(Rates(self.logs), self.identity, sample, (), sample[:, :n])
        kinks = derivatives(field, sample[:, None])[0].shape[2] - n
        self.z, self.roles, self.sides = slice(2, 2 + n), slice(-n, None), slice(-n - kinks, -n)
        self.choice, self.square = -n - kinks - 1, -n - kinks - 2
        self.labels = slice(self.square, None)

    def rows(self, places: Floats, y: Floats, square: Integers | int = 0) -> Floats:
        """For these amounts, which are zero where they are empty."""
        rows, bounded = np.zeros((len(y), 2 + self.n - self.square)), self.logs.bounded
        roles = np.select([y <= 0, bounded & (y > 1 - 1e-9)], [Role.empty, Role.full], Role.present)
        rows[:, :2], rows[:, self.square], rows[:, self.roles] = places, square, roles
        rows[:, self.z] = np.where(roles == Role.present, np.log(y / (1 - y * bounded)), 0)
        return rows

    def extended(self, rows: Floats, *unknowns: Floats) -> Floats:
        """With these further unknowns in place of any that the rows have."""
        return np.column_stack([rows[:, : self.z.stop], *unknowns, rows[:, self.labels]])

    def amounts(self, rows: Floats) -> tuple[Floats, Floats]:
        """y and dy/dz. What is held full moves downwards."""
        roles, odds = rows[:, self.roles], np.exp(rows[:, self.z])
        room = np.where(self.logs.bounded, 1 / (1 + odds), 1)
        none = np.where(self.logs.diseased, NO_INFECTED, NO_HOSTS)
        cases = [roles == Role.empty, roles == Role.full]
        return np.select(cases, [none, 1], odds * room), np.select(cases, [none, -none], odds * room**2)

    def filled(self, rows: Floats) -> Floats:
        """The amounts, with zero for what only stands for it."""
        return self.amounts(rows)[0] * np.isin(rows[:, self.roles], (Role.present, Role.full))

    def level(self, rows: Floats) -> Floats:
        return self.filled(rows) @ self.logs.level_weights

    def values(self, rows: Floats) -> dict[str, Floats]:
        return self.atlas.values(rows[:, :2], rows[:, self.square].astype(int))

    def field(self, rows: Floats) -> FieldAtEquilibria:
        return self._field(rows, np.column_stack([*self.values(rows).values()]))

    def _field(self, rows: Floats, parameters: Floats) -> FieldAtEquilibria:
        y, scale = self.amounts(rows)
        state = np.column_stack([y, parameters, np.full(len(y), self.pull)])
        return FieldAtEquilibria(Rates(self.logs), self.identity, state, (), scale)

    def linear(self, rows: Floats, *vectors: Floats) -> Linear:
        count, n = len(rows), self.n
        # The differences lead inwards, since a parameter may have no meaning beyond an edge.
        steps = np.where(rows[:, :2] > 0.5, -DIFFERENCE, DIFFERENCE)
        stencil = rows[:, None, :2] + steps[:, None] * np.array([[0, 0], [1, 0], [0, 1], [2, 0], [0, 2]])
        values = self.atlas.values(stencil.reshape(-1, 2), rows[:, self.square].astype(int).repeat(5))
        table = np.column_stack([*values.values()]).reshape(count, 5, len(values))
        field, changes = self._field(rows, table[:, 0]), table[:, 1:] - table[:, :1]
        directions = np.zeros((count, 2 + n, field.state.shape[1]))
        directions[:, :2, n:-1] = (4 * changes[:, :2] - changes[:, 2:]) / (2 * steps[:, :, None])
        directions[:, 2:, :n] = field.scale[:, None] * np.eye(n)
        found = [derivatives(field, directions, (field.scale * each)[:, None]) for each in vectors]
        rates, first, *_ = found[0] if found else derivatives(field, directions)
        rates, first, scale = rates[:, 0], first.swapaxes(1, 2), field.scale[:, :, None]
        second = np.array([each[2].swapaxes(1, 2)[:, :n] / scale for each in found])
        response = first[:, :n] / scale
        steepness = np.sqrt(((first[:, n:] / self.weights) ** 2).sum(axis=2))
        return Linear(
            rates[:, :n] / field.scale,
            response,
            1 - 2 * field.state[:, :n] * self.logs.bounded,
            rows[:, self.roles] >= Role.empty,
            np.nan_to_num(rates[:, n:] / steepness, nan=np.inf),
            np.nan_to_num(first[:, n:] / steepness[..., None]),
            second.reshape(len(found), count, n, 2 + n).swapaxes(0, 1),
            np.abs(np.diagonal(response, 2, 1, 2)).max(axis=1, initial=self.pull),
        )

    def parts(self, count: int) -> list[slice]:
        """Of so many rows, a few at a time, so that the Jacobians of a large model fit in memory."""
        size = MOST_ENTRIES // (2 + self.n) ** 2 + 1
        return [slice(start, start + size) for start in range(0, max(count, 1), size)]

    def in_columns(self, function: Callable[[Floats], Floats], rows: Floats) -> Floats:
        return np.vstack([np.column_stack([function(rows[part])]) for part in self.parts(len(rows))])
