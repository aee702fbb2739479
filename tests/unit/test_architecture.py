"""The shape of the package: imports point one way, and a public name has one meaning."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import scanner
from scanner.backends.cache import NOT_IN_A_SCAN
from tests.commands import ROOT

# Each part may import only those before it.
ORDER = [
    "arrays",
    "errors",
    "files",
    "regimes",
    "thresholds",
    "numerics",
    "models",
    "experiment",
    "structure",
    "coordinates",
    "inputs",
    "engine",
    "backends",
    "maps",
    "sweep",
    "theory",
    "formulas",
    "analysis",
    "plots",
    "explorer",
    "api",
    "checks",
]
# The bare package hands out every public name, so only the command may import it.
ORDER += ["__init__", "cli", "__main__"]
SOURCES = sorted(path.relative_to(ROOT) for path in (ROOT / "scanner").rglob("*.py"))
TREES = {path: ast.parse((ROOT / path).read_text(encoding="utf-8")) for path in SOURCES}


def part_of(path):
    return path.parts[1].removesuffix(".py")


def names_imported(node, package):
    """The dotted names of the scanner's that one statement in `package` imports."""
    names = []
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
        # Without `as`, `import scanner.x` binds the bare package too.
        names += [alias.name.partition(".")[0] for alias in node.names if not alias.asname]
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        names = [f"{module}.{alias.name}" for alias in node.names]
    return [name for name in names if name.partition(".")[0] == "scanner"]


def parts_imported(node, package):
    parts = [f"{name}.".split(".")[1] for name in names_imported(node, package)]
    return {part if part in ORDER else "__init__" for part in parts}


def circle_among(trees):
    """Modules that import each other in a circle, wherever the statements stand. `trees` are by path."""
    modules = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in trees}
    needs = {
        module: {
            name if name in modules else name.rpartition(".")[0]
            for node in ast.walk(trees[path])
            for name in names_imported(node, ".".join(path.parent.parts))
        }
        - {module}
        for module, path in modules.items()
    }
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return sorted(set(error.args[1]))
    return []


def test_every_part_has_its_place_in_the_order():
    assert set(map(part_of, SOURCES)) == set(ORDER)


def test_imports_point_one_way():
    upward = [
        f"{path}:{node.lineno}: {ast.unparse(node)}"
        for path in SOURCES
        for node in ast.walk(TREES[path])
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


def test_there_is_no_circle_of_imports():
    assert circle_among(TREES) == []


@pytest.mark.parametrize(
    "back",
    [
        "from scanner.maps.a import x",
        "from . import a",
        "def late():\n    import scanner.maps.a as a",
        "if TYPE_CHECKING:\n    from scanner.maps.a import X",
    ],
)
def test_every_form_of_circle_is_seen(back):
    texts = {"a": "from scanner.maps.b import y", "b": "from .c import z", "c": back, "d": "from . import a"}
    trees = {Path(f"scanner/maps/{name}.py"): ast.parse(text) for name, text in texts.items()}
    assert circle_among(trees) == ["scanner.maps.a", "scanner.maps.b", "scanner.maps.c"]


def test_no_other_class_has_the_name_of_a_public_one():
    classes = [
        node.name for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)
    ]
    assert [name for name in scanner.__all__ if classes.count(name) > 1] == []


def test_nothing_outside_the_engine_sees_its_strategies():
    """Only the back ends run them. All others read the table of invariant sets, or borrow a solver."""
    allowed = ("scanner.engine.results.", "scanner.engine.integrate.solvers.")
    seen = [
        f"{path}: {name}"
        for path, tree in TREES.items()
        if part_of(path) not in ("engine", "backends")
        for node in ast.walk(tree)
        for name in names_imported(node, ".".join(path.parent.parts))
        if name.startswith("scanner.engine") and not name.startswith(allowed)
    ]
    assert seen == []


def test_the_sources_of_a_scan_import_none_that_its_key_leaves_out():
    left_out = {name.removesuffix(".py") for name in NOT_IN_A_SCAN}
    in_a_scan = [path for path in SOURCES if ORDER.index(part_of(path)) <= ORDER.index("backends")]
    imported = {
        part
        for path in in_a_scan
        if part_of(path) not in left_out
        for node in ast.walk(TREES[path])
        for part in parts_imported(node, ".".join(path.parent.parts))
    }
    assert "engine" in imported and imported.isdisjoint(left_out)
