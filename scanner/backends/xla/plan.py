"""The sizes for which XLA compiles a pass."""

from typing import NamedTuple

from scanner.engine.passes import Scheme

CROWD = 512  # points: more than this fill wide lanes in a thorough pass on a CPU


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


def capacity_for(scheme: Scheme, dimension: int, memory: int | None, count: int) -> int:
    """For `count` points. `memory` is what a GPU has free, in bytes, and None on a CPU."""
    bytes_a_point = 3 * scheme.bytes_a_point(dimension)  # XLA keeps copies
    if memory is not None:
        return _power_of_two(min(2**14 if scheme.is_thorough else 2**20, memory // 3 // bytes_a_point))
    # Idle lanes cost as much as busy ones.
    most = (2**12 if count > CROWD else 2**7) if scheme.is_thorough else 2**14
    return _power_of_two(min(most, 2**28 // bytes_a_point))


def plan_for(capacity: int, dimension: int, is_gpu: bool) -> Plan:
    if is_gpu:  # each turn of a loop waits for the host, so its lanes are wide
        return Plan(capacity, capacity, max(capacity // 4, 1))
    # The lanes' arrays should stay in a core's second-level cache.
    lanes = min(_power_of_two(min(512, 2**13 // dimension, capacity // 16)), capacity)
    return Plan(capacity, min(2 * lanes, capacity), lanes)


def _power_of_two(most: int) -> int:
    return 1 << (max(most, 4).bit_length() - 1)
