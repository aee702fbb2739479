"""A cycle by multiple shooting, and its continuation in a plane of parameters.

One lap can stretch an error by many orders of magnitude and shrink it again, as on a canard or beside a
homoclinic loop. A short segment cannot, so the equations stay well conditioned there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats
from scanner.theory.curves.plane import Plane
from scanner.theory.equilibria.contract import EquilibriumTheory
from scanner.theory.orbits.flows import GONE, Flows, moved
from scanner.theory.orbits.trajectory import Status

SEGMENTS, TOLERANCE, MOST_STEPS = 24, 1e-10, 20_000
IN_STATE, IN_PLANE = 1e-4, 1e-6  # central differences
ITERATIONS, SOLVED = 7, 3e-7
AMPLITUDE_WEIGHT = 0.02  # of the amplitude's logarithm against the square, in the length of a step
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 2e-3, 0.04, 1e-5
SHARPEST_TURN = 0.98


class Mesh(NamedTuple):
    """At a `place` in the square, each node leads to the next in its time; under forcing, in periods."""

    place: Floats
    nodes: Floats
    times: Floats

    def plus(self, change: "Mesh", factor: float) -> "Mesh":
        return Mesh._make(own + factor * part for own, part in zip(self, change, strict=True))


class Solution(NamedTuple):
    """
    Attributes:
        position: What steps are measured in: the place, and the weighted logarithm of the amplitude.
        tangent, direction: How the mesh and its position go on, for a step of length one.
        growth, sign: The logarithm of the largest multiplier's size; and its sign, or 0 if it is complex.
    """

    mesh: Mesh
    position: Floats
    tangent: Mesh
    direction: Floats
    growth: float
    sign: float
    high: float
    low: float


class _Equations(NamedTuple):
    """The rows are the misses and the phase of each segment, the growth, and the three of the position."""

    values: Floats
    slopes: Floats
    units: Floats
    monitor: Floats
    sign: float
    high: float
    low: float


@dataclass(frozen=True)
class MultipleShooting:
    """`flows` has one row. With `across` the place keeps that component; without, the growth is 0."""

    theory: EquilibriumTheory
    plane: Plane
    flows: Flows
    across: Floats | None = None

    def mesh_through(self, place: Floats, z: Floats, period: float) -> Mesh:
        """For an orbit that is closed or nearly so, and does not repel."""
        flows, nodes, time = self._at(place[None]), [z], period / SEGMENTS
        for k in range(SEGMENTS - 1):
            nodes.append(flows.follow(np.zeros(1, int), nodes[-1][None], since=k * time, duration=time).z[0])
        mesh = Mesh(place, np.array(nodes), np.full(SEGMENTS, time))
        for _ in range(6):
            mesh = self._respaced(mesh, self._equations(mesh).monitor)
        return mesh

    def solved(
        self, mesh: Mesh, direction: Floats, position: Floats | None = None, patience: int = 1
    ) -> Solution | None:
        """By Newton's method, among meshes that lie square to `direction` from this `position` or their own.

        With no `patience` it takes few steps, and leaves the nodes where they are.
        """
        for left in reversed(range(patience * ITERATIONS or 4)):
            found = self._equations(mesh)
            own, gradient = found.values[-3:], found.slopes[-3:]
            position = own if position is None else position
            matrix = np.vstack([found.slopes[:-3], direction @ gradient])
            misses = np.r_[found.values[:-3], direction @ (own - position)]
            if self.across is not None:
                matrix[-2], misses[-2] = self.across @ gradient[:2], 0
            try:
                change, tangent = np.linalg.solve(
                    matrix, np.c_[-misses, np.arange(len(misses)) == len(misses) - 1]
                ).T
            except np.linalg.LinAlgError:
                break
            mesh = mesh.plus(
                _as_mesh(change * found.units), min(1, LONGEST_STEP / np.abs(gradient @ change).max())
            )
            if not (np.isfinite(change).all() and (mesh.times > 0).all()):
                break
            # The tangent is only as good as the misses are small. In the end, noise may be all that is left.
            errors = np.abs(change[:2]).max() / SOLVED, np.abs(change).max() / 2e-3
            if max(*errors, np.abs(found.values[:-4]).max() / 1e-7) < (1 if left > 1 else 30):
                if found.monitor.max() > 2 * found.monitor.mean() and patience:
                    even = self._respaced(mesh, found.monitor)
                    if again := self.solved(even, direction, patience=0):
                        return again
                tangent /= np.linalg.norm(gradient @ tangent)
                onward = _as_mesh(tangent * found.units), gradient @ tangent
                return Solution(mesh, own + gradient @ change, *onward, found.values[-4], *found[-3:])
        return None

    def advanced(self, at: Solution, step: float) -> Solution | None:
        return self.solved(at.mesh.plus(at.tangent, step), at.direction, at.position + step * at.direction)

    def continued(self, at: Solution, most: int, longest: float = LONGEST_STEP) -> Iterator[Solution]:
        """Along the direction, until the steps become too short."""
        step = min(FIRST_STEP, longest)
        for _ in range(most):
            found = self.advanced(at, step)
            turn = found.direction @ at.direction if found else 0
            if found and turn > SHARPEST_TURN and np.linalg.norm(found.position - at.position) < 1.1 * step:
                yield (at := found)
                step = min(step * (1.8 if turn > 0.995 else 1), longest)
            elif (step := step / 3) < SHORTEST_STEP:
                return

    def _at(self, places: Floats) -> Flows:
        return moved(self.theory, self.flows, np.zeros(len(places), int), self.plane.values(places))

    def _respaced(self, mesh: Mesh, monitor: Floats) -> Mesh:
        """With its nodes moved along it, until each segment is about as long and stretches as much."""
        if not np.isfinite(monitor).all():
            return mesh
        ends, total = np.r_[0, mesh.times.cumsum()], np.r_[0, monitor.cumsum()]
        times = np.interp(np.linspace(0, total[-1], SEGMENTS + 1), total, ends)
        old = np.searchsorted(ends, times[:-1], "right") - 1
        duration = np.maximum(times[:-1] - ends[old], 1e-12 * ends[-1])
        arcs = self._at(mesh.place[None]).follow(0 * old, mesh.nodes[old], since=ends[old], duration=duration)
        return Mesh(mesh.place, arcs.z, np.diff(times))

    def _equations(self, mesh: Mesh) -> _Equations:
        (m, n), is_forced, own = mesh.nodes.shape, self.flows.dynamics.is_forced, self.flows.scale[0]
        scale = own if is_forced else np.clip(np.ptp(mesh.nodes, axis=0), 1e-4 * own, own)
        # A small cycle needs long differences against noise; the slow stretches of a large one, short ones.
        fineness = min(1 + np.ptp(mesh.nodes[:, -1]) ** 2, 100)
        steps = np.r_[np.full(2, IN_PLANE / fineness**0.5), np.full(n + 1, IN_STATE / fineness)]
        places = mesh.place + steps[0] * np.array([[0, 0], [1, 0], [0, 1], [0, -1], [-1, 0]])
        flows = self._at(places)._replace(scale=np.tile(scale, (len(places), 1)))
        since, is_kept = mesh.times.cumsum() - mesh.times, mesh.nodes.max(axis=0) > flows.floor[0] - GONE

        def follow(shifts: Floats, tangents: Floats) -> tuple[Floats, Floats, Floats]:
            """Each segment with each shift of its place, node and time: the ends, tangents and extremes."""
            count = len(shifts)
            z = (mesh.nodes[:, None] + shifts[:, 2:-1] * scale).reshape(-1, n)
            arcs = flows.follow(
                np.tile(np.sign(shifts[:, :2]).astype(int) @ [1, 2], m),
                z,
                since=since.repeat(count),
                duration=np.outer(mesh.times, 1 + shifts[:, -1]).ravel(),
                tangent=np.broadcast_to(tangents * scale, (m, count, n)).reshape(-1, n),
                tolerance=TOLERANCE,
                most_steps=MOST_STEPS,
            )
            ends = np.where((arcs.status == Status.returned)[:, None], arcs.z / scale, np.nan)
            parts = ends, arcs.tangent / scale * is_kept, np.c_[arcs.high, arcs.low]
            return tuple(part.reshape(m, count, -1) for part in parts)  # type: ignore[return-value]

        matrices = follow(np.zeros((n, n + 3)), np.diag(1.0 * is_kept))[1].swapaxes(1, 2)
        growth, sign, right, left = _dominant(np.nan_to_num(matrices))
        ends, tangents, extremes = follow(
            np.vstack([0 * steps, np.diag(steps), -np.diag(steps)]), right[:, None]
        )
        gains = np.einsum("ksi,ki->ks", tangents, left)
        top, bottom = extremes[:, 0, 0].argmax(), extremes[:, 0, 1].argmin()
        high, low, segment = extremes[top, 0, 0], extremes[bottom, 0, 1], np.arange(m)[:, None]
        amplitudes = (extremes[..., 0] * (segment == top) - extremes[..., 1] * (segment == bottom)) / (
            high - low
        )
        outcomes = np.dstack([ends * is_kept, gains / gains[:, :1], AMPLITUDE_WEIGHT * amplitudes])
        local = ((outcomes[:, 1 : n + 4] - outcomes[:, n + 4 :]) / (2 * steps[:, None])).swapaxes(1, 2)

        size = m * (n + 1)
        slopes, values = np.zeros((size + 4, size + 2)), np.zeros(size + 4)
        for k in range(m):
            first, after = k * (n + 1), (k + 1) % m * (n + 1)
            slopes[
                np.ix_([*range(first, first + n), size, size + 3], [0, 1, *range(2 + first, 3 + first + n)])
            ] += local[k]
            slopes[first : first + n, 2 + after : 2 + after + n] -= np.eye(n)
            values[first : first + n] = (ends[k, 0] - mesh.nodes[(k + 1) % m] / scale) * is_kept
            # A node moves square to the flow. Under forcing it keeps its time instead.
            flow = local[k - 1, :n, -1]
            slopes[first + n, 2 + first : 3 + first + n] = np.r_[0 * flow, 1] if is_forced else np.r_[flow, 0]
        slopes[size + 1 : size + 3, :2] = np.eye(2)
        values[size:] = growth, *mesh.place, AMPLITUDE_WEIGHT * np.log(high - low)
        units = np.r_[1, 1, np.c_[np.tile(scale, (m, 1)), mesh.times].ravel()]
        # In a trough only the logarithm of the depth counts, so that nodes crowd towards the outbreak.
        depth = 1 + (mesh.nodes.max(axis=0) - mesh.nodes) * np.isfinite(flows.floor[0]) / 3
        warped = np.where(np.isfinite(flows.floor[0]), -3 * np.log(depth), mesh.nodes) / scale * is_kept
        length = np.linalg.norm(np.roll(warped, -1, axis=0) - warped, axis=1)
        sizes = np.linalg.norm([tangents[:, 0] / np.roll(depth, -1, axis=0), right / depth], axis=2)
        stretch = np.abs(np.log(sizes[0] / sizes[1])).clip(max=12)
        return _Equations(values, slopes, units, 0.05 + length + stretch / 3, sign, high, low)


def _as_mesh(vector: Floats) -> Mesh:
    table = vector[2:].reshape(SEGMENTS, -1)
    return Mesh(vector[:2], table[:, :-1], table[:, -1])


def _dominant(matrices: Floats) -> tuple[float, float, Floats, Floats]:
    """Of the product's largest eigenvalue: its logarithm, its sign, and its vectors at each start and end."""
    product, growth = np.eye(matrices.shape[1]), 0.0
    for matrix in matrices:
        product = matrix @ product
        size = np.abs(product).max() + 1e-300
        product, growth = product / size, growth + np.log(size)
    vectors = []
    for whole, parts in ((product, matrices), (product.T, matrices[::-1].swapaxes(1, 2))):
        values, columns = np.linalg.eig(whole)
        value, chain = values[np.abs(values).argmax()], [columns[:, np.abs(values).argmax()].real]
        for matrix in parts[:-1]:
            image = matrix @ chain[-1]
            chain.append(image / (np.linalg.norm(image) + 1e-300))
        vectors.append(np.array(chain))
    sign = float(np.sign(value.real) * (value.imag == 0))
    return growth + np.log(abs(value)), sign, vectors[0], vectors[1][::-1]
