"""A compiled pass as it is cached, and how wide its vectors are."""

from typing import NamedTuple

from scanner.backends.fused.compiler.machine import Binary, Processor
from scanner.backends.fused.compiler.records import Member, Record
from scanner.coordinates.system import System
from scanner.engine.passes import Scheme


class Program(NamedTuple):
    """
    Attributes:
        binaries: For analyses, runs and verdicts.
        work_size: The bytes that they share for each point, of which `is_started` says which runs are due.
    """

    binaries: list[Binary]
    work_size: int
    is_started: Member
    verdict: Record


def widths(system: System, scheme: Scheme, processor: Processor) -> tuple[int, int, int]:
    """The lanes of each stage.

    A step is one long chain of operations, so several registers side by side keep the processor busy while
    each waits. A larger model has that independent work in itself, and more lanes would only spill.
    """
    lanes = processor.doubles
    if scheme.is_thorough:  # which has few points
        return lanes, lanes, lanes
    if scheme.room.in_logarithms:  # where points part ways in the search for equilibria
        return lanes, 2 * lanes if system.dimension < 4 else lanes, lanes
    paired = 2 * lanes if system.dimension * lanes <= 32 else lanes
    return paired, 4 * lanes if system.dimension == 1 else paired, lanes
