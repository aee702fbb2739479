"""A model in coordinates: the infected level, and a tuple `x` of everything else.

`x` has the uninfected compartments that feed back on the infection. Then, for each infected compartment but
the last, it has its fraction of the level.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from scanner.coordinates.log_system import LogSystem
from scanner.experiment import IMPLICIT, Solver
from scanner.models.contract import Model
from scanner.models.values import Amount, Values
from scanner.numerics.types import Flag, Row, Scalar, Vector
from scanner.structure.probing import Structure


@dataclass(frozen=True, eq=False)
class System:
    """
    Attributes:
        rates: (x, level, p) gives the derivative of x and the per-capita growth rate of the level.
        admits: Whether parameter values lie in the model's domain.
        guess: Where the search for the disease-free state begins.
        population: (disease-free x, p) gives the size against which counts are measured.
        r0: (disease-free x, p) gives the basic reproduction number.
        names: The compartments that the state determines.
        compartments: (x, level, p) gives their amounts, as one array.
        place: (weights, population) gives the (x, level) at a point of the feasible simplex.
        corners: How many corners that simplex has, and so how many weights `place` takes.
        dimension: How many numbers x holds.
        is_long: x is one array, and not a tuple of scalars.
        fractions: How many numbers at the end of x are fractions of the level.
        is_affine: At a fixed level, x' is affine in x, so that one Newton step finds its rest state.
        is_arrow: Entries of x affect each other only through the level, which each of them restrains.
        identity: Equal for systems that compile to the same code; None where that cannot be told.
        constants: Arrays that all points share, found in `p` beside the parameters.
        model, structure: The model `in_cells` and what it revealed. The built-in network needs neither.
        logarithmic: The same model with every compartment in logarithms. None where it `reduces_to_level`.
        may_be_irregular: Tori and chaos have room, and are looked for.
    """

    rates: Callable[[Vector, Amount, Values], tuple[Vector, Scalar]]
    admits: Callable[[Mapping[str, Amount]], Flag]
    guess: Callable[[Values], Vector]
    population: Callable[[Vector, Values], Scalar]
    r0: Callable[[Vector, Values], Scalar]
    names: tuple[str, ...]
    compartments: Callable[[Vector, Amount, Values], Row]
    place: Callable[[Amount, Amount], tuple[Vector, Scalar]]
    corners: int
    dimension: int
    fractions: int
    is_affine: bool
    is_arrow: bool
    transmission: str
    identity: str | None
    constants: Mapping[str, Vector] = dataclasses.field(default_factory=dict)
    model: Model | None = None
    structure: Structure | None = None
    logarithmic: LogSystem | None = None
    may_be_irregular: bool = False
    is_long: bool = False

    def split(self, row: Amount) -> Vector:
        """x, from its numbers."""
        return (row,) if self.is_long else tuple(row)

    @property
    def reduces_to_level(self) -> bool:
        """While the level is held, the rest has one state of rest. So equilibria are roots in one unknown."""
        return self.logarithmic is None

    @property
    def is_forced(self) -> bool:
        return bool(self.logarithmic and self.logarithmic.model.forcing_period)

    def heeded(self, solver: Solver) -> Solver:
        """The settings with which the first pass really runs. Models in logarithms are mostly stiff."""
        if self.reduces_to_level:
            return solver
        method = Solver.method if self.is_forced and solver.method != IMPLICIT else IMPLICIT
        return dataclasses.replace(solver, method=method, precision="double")

    @property
    def logs(self) -> LogSystem:
        """`logarithmic`, for code that runs only where there is one."""
        assert self.logarithmic is not None
        return self.logarithmic
