"""The stable cycles at many points: in the plane from samples of the return map, beyond it from starts."""

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.columns import record_rows
from scanner.theory.orbits.closing import LEAST_AMPLITUDE, MOST_STRICT, ClosedOrbits, closed, distinct
from scanner.theory.orbits.flows import GONE, EndemicStates, Flows
from scanner.theory.orbits.trajectory import Status

NEAR = np.geomspace(1e-3, 0.1, 16)  # in the logarithm of the level, above an equilibrium
FAR = np.linspace(0, 1, 101)[1:]  # of the way from there to the feasible region's edge, in equal ratios
NOISE, HALVINGS = 2e-9, 22
BESIDE, SPREAD, FORCED_SPREAD = (0.02, 0.3, 1.0, 2.5), 8, 32
ALIKE = 0.03  # in each coordinate
ROUGH, FEW_LAPS, FEW_STEPS = 1e-6, 12, 30_000
SPIRAL = 0.995  # of the amplitude: a run that keeps less of it in a lap is coming to rest
DEEPEST, NEARLY = 150.0, 0.1  # in the logarithm of the level
LOOSE, ROUNDS, LAPS, MOST_LAPS = 1e-7, 4, 16, 16


def find_cycles(flows: Flows, found: EndemicStates) -> tuple[ClosedOrbits, Mask]:
    """Also for each point whether an orbit ran out of steps, so that the search is not whole."""
    if found.full.shape[1] == 2 and not flows.dynamics.is_forced:
        return _sampled(flows, found)
    return from_starts(flows, *_starts(flows, found))


def recurring_runs(
    flows: Flows, found: EndemicStates, most: int
) -> tuple[Integers, Floats, Integers, Floats]:
    """The point, state, laps and period of each short run that nearly repeats within `most` laps."""
    point, z = _starts(flows, found)
    patience, every = (4, 2) if flows.dynamics.is_forced else (1, 3)
    point, z = point[1::every], z[1::every]
    run = flows.follow(
        point, z, patience * FEW_LAPS, is_rising=True, tolerance=ROUGH, most_steps=patience * FEW_STEPS
    )
    point, z = point[run.status == Status.returned], run.z[run.status == Status.returned]
    z, laps, is_alive = _recurrence(flows, point, z, most, ROUGH)
    is_alive &= laps > 0
    point, z, laps = point[is_alive], z[is_alive], laps[is_alive]
    lap = flows.follow(point, z, laps, tolerance=ROUGH)
    later = flows.follow(point, lap.z, laps, tolerance=ROUGH)
    swing = np.where(later.status == Status.returned, later.high - later.low, 0)
    is_back = (np.abs(later.z - lap.z) < NEARLY * flows.scale[point]) | (later.z < flows.floor[point] - GONE)
    (kept,) = np.nonzero((swing > SPIRAL * (lap.high - lap.low)) & (swing < DEEPEST) & is_back.all(axis=1))
    keys = np.column_stack([laps, point, np.log(swing).round(1)])[kept]
    kept = kept[np.unique(keys, axis=0, return_index=True)[1]]
    return point[kept], later.z[kept], laps[kept].astype(int), later.time[kept]


def _level_direction(flows: Flows) -> Floats:
    logs, n = flows.dynamics.logs, flows.scale.shape[1]
    return np.asarray(logs.diseased if logs else np.arange(n) == n - 1, float)


def _sampled(flows: Flows, found: EndemicStates) -> tuple[ClosedOrbits, Mask]:
    """Each cycle surrounds an equilibrium, and a stable one lies where peaks turn from rising to falling."""
    point, focus, upwards = found.point[~found.is_saddle], found.z[~found.is_saddle], _level_direction(flows)
    edge = found.full[point].max(axis=1) if flows.dynamics.logs else found.full[point, -1]
    room = np.maximum(edge - (focus + np.log(upwards)).max(axis=1), 1)[:, None]
    heights = np.hstack([np.tile(NEAR, (len(point), 1)), NEAR[-1] * (room / NEAR[-1]) ** FAR])
    is_spent = np.zeros(len(found.full), bool)

    def gains(ray: Integers, height: Floats) -> tuple[Floats, Floats]:
        """The sign of the change from one peak to the next, NaN if there is none; and the later peak."""
        first = flows.follow(point[ray], focus[ray] + height[:, None] * upwards, is_rising=True)
        has_peaked = first.status == Status.returned
        second = flows.follow(point[ray], np.where(has_peaked[:, None], first.z, np.nan))
        status = np.where(has_peaked, second.status, first.status)
        is_spent[point[ray][status == Status.exhausted]] = True
        gain = (second.z - first.z) @ upwards
        is_back = (status == Status.returned) & (second.high - second.low > LEAST_AMPLITUDE)
        return np.where(is_back, np.sign(gain) * (np.abs(gain) > NOISE), np.nan), second.z

    sign = gains(np.arange(len(point)).repeat(heights.shape[1]), heights.ravel())[0].reshape(heights.shape)
    # Beside a homoclinic loop, the orbits on the far side of a cycle soon fail to come back.
    inner, outer = sign[:, :-1], sign[:, 1:]
    ray, place = np.nonzero(((inner > 0) & ~(outer > 0)) | (~(inner < 0) & (outer < 0)))
    low, high, is_from_inside = heights[ray, place], heights[ray, place + 1], inner[ray, place] > 0
    seeds = np.full((len(ray), 2), np.nan)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        side, peak = gains(ray, middle)
        is_inside = np.where(is_from_inside, side > 0, ~(side < 0))
        low, high = np.where(is_inside, middle, low), np.where(is_inside, high, middle)
        seeds[np.isfinite(side)] = peak[np.isfinite(side)]
    return distinct(closed(flows, point[ray], seeds, np.ones(len(ray)))[0]), is_spent


def _starts(flows: Flows, found: EndemicStates) -> tuple[Integers, Floats]:
    upwards, logs, random = _level_direction(flows), flows.dynamics.logs, np.random.default_rng(0)
    count, n = FORCED_SPREAD if flows.dynamics.is_forced else SPREAD, len(upwards)
    beside = found.z[:, None] + np.array(BESIDE)[:, None] * upwards
    depth, jitter = (np.arange(count)[:, None] + 0.5) / count, random.uniform(size=(count, n))
    if flows.dynamics.is_forced:  # long cycles have deep troughs, in which the hosts are near their mean
        middle = found.full.copy()
        middle[found.point] = found.z
        spread = middle[:, None] - 25 * depth**2 * upwards + (jitter - 0.5) * (1 - upwards)
    elif logs:
        spread = found.full[:, None] - 12 * upwards * depth * jitter - 3 * (1 - upwards) * jitter**2
    else:
        spread = found.full[:, None] * (1 - (1 - upwards) * jitter[:, :1] ** 2) - (1 + 14 * depth) * upwards
    point = np.r_[found.point.repeat(len(BESIDE)), np.arange(len(spread)).repeat(count)]
    return point, np.vstack([beside.reshape(-1, n), spread.reshape(-1, n)])


def from_starts(flows: Flows, point: Integers, z: Floats) -> tuple[ClosedOrbits, Mask]:
    """Runs go on in ever longer rounds, until they rest or lead to a stable cycle."""
    orbits, is_spent = [closed(flows, point[:0], z[:0], np.ones(0))[0]], np.zeros(len(flows.scale), bool)
    patience = 4 if flows.dynamics.is_forced else 1
    for turn in range(ROUNDS):
        run = flows.follow(point, z, patience * LAPS * 2**turn, is_rising=True, tolerance=LOOSE)
        is_spent[point[run.status == Status.exhausted]] = True
        point, z = point[run.status == Status.returned], run.z[run.status == Status.returned]
        z, laps, is_alive = _recurrence(flows, point, z, MOST_LAPS, LOOSE)
        point, z, laps = point[is_alive], z[is_alive], laps[is_alive]
        # Runs that have come together are followed as one.
        places = np.round(np.maximum(z, flows.floor[point] - 1e3) / flows.scale[point], 3)
        kept = np.unique(np.column_stack([point, places]), axis=0, return_index=True)[1]
        point, z, laps = point[kept], z[kept], laps[kept]
        leader = _leaders(flows, point, z, laps)
        (tried,) = np.nonzero((laps > 0) & (leader == np.arange(len(z))))
        found, seed = closed(flows, point[tried], z[tried], laps[tried])
        orbits.append(_least_laps(flows, record_rows(found, found.is_stable)))
        is_near = np.abs(found.z - z[tried[seed]]) < 0.1 * flows.scale[found.point]
        is_left = ~np.isin(leader, tried[seed[found.is_stable & is_near.all(axis=1)]])
        point, z = point[is_left], z[is_left]
    return distinct(*orbits), is_spent


def _leaders(flows: Flows, point: Integers, z: Floats, laps: Floats) -> Integers:
    """For each run the one that is shot in its place. With many compartments that is dear, and slow ones keep
    runs on one cycle apart for long."""
    leader = np.arange(len(z))
    for run in np.flatnonzero(laps)[::-1] if z.shape[1] > MOST_STRICT else ():
        is_near = (np.abs(z - z[run]) < ALIKE * flows.scale[point[run]]).all(axis=1)
        if leader[run] == run:
            leader[is_near & (point == point[run]) & (laps == laps[run]) & (leader <= run)] = run
    return leader


def _recurrence(
    flows: Flows, point: Integers, z: Floats, most: int, tolerance: float
) -> tuple[Floats, Floats, Mask]:
    """Each run some laps later; after how many it nearly repeats, or 0; and whether it oscillates."""
    last, is_alive = z.copy(), np.ones(len(z), bool)
    high, low = np.full(len(z), -np.inf), np.full(len(z), np.inf)
    is_faded = z < flows.floor[point] - GONE
    gaps = np.full((most, len(z)), np.inf)
    for lap in range(most):
        (left,) = np.nonzero(is_alive & (gaps.min(axis=0) > 1e-3))
        run = flows.follow(point[left], last[left], tolerance=tolerance)
        last[left], is_alive[left] = run.z, run.status == Status.returned
        high[left], low[left] = np.maximum(high[left], run.high), np.minimum(low[left], run.low)
        miss = np.where(is_faded[left] & (run.z < z[left]), 0, run.z - z[left])
        gaps[lap, left] = np.abs(miss / flows.scale[point[left]]).max(axis=1)
    is_near = gaps < np.minimum(np.maximum(3 * gaps.min(axis=0), 1e-3), 0.3)
    laps = np.where(is_near.any(axis=0), is_near.argmax(axis=0) + 1.0, 0)
    is_infected = high > (flows.floor[point] + np.log(_level_direction(flows))).max(axis=1)
    oscillates = (high - low > 10 * LEAST_AMPLITUDE) | flows.dynamics.is_forced
    return last, laps, is_alive & is_infected & oscillates


def _least_laps(flows: Flows, orbits: ClosedOrbits) -> ClosedOrbits:
    """A run that alternates as it closes in leads to its cycle taken twice, or more often."""
    laps, z = orbits.laps.copy(), orbits.z
    for lap in range(1, int(laps.max(initial=0)) // 2 + 1):
        z = flows.follow(orbits.point, z).z
        is_faded = orbits.z < flows.floor[orbits.point] - GONE
        is_back = (is_faded | (np.abs(z - orbits.z) < 1e-4 * flows.scale[orbits.point])).all(axis=1)
        laps = np.where(is_back, np.minimum(laps, lap), laps)
    share = laps / orbits.laps
    (again,) = np.nonzero(share < 1)
    shorter = closed(flows, orbits.point[again], orbits.z[again], laps[again])[0]
    return distinct(shorter, record_rows(orbits, share == 1))
