"""Writes the manual's page of thresholds from `scanner/thresholds.py`."""

import ast
import re
from itertools import pairwise
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCE, PAGE = ROOT / "scanner" / "thresholds.py", ROOT / "docs" / "thresholds.md"
INTRODUCTION = """# Thresholds

These are the numbers that decide a verdict in [the method](method.md#the-method). You cannot set them,
but several scale with the [solver's](experiments.md#settings) `rtol`, which is here called the tolerance.
`make thresholds` writes this page from `scanner/thresholds.py`.
"""
HEADER = "| Name | Value | Unit | Reason | If it is changed |\n|---|---|---|---|---|"


def page(source: str) -> str:
    module, lines = ast.parse(source), source.splitlines()
    parts = [INTRODUCTION, (ast.get_docstring(module) or "").split("\n\n")[-1]]
    for node, note in pairwise([*module.body, None]):
        if isinstance(node, ast.Assign):
            if (heading := lines[node.lineno - 3]).startswith("# "):
                parts.append(f"\n## {heading[2:]}\n\n{HEADER}")
            text = (
                note.value.value
                if isinstance(note, ast.Expr) and isinstance(note.value, ast.Constant)
                else ""
            )
            entry = f"{lines[node.lineno - 1]} | {' '.join(str(text).split())}"
            cells = re.fullmatch(r"(\w+) = (.+)  # (.+) \| (.+?) ((?:Higher|Lower|Moved): .+)", entry)
            if not cells:
                raise ValueError(f"{SOURCE.name}:{node.lineno}: needs a unit, a reason and what goes wrong")
            value = cells[2].replace(" * math.log(10)", " ln 10").replace("_", ",")
            parts.append(f"| `{cells[1]}` | {value} | {cells[3]} | {cells[4]} | {cells[5]} |")
    return "\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(SOURCE.read_text(encoding="utf-8")), encoding="utf-8")
