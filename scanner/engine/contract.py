"""What the strategies of the method provide. `method.py` chooses one of each by a model's structure."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from scanner.coordinates.contract import ModelField
from scanner.coordinates.system import System
from scanner.engine.cycles.recurrence import Lap, Recurrence
from scanner.engine.integrate.step import Flow, Stepper
from scanner.engine.passes import RunLimits, Scheme, Shared
from scanner.engine.results import End, Ending, InvariantSets, Marks, Start
from scanner.numerics.types import Count, Row, Scalar, Vector

FieldT = TypeVar("FieldT", bound=ModelField)
DataT = TypeVar("DataT", bound="PointData")


class PointData(Protocol):
    """All that a run reads about its point. `values` are the parameters, with the transmission solved."""

    @property
    def values(self) -> dict[str, Scalar]: ...

    @property
    def population(self) -> Scalar: ...

    def field(self, system: System, constants: dict[str, Vector]) -> ModelField: ...


class Problem(NamedTuple, Generic[FieldT, DataT]):
    """One point in one pass, as every strategy is given it."""

    field: FieldT
    data: DataT
    scheme: Scheme
    limits: RunLimits


class Known(Protocol):
    """The invariant sets that algebra has found."""

    def listed(self, problem: Problem) -> InvariantSets: ...

    def doubt(self, problem: Problem, codes: Int[Array, " starts"]) -> Count:
        """The `Reason` why they may not be all, given how the runs ended; or 0."""


class Analysis(NamedTuple):
    """All that is known of a point before any run.

    Attributes:
        reason: Why there is nothing to classify, if so.
        free_row: Of the known state to which R0 belongs. None unless the incidence may be a power law.
    """

    data: PointData
    r0: Scalar
    reason: Count
    known: Known
    starts: Start
    is_started: Marks
    free_row: Count | None = None


Finder = Callable[[System, Scheme, Shared, dict[str, Scalar]], Analysis]


class Run(NamedTuple):
    """
    Attributes:
        control, watch, memory: What the Poincaré map, the stops and the accelerator each remember.
        recurrence: None where no cycle can cross its section twice.
        steps: With those that it spent waiting on the section for the end of a burst.
    """

    stepper: Stepper
    control: PyTree
    watch: PyTree
    memory: PyTree
    recurrence: Recurrence | None
    crossings: Scalar
    steps: Scalar


class Runs(Protocol):
    """The runs at one point, exact ones or scouts. A back end only carries their state about."""

    def begin(self, start: Start) -> PyTree: ...

    def turn(self, run: PyTree) -> tuple[PyTree, Ending]:
        """Some steps, and then a test of arrival."""


class _Strategy(Generic[FieldT, DataT]):
    def __init__(self, problem: Problem[FieldT, DataT]) -> None:
        self.field, self.data, self.scheme, self.limits = problem


class PoincareMap(ABC, _Strategy[FieldT, DataT]):
    """The section, and how accurately a run is followed from one crossing to the next.

    Attributes:
        ends_on_section: A run that is unsettled finishes its lap, from which shooting then takes it up.
    """

    ends_on_section = False

    @abstractmethod
    def begin(self, start: Start) -> tuple[Stepper, PyTree]:
        """The stepper, and the run's `control`."""

    @abstractmethod
    def no_ending(self, start: Start) -> Ending:
        """Zeros, without a state and steps."""

    @abstractmethod
    def prepare(self, run: Run) -> tuple[Flow, Run]:
        """For the next burst of steps."""

    @abstractmethod
    def land(self, run: Run) -> Lap:
        """The lap of a run that waits on the section. Any other run stays where it is."""

    @abstractmethod
    def recur(self, run: Run, recurrence: Recurrence, lap: Lap) -> tuple[Recurrence, Ending]:
        """Whether the run has come back to an earlier crossing."""

    def seeks_recurrence(self) -> bool:
        return True

    def for_shooting(self, run: Run, ending: Ending) -> Ending:
        """With the best guess at the period of a run that has not closed."""
        return ending

    def as_row(self, state: PyTree) -> Row:
        return self.field.as_row(state)


class Stops(ABC, _Strategy[FieldT, DataT]):
    """The traps in which a run ends, and the ways in which its steps can fail."""

    def begin(self, stepper: Stepper) -> PyTree:
        """The run's `watch`."""
        return None

    @abstractmethod
    def check(self, run: Run) -> tuple[PyTree, Count]:
        """After a burst: the `watch`, and an `End`."""


class Jump(NamedTuple):
    """The next lap begins at `state`, unless `code` ends the run."""

    run: Run
    state: PyTree
    code: Count


class Accelerator(_Strategy[FieldT, DataT]):
    """Cuts a slow approach short, and sees that a single lap has closed. This one does neither."""

    def begin(self, start: Start) -> PyTree:
        """The run's `memory`."""
        return None

    def before_burst(self, run: Run) -> Run:
        return run

    def after_burst(self, stepper: Stepper) -> Stepper:
        return stepper

    def cross(self, run: Run, lap: Lap) -> Jump:
        return Jump(run, lap.state, jnp.int32(End.running))

    def review(self, run: Run, code: Count, begin: Callable[[Start], Run]) -> tuple[Run, Count]:
        """Doubts or undoes an ending that a jump may have caused."""
        return run, code


class Pending(NamedTuple):
    """Of a closer that works in turns: about how many laps the next takes, or 0; and what it remembers."""

    effort: Count
    notes: PyTree


class Findings(NamedTuple):
    """
    Attributes:
        known: None until the verdict is due.
        endings: One for each start.
        is_distinct: Marks one run for each periodic orbit.
        lyapunov: The exponent of the irregular attractor, if runs have ended on one.
    """

    known: Known | None
    endings: Ending
    is_distinct: Marks
    lyapunov: Scalar
    pending: Pending | None = None


Refiner = Callable[[Problem, Findings], Findings]
# From the starts and the endings of the scouts to those with which the exact runs go on.
HandOver = Callable[[Problem, Start, Ending], tuple[Start, Ending]]
