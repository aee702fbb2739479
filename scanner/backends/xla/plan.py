"""The sizes for which a pass is compiled."""

from typing import NamedTuple

from scanner.engine.passes import Scheme


class Plan(NamedTuple):
    """
    Attributes:
        capacity: The most points in a batch. A batch may hold fewer.
        block: How many points are surveyed together.
        lanes: How many runs take their steps together.
    """

    capacity: int
    block: int
    lanes: int

    def shrunk(self, factor: int) -> "Plan":
        capacity = max(self.capacity // factor, 1)
        return Plan(capacity, min(self.block, capacity), min(self.lanes, capacity))


def plan_for(scheme: Scheme, dimension: int, memory: int | None, is_crowded: bool) -> Plan:
    """`memory` is what a GPU has free, in bytes, and None on a CPU.

    A thorough pass is narrow unless it `is_crowded`, because idle lanes cost as much as busy ones.
    """
    bytes_a_point = 24 * (dimension + 8) * (scheme.starts + scheme.slots)  # three copies, in doubles
    if memory is None:
        # The lanes' arrays should stay in a core's second-level cache.
        capacity, lanes = min(2**14, 2**28 // bytes_a_point), min(512, 2**13 // dimension)
        if scheme.is_thorough:
            capacity, lanes = (
                (capacity // 4, lanes // 2) if is_crowded else (min(capacity, 128), min(lanes, 8))
            )
    else:
        # Each turn of a loop waits for the host, so a GPU gets wide lanes.
        capacity = min(2**14 if scheme.is_thorough else 2**20, memory // 3 // bytes_a_point)
        lanes = capacity // 4
    capacity = _power_of_two(capacity)
    lanes = min(_power_of_two(lanes), capacity)
    return Plan(capacity, capacity if memory is not None else min(2 * lanes, capacity), lanes)


def _power_of_two(most: int) -> int:
    return 1 << (max(most, 4).bit_length() - 1)
