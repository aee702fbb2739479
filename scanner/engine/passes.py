"""The passes that a point may go through, and the sizes of their kernels.

The first pass settles nearly all points. Each later one takes only those left undecided, and is stricter.
"""

import math
from typing import Any, NamedTuple

from scanner.experiment import Solver
from scanner.regimes import Reason

FIRST_BUDGET = 2000  # steps; a run that needs more is stiff or slow, and better off with an implicit solver
BURST = 16  # steps; a refill costs about four, and a run that ends idles for half a burst
SINGLE_TOLERANCE = 1e-5  # the tightest that float32 can carry


class Pass(NamedTuple):
    """
    Attributes:
        is_thorough: Track more equilibria, seek cycles of several laps, and report every detail.
        widest_jump: The most that a secant step may change the logarithm of a spiral's radius.
        least_clearance: A run that comes nearer to a saddle, in units of its reach, is in doubt.
        takes: The reasons for which it takes a point from the pass before.
    """

    method: str
    dtype: str
    is_thorough: bool
    tolerance: float
    widest_jump: float
    max_steps: int
    least_clearance: float
    takes: tuple[Reason, ...]


class Plan(NamedTuple):
    """All that a kernel is compiled for, beside the system and the number of basin starts.

    Attributes:
        capacity: The most points in a batch. A batch may hold fewer.
        block: How many points are surveyed together.
        burst: Steps between two refills of the lanes.
        slots: The most endemic equilibria at a point.
    """

    method: str
    dtype: str
    capacity: int
    block: int
    lanes: int
    burst: int
    slots: int
    is_thorough: bool


DOUBTS = (
    Reason.too_many_equilibria,
    Reason.on_bifurcation,
    Reason.step_budget,
    Reason.neither_equilibrium_nor_cycle,
    Reason.not_finite,
)


def clearance(tolerance: float) -> float:
    """An orbit that misses a stable homoclinic loop by e passes its saddle within about √e."""
    return 30 * math.sqrt(tolerance)


def passes_for(solver: Solver) -> list[Pass]:
    budget = min(FIRST_BUDGET, solver.max_steps)
    first = Pass(solver.method, "float64", False, solver.rtol, 0.47, budget, clearance(solver.rtol), DOUBTS)
    second = Pass("Rodas4", "float64", True, min(1e-8, solver.rtol), 0.3, solver.max_steps, 0, DOUBTS)
    third = second._replace(tolerance=min(1e-11, solver.rtol), takes=(Reason.on_bifurcation,))
    loose = max(solver.rtol, SINGLE_TOLERANCE)
    single = first._replace(dtype="float32", tolerance=loose, least_clearance=clearance(loose))
    return [single, first, second, third] if solver.precision == "mixed" else [first, second, third]


def plan_for(stage: Pass, dimension: int, basin_starts: int, memory: int | None, is_crowded: bool) -> Plan:
    """`memory` is what a GPU has free, in bytes, and None on a CPU.

    A thorough pass is narrow unless it `is_crowded`, because idle lanes cost as much as busy ones.
    """
    slots = 8 if stage.is_thorough else 4
    starts = 1 + 2 * slots + basin_starts
    bytes_a_point = 24 * (dimension + 8) * (starts + slots)  # three copies of the tables, in doubles
    if memory is None:
        # The lanes' arrays should stay in a core's second-level cache.
        capacity, lanes = min(2**14, 2**28 // bytes_a_point), min(512, 2**13 // dimension)
        if stage.is_thorough:
            capacity, lanes = (
                (capacity // 4, lanes // 2) if is_crowded else (min(capacity, 128), min(lanes, 8))
            )
    else:
        # Each turn of a loop waits for the host, so a GPU gets wide lanes.
        capacity = min(2**14 if stage.is_thorough else 2**20, memory // 3 // bytes_a_point)
        lanes = capacity // 4
    capacity = _power_of_two(capacity)
    lanes = min(_power_of_two(lanes), capacity)
    block = capacity if memory is not None else min(2 * lanes, capacity)
    return Plan(stage.method, stage.dtype, capacity, block, lanes, BURST, slots, stage.is_thorough)


def _power_of_two(most: Any) -> int:
    return 1 << (max(int(most), 4).bit_length() - 1)
