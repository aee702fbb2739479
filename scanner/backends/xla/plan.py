"""The sizes for which XLA compiles a pass."""

from collections.abc import Callable
from typing import NamedTuple

from scanner.engine.passes import Scheme

CROWD = 512  # points: more than this fill wide lanes in a thorough pass on a CPU
CLOSING_BLOCK = 32  # points on a CPU
COPIES = 3  # of an analysis, that XLA may hold
MATRICES = 24  # that a point may hold
MOST_WITHOUT_MATRICES = 8  # the dimension up to which `COPIES` cover them
LEAST_BATCH, FULL_BATCH, THOROUGH_BATCH = 2**10, 2**20, 2**14  # points on a GPU
NARROWEST = 64  # lanes on a GPU


class Plan(NamedTuple):
    """
    Attributes:
        capacity: The most points in a batch. A batch may hold fewer.
        block, closing_block: How many points are analysed together, and how many close their cycles so.
        lanes: How many runs take their steps together: at first, and then as the queue drains.
        holds_constants: A network's constants are part of the code. As operands they split a step into
            more kernels, but let other networks reuse the code, which matters more in a small scan.
    """

    capacity: int
    block: int
    closing_block: int
    lanes: tuple[int, ...]
    holds_constants: bool = False

    @property
    def after_scouts(self) -> "Plan":
        """They leave few runs, and each width is compiled."""
        return self._replace(lanes=(max(self.lanes[0] // 8, min(self.lanes[0], 16)),))


def cpu_capacity(scheme: Scheme, dimension: int, count: int) -> int:
    most = (2**12 if count > CROWD else 2**7) if scheme.is_thorough else 2**14  # idle lanes cost as much
    return _power_of_two(min(most, 2**28 // (COPIES * scheme.bytes_a_point(dimension))))


def cpu_plan(capacity: int, dimension: int) -> Plan:
    # The lanes' arrays should stay in a core's second-level cache.
    lanes = min(_power_of_two(min(512, 2**13 // dimension, capacity // 16)), capacity)
    return Plan(capacity, min(2 * lanes, capacity), min(CLOSING_BLOCK, capacity), (lanes,))


def gpu_capacity(scheme: Scheme, dimension: int, count: int, can_hold: Callable[[int], bool]) -> int:
    """A power of four that takes `count` points, so that scans of other sizes seldom compile again."""
    fitting = 4 ** (((max(count, LEAST_BATCH) - 1).bit_length() + 1) // 2)
    capacity = min(fitting, THOROUGH_BATCH if scheme.is_thorough else FULL_BATCH)
    while capacity > 4 and not can_hold(gpu_bytes(scheme, dimension, capacity)):
        capacity //= 2
    return capacity


def gpu_bytes(scheme: Scheme, dimension: int, capacity: int) -> int:
    """Twice a launch's own, since the points and verdicts of other workers wait beside it."""
    return 2 * (COPIES * scheme.bytes_a_point(dimension) + _matrix_bytes(scheme, dimension)) * capacity


def _matrix_bytes(scheme: Scheme, dimension: int) -> int:
    """Shooting holds dense matrices, which outweigh all else in a model with many groups."""
    return 8 * MATRICES * dimension**2 * (scheme.room.in_logarithms and dimension > MOST_WITHOUT_MATRICES)


def gpu_plan(capacity: int) -> Plan:
    """Each turn of a loop waits for the host, so the lanes are wide."""
    widest = min(max(capacity // 8, 2 * NARROWEST), capacity)
    narrower = (widest // cut for cut in (4, 32) if widest // cut >= NARROWEST)  # each is compiled
    return Plan(capacity, capacity, capacity, (widest, *narrower), capacity >= FULL_BATCH)


def _power_of_two(most: int) -> int:
    return 1 << (max(most, 4).bit_length() - 1)
