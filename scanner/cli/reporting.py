"""How commands report: in plain text, or in a file of CSV or JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from scanner.errors import notice
from scanner.files import appearing, check_output_path
from scanner.regimes import EXPLANATIONS, Reason

if TYPE_CHECKING:
    from scanner.maps.summary import Summary
DATA_SUFFIXES = (".json", ".csv")


def print_counts(summary: "Summary") -> None:
    width = len(f"{summary['points']:,}")
    for regime, count in summary["counts"].items():
        if count or regime != "pending":
            print(f"  {regime:<11}{count:>{width},}  {count / summary['points']:8.3%}")
    for reason, count in summary["reasons"].items():
        print(f"  At {count:,} of them {EXPLANATIONS[Reason[reason]]} ({reason}).")
    if summary.get("is_weighted"):
        print("  These counts ignore the weights of the draws. `scanner plot` shows the chances.")


def in_a_line(content: object) -> str:
    if isinstance(content, dict):
        return ", ".join(
            f"{key}={value:.7g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in content.items()
        )
    return ", ".join(content) if isinstance(content, list) else str(content)


def json_value(value: object) -> object:
    """JSON has no number that is not finite."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def data_path(out: Path | None, kind: str, overwrite: bool) -> Path | None:
    if out is None:
        if overwrite:
            notice("--overwrite has no effect without -o FILE")
        return None
    check_output_path(out.expanduser(), kind, DATA_SUFFIXES, overwrite=overwrite)
    return out.expanduser()


def write_data(out: Path, table: str, content: Mapping[str, object]) -> None:
    with appearing(out) as file:
        file.write((table if out.suffix.lower() == ".csv" else json.dumps(content) + "\n").encode())
