"""The thresholds stand in one place, and the manual has them all."""

import ast
import re
import runpy

import pytest

from scanner import thresholds
from tests.commands import ROOT

TABLE = runpy.run_path(str(ROOT / "docs" / "site" / "thresholds.py"))
DECIDING = [
    path
    for part in ("structure", "coordinates", "engine")
    for path in (ROOT / "scanner" / part).rglob("*.py")
]


def test_the_manual_has_the_table_of_the_code():
    expected = TABLE["page"](TABLE["SOURCE"].read_text(encoding="utf-8"))
    assert TABLE["PAGE"].read_text(encoding="utf-8") == expected, "run `make thresholds`"
    assert re.findall(r"^\| `(\w+)`", expected, re.MULTILINE) == [n for n in vars(thresholds) if n.isupper()]


@pytest.mark.parametrize(
    "entry", ['A = 1\n"""Why. Lower: what."""', 'A = 1  # unit\n"""Why."""', "A = 1  # unit"]
)
def test_a_threshold_without_its_unit_reason_or_failure_is_refused(entry):
    with pytest.raises(ValueError, match="needs a unit"):
        TABLE["page"](f'"""Words."""\n\n\n{entry}\n')


def test_every_threshold_is_used():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "scanner").rglob("*.py"))
    assert set(re.findall(r"\bth\.([A-Z]\w+)", sources)) == {
        name for name in vars(thresholds) if name.isupper()
    }


def bare_numbers(source):
    """Those in comparisons, but for halves and small counts, and for guards against underflow."""
    comparisons = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Compare))
    numbers = (node for comparison in comparisons for node in ast.walk(comparison))
    numbers = [
        node for node in numbers if isinstance(node, ast.Constant) and type(node.value) in (int, float)
    ]
    return [(node.lineno, node.value) for node in numbers if node.value not in (0, 0.5, 1, 2, 3, 4, 1e-30)]


def test_no_comparison_hides_a_threshold():
    assert bare_numbers("is_near = abs(x - 1) < 1e-3 * size") == [(1, 1e-3)]
    found = {path.name: bare_numbers(path.read_text(encoding="utf-8")) for path in DECIDING}
    assert {name: numbers for name, numbers in found.items() if numbers} == {}
