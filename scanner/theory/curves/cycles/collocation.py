"""A closed orbit by collocation at Gauss's points, as in AUTO (Doedel, Keller and Kernévez 1991).

The equations are implicit, so a stiff model costs no more, and they hold a cycle that repels as well as any.

A point has its place; some features, in which steps are measured; labels; the logarithms of the widths
of its intervals; and their table, in units of the scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu
from scipy.special import logsumexp

from scanner.arrays import Complex, Floats, Integers, Mask
from scanner.backends.rows import Velocity
from scanner.coordinates.logarithms import LogField
from scanner.numerics.kinks import switches_of
from scanner.numerics.platforms import jax_settings
from scanner.numerics.types import Row
from scanner.theory.columns import Parameters
from scanner.theory.curves.cycles.profile import DEGREE, POWERS, TABLEAU, TO_END, Profile, through
from scanner.theory.curves.defining import solutions
from scanner.theory.curves.polylines import square_to, unit_vectors
from scanner.theory.derivatives import derivatives
from scanner.theory.equilibria.contract import EquilibriumTheory, FieldAtEquilibria
from scanner.theory.orbits.flows import Flows, moved

# The features are the logarithms of the root mean square about the mean, of the period, and of the mean
# amounts; and under forcing the first harmonic, since an orbit may fold by a change of its phase alone.
AMPLITUDE, PERIOD, MEAN, MEASURED = 2, 3, 4, slice(7)
OF_PROFILE = [AMPLITUDE, MEAN, 5, 6]
# The labels: how the measured coordinates change along a branch, the heading of its line, and its tests.
FAMILY, ACROSS, TESTS, PROFILE = slice(7, 14), slice(14, 16), slice(16, 20), 20
HARMONIC = 3.0  # the weight of the first harmonic
DIFFERENCE = 1e-7  # in the square
FORCED_AMPLITUDE = 0.3  # is added under forcing, where an orbit passes through no amplitude unharmed


@dataclass(frozen=True)
class WithSwitches:
    velocity: Velocity

    def __call__(self, state: Row, values: PyTree) -> Row:
        switches = switches_of(lambda values, state: self.velocity(state, values), values, state)
        return jnp.concatenate([self.velocity(state, values), *map(jnp.ravel, switches)])


class Changes(NamedTuple):
    """Of a point, by the linearised equations, with the place moving across.

    Attributes:
        closing: Closes the orbit, and leaves it where it is on its branch.
        family: Leads along that branch.
        beside: Leads to the branches beside it.
        transitions: How each interval maps a small change of the state, but for a shift along the orbit.
    """

    closing: Floats
    family: Floats
    beside: Floats
    transitions: Floats

    def multipliers(self) -> Complex:
        """The small are lost in rounding if one is huge."""
        product = self.transitions
        while len(product) > 1:
            product = np.concatenate([product[1::2] @ product[:-1:2], product[len(product) // 2 * 2 :]])
        return np.linalg.eigvals(np.nan_to_num(product[0]).clip(-1e150, 1e150)) + 0j


@dataclass(frozen=True, eq=False)
class Collocation:
    """
    Attributes:
        values: At places of the square.
        flows: With one row.
        rest: The state, where `is_kept` leaves out a compartment that takes no part.
        laps: Forcing periods, or peaks.
    """

    theory: EquilibriumTheory
    values: Callable[[Floats], Parameters]
    flows: Flows
    is_kept: Mask
    rest: Floats
    laps: int
    intervals: int

    @cached_property
    def scale(self) -> Floats:
        return self.flows.scale[0, self.is_kept]

    @cached_property
    def floor(self) -> Floats:
        """Minus infinity for a coordinate that is no logarithm."""
        return self.flows.floor[0, self.is_kept]

    def logarithms(self, states: Floats) -> Floats:
        """Of the amounts, where a coordinate is that of odds."""
        logs = self.flows.dynamics.logs
        return states - np.logaddexp(0, states) * logs.bounded[self.is_kept] if logs else states

    def log_levels(self, point: Floats) -> Floats:
        """At each entry of its table."""
        logs, logarithms = self.flows.dynamics.logs, self.logarithms(self.profile(point).table)
        weights = logs.level_weights[self.is_kept] if logs else np.eye(len(self.scale))[-1]
        return logsumexp(logarithms, axis=2, b=weights).ravel()

    def level(self, point: Floats) -> float:
        """At its peak; under forcing, at the start of a period."""
        return float(np.exp(self.log_levels(point)[: 1 if self.flows.dynamics.is_forced else None].max()))

    def first_states(self, points: Floats) -> Floats:
        """As the engine writes them: x, and then u."""
        z = np.tile(self.rest, (len(points), 1))
        z[:, self.is_kept] = [self.profile(point).table[0, 0] * self.scale for point in points]
        if not (logs := self.flows.dynamics.logs):
            return z
        with jax_settings():
            return np.asarray(jax.vmap(LogField(logs, {}, *jnp.ones(2)).reduced)(jnp.asarray(z)))

    def point(self, place: Floats, period: float, profile: Profile) -> Floats:
        return _with_profile(np.r_[place, 0, np.log(period), np.zeros(PROFILE)], profile)

    def profile(self, point: Floats) -> Profile:
        widths, table = np.exp(point[PROFILE : PROFILE + self.intervals]), point[PROFILE + self.intervals :]
        return Profile(widths / widths.sum(), table.reshape(self.intervals, DEGREE + 1, -1))

    def size(self, point: Floats, change: Floats) -> float:
        sizes = np.r_[np.ones(PROFILE + self.intervals), self.profile(point).sizes().ravel()]
        return float(np.abs(change / sizes).max())

    def nearest_repeat(self, point: Floats) -> tuple[float, int]:
        """By what share of its range the orbit differs from several rounds of a shorter one; and how many."""
        profile, counts = (
            self.profile(point),
            [count for count in range(2, self.laps + 1) if self.laps % count == 0],
        )
        size = np.ptp(profile.table, axis=(0, 1)).max() + 1e-300
        misses = (
            np.abs(profile.at(profile.times + 1 / count) - profile.table).max() / size for count in counts
        )
        return min(zip(misses, counts, strict=True), default=(1.0, 1))

    def shortened(self, point: Floats, repeats: int) -> tuple["Collocation", Floats]:
        """With only the first of so many rounds."""
        profile, point, count = self.profile(point), point.copy(), self.intervals // repeats
        starts = np.interp(
            np.arange(count) / count * ((profile.starts < 1 / repeats).sum() - 1),
            np.arange(self.intervals),
            profile.starts,
        )
        mesh = Profile(np.diff(starts * repeats, append=1).clip(1e-9), profile.table)
        point[PERIOD] -= np.log(repeats)
        shorter = replace(self, laps=self.laps // repeats, intervals=count)
        return shorter, _with_profile(point, mesh._replace(table=profile.at(mesh.times / repeats)))

    def refined(self, point: Floats) -> tuple["Collocation", Floats]:
        """With each interval cut in two."""
        profile = self.profile(point)
        profile = profile.on(np.column_stack([profile.starts, profile.starts + profile.widths / 2]).ravel())
        return replace(self, intervals=2 * self.intervals), _with_profile(point, profile)

    def flows_at(self, places: Floats) -> Flows:
        return moved(self.theory, self.flows, np.zeros(len(places), int), self.values(places))

    def _field(
        self, flows: Flows, place: Integers, period: float, times: Floats, states: Floats
    ) -> tuple[FieldAtEquilibria, Floats]:
        """At each of these rows of the flows and shares of the period; and that period."""
        own, z = jax.tree.map(lambda leaf: leaf[place], flows.values), np.tile(self.rest, (len(place), 1))
        z[:, self.is_kept], periods = states * self.scale, np.full(len(place), period)
        if (logs := flows.dynamics.logs) and flows.dynamics.is_forced:
            periods[:] = self.laps * logs.model.period_of(own)
            own[logs.model.clock] = times * self.laps % 1 * periods / self.laps
        return FieldAtEquilibria(WithSwitches(flows.dynamics.velocity), flows.identity, z, own, z), periods

    def remeshed(self, point: Floats, is_evened: bool) -> tuple[Floats, bool]:
        """With intervals that end at each kink; and whether there is one."""
        profile, flows, n = self.profile(point), self.flows_at(point[None, :2]), len(self.rest)

        def sides(times: Floats, states: Floats) -> Floats:
            field = self._field(flows, np.zeros(len(times), int), 1, times, states)[0]
            return np.asarray(derivatives(field, np.zeros((len(times), 1, n)))[0][:, 0, n:] > 0)

        kinks = profile.kinks(sides)
        profile = profile.on(through(profile.even_starts() if is_evened else profile.starts, kinks))
        return _with_profile(point, profile), bool(len(kinks))

    def _slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The derivative by the share of the period at each stage; and its own by the state and the place."""
        profile, across = self.profile(point), point[ACROSS]
        (count, _, n), headings = profile.table.shape, np.array([across, square_to(across)])
        # The differences lead inwards, since a parameter may have no meaning beyond an edge.
        steps = DIFFERENCE * np.where(
            np.abs(point[:2] + DIFFERENCE * headings - 0.5).max(axis=1) > 0.5, -1, 1
        )
        flows = self.flows_at(point[:2] + np.vstack([[0, 0], steps[:, None] * headings]))
        place = np.tile(np.r_[np.zeros(n, int), 1, 2], count * DEGREE)
        times, states = (
            profile.times[:, 1:].repeat(n + 2),
            profile.table[:, 1:].reshape(-1, n).repeat(n + 2, 0),
        )
        field, periods = self._field(flows, place, np.exp(point[PERIOD]), times, states)
        directions = np.tile(
            np.eye(n + 2, n) @ (np.eye(len(self.rest))[self.is_kept] * self.scale[:, None]),
            (count * DEGREE, 1),
        )
        rates, changes = (
            (each[:, 0, np.flatnonzero(self.is_kept)] * periods[:, None] / self.scale).reshape(
                count, DEGREE, -1, n
            )
            for each in derivatives(field, directions[:, None])
        )
        changes[:, :, n:] = (rates[:, :, n:] - rates[:, :, :1]) / steps[:, None]
        return rates[:, :, 0], changes.swapaxes(2, 3)

    def _features(self, profile: Profile) -> tuple[Floats, Floats]:
        """Those `OF_PROFILE`, and their gradients by the stages."""
        stages, weights, is_log = profile.table[:, 1:], profile.weights[..., None], np.isfinite(self.floor)
        swing, logarithms = stages - (weights * stages).sum(axis=(0, 1)), self.logarithms(stages)
        top = logarithms.max(axis=(0, 1))
        square = (weights * swing**2).sum() + self.flows.dynamics.is_forced * FORCED_AMPLITUDE**2
        amounts, share = weights * np.exp(logarithms - top), is_log / is_log.sum()
        means = amounts.sum(axis=(0, 1))
        by_amplitude, angles = weights * swing / square, 2 * np.pi * profile.times[:, 1:, None]
        waves = np.array([np.cos(angles), np.sin(angles)]) * weights * share * self.flows.dynamics.is_forced
        waves *= HARMONIC / np.sqrt(square)
        harmonic = (waves * stages).sum(axis=(1, 2, 3))
        by_mean = share * amounts / means * np.exp(logarithms - stages)
        by_harmonic = waves - harmonic[:, None, None, None] * by_amplitude
        features = np.r_[np.log(square) / 2, share @ (np.log(means) + top), harmonic]
        return features, np.array([by_amplitude, by_mean, *by_harmonic])

    def linearised(self, point: Floats) -> Changes:
        """It also sets the point's features. The stages are eliminated, and what is left is sparse."""
        profile, (slopes, gradient) = self.profile(point), self._slopes(point)
        (count, _, n), table, rule = (
            profile.table.shape,
            profile.table,
            profile.widths[:, None, None] * TABLEAU,
        )
        point[OF_PROFILE], by_stages = self._features(profile)
        # Columns: the interval's first state, the period, the place across and beside, and the miss.
        pushes = np.concatenate([slopes[..., None], gradient[..., n:], slopes[..., None]], axis=3)
        sides = (rule @ pushes.reshape(count, DEGREE, -1)).reshape(pushes.shape)
        sides[..., -1] -= table[:, 1:] - table[:, :1]
        sides = np.concatenate([np.broadcast_to(np.eye(n), (count, DEGREE, n, n)), sides], axis=3)
        coupling = rule[:, :, None, :, None] * gradient[..., :n].swapaxes(1, 2)[:, None]
        inner = np.eye(DEGREE * n) - coupling.reshape(count, DEGREE * n, -1)
        stages = solutions(inner, sides.reshape(count, DEGREE * n, -1)).reshape(sides.shape)
        ends = (TO_END[1:] @ stages.reshape(count, DEGREE, -1)).reshape(count, n, -1) + TO_END[0] * np.eye(
            n, n + 4
        )
        ends[..., -1] += TO_END @ table - np.roll(table[:, 0], -1, axis=0)

        # No change shifts the orbit along itself, or under forcing alters its period.
        is_forced, family = self.flows.dynamics.is_forced, point[FAMILY]
        phase = profile.weights[..., None] * slopes * (not is_forced)
        along = np.tensordot(family[OF_PROFILE], by_stages, 1)
        rows = np.array([phase / (np.abs(phase).sum() + 1e-300), along]).reshape(2, count, 1, -1)
        rows = (rows @ stages.reshape(count, DEGREE * n, -1))[:, :, 0]
        corner = rows[:, :, n:].sum(axis=1)
        corner[0, 0] += is_forced
        corner[1, :2] += family[PERIOD], family[:2] @ point[ACROSS]
        found = _cyclic_solutions(ends, rows[:, :, :n], corner)

        first, others = found[:-2].reshape(count, n, 3), np.vstack([found[-2:], [[0, 0, 1], [1, 0, 0]]])
        inside = stages[..., :n] @ first[:, None] + stages[..., n:] @ others
        changes = np.zeros((len(point), 3))
        changes[:2] = np.column_stack([point[ACROSS], square_to(point[ACROSS])]) @ others[1:3]
        changes[PERIOD], changes[OF_PROFILE] = (
            others[0],
            by_stages.reshape(len(OF_PROFILE), -1) @ inside.reshape(-1, 3),
        )
        widths, rest = np.zeros((count, 3)), np.concatenate([first[:, None], inside], axis=1)
        if not is_forced:  # a season keeps its time
            widths, rest = profile.with_moving_mesh(rest)
        changes[PROFILE:] = np.vstack([widths, rest.reshape(-1, 3)])
        flow = unit_vectors(POWERS[1] @ table) * (not is_forced)
        square = np.eye(n) - flow[:, :, None] * flow[:, None]
        return Changes(changes[:, 0], changes[:, 1], changes[:, 2], ends[..., :n] @ square)


def _with_profile(point: Floats, profile: Profile) -> Floats:
    return np.r_[point[:PROFILE], np.log(profile.widths), profile.table.ravel()]


def _cyclic_solutions(ends: Floats, rows: Floats, corner: Floats) -> Floats:
    """Each interval's first state, the period and the place across: a column for each of the `Changes`."""
    count, n, _ = ends.shape
    size, states = count * n, np.arange(count * n).reshape(count, n)
    borders, whole = (
        np.tile([size, size + 1], (count, 1)),
        np.vstack([ends[..., n:].reshape(size, 4), corner]),
    )
    blocks = [
        (states[:, :, None], np.hstack([states, borders])[:, None], ends[..., : n + 2]),
        (states, np.roll(states, -1, axis=0), -np.ones(n)),
        (borders[0, :, None, None], states, rows),
        (borders[0, :, None], borders[0], corner[:, :2]),
    ]
    row, column, entry = np.hstack([np.reshape(np.broadcast_arrays(*block), (3, -1)) for block in blocks])
    sides = np.column_stack([-whole[:, 3], np.arange(size + 2) == size + 1, -whole[:, 2]])
    try:
        matrix = csc_matrix((entry, (row.astype(int), column.astype(int))))
        return splu(matrix, permc_spec="NATURAL").solve(sides) if np.isfinite(entry).all() else sides * np.nan
    except RuntimeError:  # it is singular
        return sides * np.nan
