"""Quantities that a map shows beside the regime, such as deaths in a year."""

from dataclasses import dataclass, field

from scanner.models.expressions import Expression
from scanner.models.values import Field


@dataclass(frozen=True)
class Outputs:
    """
    Attributes:
        formulas: The name and the text of each.
        results: Their nodes, in the model's own graph.
        names: The compartments that `function` and `passive_rates` take, in order.
        passive: Those that the results need, directly or not, but that do not feed back on the infection.
    """

    formulas: tuple[tuple[str, str], ...]
    results: tuple[Expression, ...]
    names: tuple[str, ...]
    passive: tuple[str, ...]
    function: Field = field(compare=False, repr=False)
    passive_rates: Field = field(compare=False, repr=False)
