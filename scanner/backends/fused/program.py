"""A compiled pass as it is cached, and how wide its vectors are."""

from typing import NamedTuple

from scanner.backends.fused.compiler.machine import Binary, Processor
from scanner.backends.fused.compiler.records import Member, Record
from scanner.engine.passes import Scheme
from scanner.models.system import System


class Program(NamedTuple):
    """
    Attributes:
        binaries: For surveys, runs and verdicts.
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
    import os
    lanes = processor.doubles
    if "W" in os.environ:
        return (*(lanes * int(k) for k in os.environ["W"].split(",")), lanes) if not scheme.is_thorough else (lanes,) * 3
    if scheme.is_thorough:  # it has few points, and compiles faster so
        return lanes, lanes, lanes
    return lanes, lanes * (4 if system.dimension == 1 else 2), lanes
