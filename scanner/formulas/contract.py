"""What the process of the algebra is given, and what it hands back."""

from collections.abc import Mapping
from typing import NamedTuple

from numpy import ndindex

from scanner.arrays import Floats
from scanner.models.expressions import Expression
from scanner.models.groups import Groups

# Five classes stand in for a network, since their shares follow from four moments. Any function of the degree
# looks like a polynomial on them, so a formula that needs the last moment is none.
DEGREES, SHARES = (1, 2, 3, 4, 5), (0.3, 0.27, 0.2, 0.14, 0.09)
Key = tuple[str, ...]  # such as ("R0",), ("disease_free", "S") or ("F", "E", "I")


class Sample(NamedTuple):
    """The scanner's numbers at one point, by which the algebra chooses its roots and its sides of kinks."""

    values: dict[str, float]
    free: dict[str, float]
    infections: Floats
    threshold: float


class Problem(NamedTuple):
    """
    Attributes:
        inflows: Of new infections. None if they are read from the equations.
        active: The cells that bear on the infection, of which some are `diseased`.
        levels: The weight of each infected cell in the level.
        totals: The weights of each conserved one, and its size: a parameter, a number, or None for that of
            the `initial` amounts.
        signed: The parameters that may be negative.
        zeros: Those that are held at zero.
    """

    rates: Mapping[str, Expression]
    inflows: Mapping[str, Expression] | None
    initial: Mapping[str, Expression]
    data: Mapping[str, Floats]
    groups: Groups
    active: list[str]
    diseased: list[str]
    levels: dict[str, float]
    totals: list[tuple[dict[str, float], str | float | None]]
    transmission: str
    signed: list[str]
    zeros: list[str]
    sample: Sample


class Formula(NamedTuple):
    """`plain` is the `text` with x0, x1, ... for its `names`: parameters, cells, and moments by order."""

    text: str
    latex: str
    plain: str
    names: list[str | int]


def classes_of(groups: Groups) -> dict[str, tuple[str, int]]:
    """For each cell of a network, its name with the index in place of the degree, and its class."""
    found = {}
    for owner, axes in groups.axes.items():
        for cell, places in zip(
            groups.cells_of(owner), ndindex(*(index.size for index in axes)), strict=True
        ):
            own = dict(zip(axes, places, strict=True))
            labels = (at.name if at == groups.degree else groups.labels_of(at)[own[at]] for at in axes)
            if groups.degree in own:
                found[cell] = f"{owner}[{','.join(labels)}]", own[groups.degree]
    return found
