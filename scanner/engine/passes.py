"""The passes that a point may go through. Each later one takes those left in doubt, and is stricter.

Nothing here imports diffrax, which a kernel from the cache does not need.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from scanner import thresholds as th
from scanner.arrays import Floats
from scanner.coordinates.system import System
from scanner.experiment import IMPLICIT, Basins, Solver
from scanner.models.form import Outputs
from scanner.numerics.sobol import sobol_points
from scanner.numerics.types import Scalar, Vector
from scanner.regimes import Reason

BURST = 16  # steps; a refill costs about four, and a run that ends idles for half a burst
DOUBTS = (
    Reason.too_many_equilibria,
    Reason.on_bifurcation,
    Reason.step_budget,
    Reason.neither_equilibrium_nor_cycle,
    Reason.not_finite,
)


class Room(NamedTuple):
    """The sizes of a point's tables.

    Attributes:
        slots: The most equilibria. Along the level, only the endemic ones count.
        spread: The starts that belong to no equilibrium.
        starts: All but those for the basins.
        slow_starts: So many after the first have the longest runs, which keep lanes busy if they go first.
        in_logarithms: Then states take more memory, and points part ways in the search for equilibria.
    """

    slots: int
    spread: int
    starts: int
    slow_starts: int = 0
    in_logarithms: bool = True


class Scheme(NamedTuple):
    """The settings of a pass that shape its code.

    Attributes:
        dtype: Of the runs. Equilibria are always found in double precision.
        burst: Steps between two tests of arrival.
        is_thorough: Search harder for equilibria, undo jumps, and follow what keeps oscillating.
        has_details: Verdicts come with their `Details`.
        has_scouts: Each start is tried in single precision first.
    """

    method: str
    dtype: str
    burst: int
    room: Room
    is_thorough: bool = False
    has_details: bool = False
    has_scouts: bool = False
    basin_starts: int = 0
    outputs: Outputs | None = None

    @property
    def keeps_states(self) -> bool:
        """Whether the state in which each run ends is needed."""
        return self.has_details or self.room.in_logarithms or self.outputs is not None

    @property
    def starts(self) -> int:
        return self.room.starts + self.basin_starts

    @property
    def slowest_first(self) -> list[int]:
        slow = self.room.slow_starts
        return [*range(1, slow + 1), 0, *range(slow + 1, self.starts)]

    def bytes_a_point(self, dimension: int) -> int:
        """About what an analysis and its endings take."""
        return 8 * ((3 if self.room.in_logarithms else 1) * dimension + 8) * (self.starts + self.room.slots)


class RunLimits(NamedTuple):
    """The settings of a pass that are only numbers to its code.

    Attributes:
        widest_jump: The most that a jump may change the logarithm of a spiral's radius.
        least_saddle_distance: A run that comes nearer to a saddle, in units of its radius, is in doubt.
    """

    tolerance: float | Scalar
    max_steps: float | Scalar
    widest_jump: float | Scalar = th.WIDEST_LATER_JUMP
    least_saddle_distance: float | Scalar = 0


class Shared(NamedTuple):
    """What all points of a pass have in common. Each row of `fractions` places one start for the basins."""

    constants: dict[str, Vector]
    fractions: Float[Array | np.ndarray, "basin_starts corners"]
    limits: RunLimits


class Pass(NamedTuple):
    """`takes` are the reasons for which it takes a point from the pass before."""

    scheme: Scheme
    limits: RunLimits
    takes: tuple[Reason, ...] = DOUBTS


def passes_for(
    system: System, solver: Solver, basin_starts: int = 0, outputs: Outputs | None = None
) -> list[Pass]:
    table = _forced if system.is_forced else _by_level if system.reduces_to_level else _in_logarithms
    return [
        stage._replace(scheme=stage.scheme._replace(basin_starts=basin_starts, outputs=outputs))
        for stage in table(system, system.heeded(solver))
    ]


def with_details(system: System, passes: list[Pass]) -> list[Pass]:
    """Those that say all about a point. A large model's many starts are left to scouts at first."""
    first, own = passes[0], [stage for stage in passes if stage.scheme.has_details]
    if first.scheme.has_details or not first.scheme.has_scouts or system.dimension < th.LARGE_MODEL:
        return own
    return [first._replace(scheme=own[0].scheme._replace(has_scouts=True)), *own]


def _by_level(system: System, solver: Solver) -> list[Pass]:
    def room(slots: int) -> Room:
        """In the plane one invasion is enough. Runs from beside repellers and above saddles are slow."""
        return Room(slots, 1, 1 + 2 * slots, slow_starts=slots, in_logarithms=False)

    def quick(dtype: str, tolerance: float) -> Pass:
        budget, near = min(th.FIRST_BUDGET, solver.max_steps), th.SADDLE_DISTANCE * math.sqrt(tolerance)
        limits = RunLimits(tolerance, budget, th.WIDEST_JUMP, near)
        return Pass(Scheme(solver.method, dtype, BURST, room(4)), limits)

    single = [quick("float32", max(solver.rtol, th.SINGLE_TOLERANCE))] if solver.precision == "mixed" else []
    thorough = Scheme(IMPLICIT, "float64", BURST, room(8), is_thorough=True, has_details=True)
    return [*single, quick("float64", solver.rtol), *_strict(thorough, solver, DOUBTS)]


def _in_logarithms(system: System, solver: Solver) -> list[Pass]:
    """An implicit step is too dear to waste in a long burst."""
    quick = Scheme(solver.method, "float64", BURST // 2, log_room(system, is_thorough=False))
    thorough = quick._replace(room=log_room(system, is_thorough=True), is_thorough=True, has_details=True)
    first = RunLimits(solver.rtol, min(2 * th.FIRST_BUDGET, solver.max_steps), th.WIDEST_JUMP)
    # On an irregular attractor every run uses up its steps, so those that kept oscillating first get fewer.
    brief = RunLimits(min(th.REPEAT_TOLERANCE, solver.rtol), min(th.BRIEF_BUDGET, solver.max_steps))
    return [
        Pass(quick._replace(has_scouts=solver.scouts), first),
        Pass(thorough, brief, (Reason.neither_equilibrium_nor_cycle,)),
        *_strict(thorough, solver, (*DOUBTS, Reason.no_rest_state, Reason.unbounded)),
    ]


def _forced(system: System, solver: Solver) -> list[Pass]:
    """A second pass for slow runs needs no new code. Only a stiff model takes the third."""
    slots = log_room(system, is_thorough=False).slots
    room = Room(slots, th.FORCED_STARTS, 1 + slots + th.FORCED_STARTS)
    implicit = Scheme(IMPLICIT, "float64", BURST // 2, room, has_details=True)
    scheme = implicit._replace(method=solver.method, has_scouts=solver.scouts and solver.method != IMPLICIT)
    patient = RunLimits(solver.rtol / 10, solver.max_steps)
    return [
        Pass(scheme, RunLimits(solver.rtol, min(th.FORCED_BUDGET, solver.max_steps))),
        Pass(scheme, patient, (Reason.neither_equilibrium_nor_cycle,)),
        Pass(implicit, patient, (Reason.step_budget, Reason.not_finite)),
    ]


def _strict(scheme: Scheme, solver: Solver, takes: tuple[Reason, ...]) -> list[Pass]:
    strict, strictest = (
        RunLimits(min(tolerance, solver.rtol), solver.max_steps)
        for tolerance in (th.STRICT_TOLERANCE, th.STRICTEST_TOLERANCE)
    )
    return [Pass(scheme, strict, takes), Pass(scheme, strictest, (Reason.on_bifurcation,))]


def log_room(system: System, is_thorough: bool) -> Room:
    """Each siphon brings equilibria of its own, and those of groups multiply."""
    siphons, has_groups = len(system.logs.siphons), system.logs.structure.has_groups
    ample = max(64 if has_groups else 24, min(2**siphons, 128))  # any set of strains may be at rest together
    # With a backward bifurcation, each strain or group has three states, and any two can combine them.
    parts = int(system.logs.is_strain.sum()) + has_groups * siphons
    usual = max(4 + 2 * siphons, 4 + 6 * (parts - 1))
    slots = ample if is_thorough else min(usual, 16)
    spread = (th.SPREAD_STARTS + siphons) * (4 if is_thorough else 1)
    return Room(slots, spread, spread + 2 * slots)


def simplex_points(corners: int, basins: Basins | None) -> Floats:
    """Scrambled Sobol points, uniform on a simplex: one row of fractions that sum to 1 for each start."""
    if basins is None:
        return np.zeros((0, corners))
    cube = sobol_points(corners - 1, basins.starts, basins.seed)
    return np.maximum(np.diff(np.sort(cube, axis=1), axis=1, prepend=0, append=1), 1e-12)
