"""Where the workers' time goes. It is measured only on request, and never stored in a map."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

_records: list[dict[str, float]] = []
_adding = threading.Lock()
_own = threading.local()  # `inner`: the seconds that this thread has booked so far


@contextmanager
def recording() -> Iterator[dict[str, float]]:
    """Seconds for each activity, summed over all threads."""
    seconds: dict[str, float] = defaultdict(float)
    _records.append(seconds)
    try:
        yield seconds
    finally:
        _records.pop()


@contextmanager
def timed(activity: str) -> Iterator[None]:
    """What is timed within it is not counted twice."""
    began, booked = time.perf_counter(), getattr(_own, "inner", 0.0)
    try:
        yield
    finally:
        whole = time.perf_counter() - began
        own, _own.inner = whole - (getattr(_own, "inner", 0.0) - booked), booked + whole
        with _adding:
            for seconds in _records:
                seconds[activity] += own
