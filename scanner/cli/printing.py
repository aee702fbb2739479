"""Plain text for the commands' reports."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from scanner.regimes import EXPLANATIONS, Reason

if TYPE_CHECKING:
    from scanner.maps.summary import Summary


def print_counts(summary: "Summary") -> None:
    width = len(f"{summary['points']:,}")
    for regime, count in summary["counts"].items():
        if count or regime != "pending":
            print(f"  {regime:<11}{count:>{width},}  {count / summary['points']:8.3%}")
    for reason, count in summary["reasons"].items():
        print(f"  At {count:,} of them {EXPLANATIONS[Reason[reason]]} ({reason}).")


def in_a_line(content: object) -> str:
    if isinstance(content, dict):
        return ", ".join(
            f"{key}={value:.7g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in content.items()
        )
    return ", ".join(content) if isinstance(content, list) else str(content)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
