"""What a back end provides."""

from typing import NamedTuple, Protocol

from scanner.arrays import Columns
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import Verdict


class Batch(NamedTuple):
    """The verdicts at some points, as arrays on the host; and the steps of all lanes, idle ones included."""

    verdicts: Verdict
    lane_steps: int


class Backend(Protocol):
    """One model on one device, for one thread."""

    name: str

    def capacity(self, scheme: Scheme, count: int) -> int:
        """The most points to give `classify` at once, where `count` are waiting."""

    def classify(self, scheme: Scheme, shared: Shared, given: Columns, capacity: int) -> Batch:
        """`point.classify` at each row of `given`. The next call may write over the arrays."""


def subject_of(model_name: str, scheme: Scheme) -> str:
    """A pass, in the words of the notice that it is being compiled."""
    kind = "the strict passes" if scheme.is_thorough else "the first pass"
    return f"{kind} for {model_name}" + (" in single precision" if scheme.dtype == "float32" else "")
