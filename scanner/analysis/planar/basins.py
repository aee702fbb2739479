"""The basins of a planar model, on a grid.

Separatrices and unstable cycles cut the grid into pieces, and a few orbits from each piece say whose
basin it is. So the borders are sharp, and the checks show where a piece holds more than one basin.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from scanner.analysis.limit_sets import SteadyState
from scanner.analysis.orbits.orbit import Orbit
from scanner.analysis.planar.omega_limit import UNKNOWN, omega_limit
from scanner.analysis.portrait import PhasePortrait
from scanner.arrays import Floats, Integers, Mask

MOST_PIECES = 32
MOST_COILS = 6
CHECKS_IN_COIL = 8
CHECKS = 40  # further starts, anywhere
# A separatrix that winds slowly is not followed to its end, and so may leave a gap between two basins.
STARTS_IN_GAPS = 600
BORDER_WIDTHS, STARTS_ON_BORDERS = (1 / 12, 1 / 30), 150  # as shares of the grid


def basins_on_grid(portrait: PhasePortrait, S: Floats, u: Floats) -> Integers:
    """For each pixel of the ascending grid `u` by `S`, an index of the point's `attractors`, or UNKNOWN."""
    space, cycles = portrait.space, [cycle for _, cycle in portrait.cycles]

    def limits_of(pixels: Integers) -> Integers:
        starts = space.lift(S[pixels[:, 1]], u[pixels[:, 0]])
        return np.array([omega_limit(space, cycles, start, portrait.horizon) for start in starts], int)

    borders = portrait.entering + [orbit for orbit, cycle in portrait.cycles if not cycle.is_stable]
    is_feasible = (space.lift(S[None], u[:, None])[..., 0] >= 0) & (S >= 0)
    is_open = is_feasible & ~_walls(borders, S, u)
    pieces, _ = ndimage.label(is_open)
    depth = ndimage.distance_transform_edt(np.pad(is_open, 1))[1:-1, 1:-1]
    sizes = np.bincount(pieces[depth > 0], minlength=2)
    largest = [piece for piece in np.argsort(-sizes)[:MOST_PIECES] if sizes[piece]]
    probes = np.array(ndimage.maximum_position(depth, pieces, largest), int).reshape(-1, 2)
    probes = np.vstack([probes, _scattered(depth > 2, CHECKS), _beside_free(portrait, S, depth > 2)])
    limits = limits_of(probes)
    mixed = [piece for piece in largest if len(set(limits[pieces[tuple(probes.T)] == piece]) - {UNKNOWN}) > 1]
    if mixed:
        more = _scattered(np.isin(pieces, mixed) & (depth > 0), STARTS_IN_GAPS)
        probes, limits = np.vstack([probes, more]), np.append(limits, limits_of(more))
        for width in BORDER_WIDTHS:
            raster, size = _nearest(pieces, probes, limits), int(width * max(pieces.shape)) + 2
            is_border = ndimage.maximum_filter(raster, size) > raster
            is_border |= ndimage.minimum_filter(np.where(raster == UNKNOWN, 99, raster), size) < raster
            more = _scattered(is_border & np.isin(pieces, mixed) & (depth > 0), STARTS_ON_BORDERS)
            probes, limits = np.vstack([probes, more]), np.append(limits, limits_of(more))
    raster, homes = _nearest(pieces, probes, limits), pieces[tuple(probes[limits != UNKNOWN].T)]
    # The walls, and slivers between them, join the basin beside them.
    distance, beside = ndimage.distance_transform_edt(~np.isin(pieces, homes), return_indices=True)
    raster = np.where(is_feasible & (distance <= 3), raster[tuple(beside)], UNKNOWN)
    # A tight spiral is all wall. It joins a basin if the orbits from within it agree.
    coils, count = ndimage.label(is_feasible & (raster == UNKNOWN))
    for coil in range(1, min(count, MOST_COILS) + 1):
        ends = set(limits_of(_scattered(coils == coil, CHECKS_IN_COIL))) - {UNKNOWN}
        if len(ends) == 1:
            raster[coils == coil] = ends.pop()
    return raster


def _beside_free(portrait: PhasePortrait, S: Floats, is_open: Mask) -> Integers:
    """A pixel by each stable state without infection, for no separatrix is drawn between two of those."""
    space, pixels = portrait.space, np.argwhere(is_open)
    free = [at for at in space.limit_sets.equilibria[1:] if at.kind == "free" and at.is_stable]
    columns = [_pixels(space.place(at.state)[:1], S)[0] for at in free if len(pixels)]
    return pixels[[np.abs(pixels - (0, column)).sum(axis=1).argmin() for column in columns]]


def _nearest(pieces: Integers, probes: Integers, limits: Integers) -> Integers:
    """For each pixel, the limit of the nearest probe in its piece."""
    probes, limits = probes[limits != UNKNOWN], limits[limits != UNKNOWN]
    raster, homes = np.full(pieces.shape, UNKNOWN), pieces[tuple(probes.T)]
    for piece in set(homes):
        nearest = KDTree(probes[homes == piece]).query(np.argwhere(pieces == piece))[1]
        raster[pieces == piece] = limits[homes == piece][nearest]
    return raster


def basins_within_cycles(portrait: PhasePortrait) -> dict[int, Orbit]:
    """The unstable cycles whose whole inside is one equilibrium's basin, by its index of `attractors`."""
    limit_sets, basins = portrait.space.limit_sets, {}
    for index, at in enumerate(limit_sets.attractors):
        around = [pair for pair in portrait.cycles if isinstance(at, SteadyState) and pair[1].surrounds(at)]
        if around:
            orbit, innermost = min(around, key=lambda pair: pair[1].high)
            if not innermost.is_stable and sum(map(innermost.surrounds, limit_sets.equilibria)) == 1:
                basins[index] = orbit
    return basins


def _walls(borders: list[Orbit], S: Floats, u: Floats) -> Mask:
    walls = np.zeros((len(u) + 2, len(S) + 2), bool)  # with a rim that takes all that lies outside
    for border in borders:
        rows, columns = _pixels(border.u, u), _pixels(border.S, S)
        length = np.append(0, np.cumsum(np.hypot(np.diff(columns), np.diff(rows))))
        along = np.arange(0, length[-1] + 0.5, 0.5)
        walls[tuple(np.interp(along, length, side).round().astype(int) for side in (rows, columns))] = True
    return walls[1:-1, 1:-1]


def _pixels(values: Floats, grid: Floats) -> Floats:
    rimmed = np.pad(grid, 1, "reflect", reflect_type="odd")
    return np.interp(values, rimmed, np.arange(len(rimmed)))


def _scattered(where: Mask, count: int) -> Integers:
    pixels = np.argwhere(where)
    return np.random.default_rng(0).choice(pixels, min(count, len(pixels)), replace=False)
