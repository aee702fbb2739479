"""Quantities that a map shows beside the regime, such as deaths in a year."""

from dataclasses import dataclass, field

from scanner.models.contract import Field


@dataclass(frozen=True)
class Outputs:
    """
    Attributes:
        formulas: The name and the text of each.
        names: The compartments that `function` takes, in order.
        passive: Those that it needs, directly or not, but that the scan leaves out.
    """

    formulas: tuple[tuple[str, str], ...]
    names: tuple[str, ...]
    passive: tuple[str, ...]
    function: Field = field(compare=False, repr=False)
