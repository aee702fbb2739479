"""The shape of the package: imports point one way, and a class's name has one meaning."""

import ast
from collections import defaultdict
from importlib.util import resolve_name

import pytest

from tests.commands import ROOT, run_python

# Each part may import only those before it.
ORDER = [
    "arrays",
    "errors",
    "files",
    "regimes",
    "thresholds",
    "numerics",
    "models",
    "structure",
    "coordinates",
]
ORDER += [
    "experiment",
    "inputs",
    "engine",
    "backends",
    "maps",
    "sweep",
    "theory",
    "analysis",
    "plots",
    "explorer",
    "api",
    "checks",
]
# The bare package hands out every public name, so only the command may import it.
ORDER += ["__init__", "cli", "__main__"]
SOURCES = sorted(path.relative_to(ROOT) for path in (ROOT / "scanner").rglob("*.py"))


def part_of(path):
    return path.parts[1].removesuffix(".py")


def nodes_of(path):
    return ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8")))


def parts_imported(node, package):
    """The parts of the scanner that one statement in `package` imports."""
    names = []
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
        # Without `as`, `import scanner.x` binds the bare package too.
        names += [alias.name.partition(".")[0] for alias in node.names if not alias.asname]
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        names = [f"{module}.{alias.name}" for alias in node.names]
    parts = [f"{name}.".split(".")[1] for name in names if name.partition(".")[0] == "scanner"]
    return {part if part in ORDER else "__init__" for part in parts}


def test_every_part_has_its_place_in_the_order():
    assert set(map(part_of, SOURCES)) == set(ORDER)


def test_imports_point_one_way():
    upward = [
        f"{path}:{node.lineno}: {ast.unparse(node)}"
        for path in SOURCES
        for node in nodes_of(path)
        for part in parts_imported(node, ".".join(path.parent.parts))
        if ORDER.index(part) > ORDER.index(part_of(path))
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("statement", "parts"),
    [
        ("import scanner", {"__init__"}),
        ("import scanner.plots.maps", {"__init__", "plots"}),
        ("import scanner.plots.maps as maps", {"plots"}),
        ("from scanner import plots, curves", {"plots", "__init__"}),
        ("from scanner.plots.maps import plot", {"plots"}),
        ("from . import layers", {"maps"}),
        ("from .. import api", {"api"}),
        ("from ..theory.api import curves", {"theory"}),
        ("import numpy.linalg", set()),
    ],
)
def test_every_form_of_import_is_seen(statement, parts):
    assert parts_imported(ast.parse(statement).body[0], "scanner.maps") == parts


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in SOURCES:
        for node in nodes_of(path):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_a_scan_needs_no_theory():
    script = """
import sys, scanner.cli
scanner.scan("saturated", axes={"b": [1]})
print("scanner.theory" in sys.modules)
"""
    assert run_python(script) == "False\n"
