import ast
import json
import re

import pytest

import scanner
from scanner.models import BUILT_IN
from tests.commands import ROOT, beds_experiment, run_python

GRID = 'model = "saturated"\n[axes]\n'


def test_run_info_and_point(tmp_path, command):
    done = command("run", beds_experiment(tmp_path, 5))
    assert done.returncode == 0
    assert re.search(r"endemic +\d+", done.stdout)
    assert "Device: cpu" in done.stdout
    summary = json.loads(command("info", "beds.h5", "--json").stdout)
    assert (summary["shape"], sum(summary["counts"].values()), summary["progress"]) == ([5] * 4, 625, 1)
    found = json.loads(command("point", "beds.h5", "b=0.3", "μ1=36", "--json").stdout)
    assert (found["regime"], found["level"], found["beta"]) == ("periodic", None, 0.2)
    assert found["period"] == pytest.approx(37.969, abs=1e-3)


def test_models_shows_equations_parameters_and_source(command):
    assert all(name in command("models").stdout for name in BUILT_IN[:1] + BUILT_IN[-1:])
    text = command("models", "verhulst").stdout
    assert all(part in text for part in ("c*I/(b + I)", "15000", "positive", "Wan and Cui 2013"))


@pytest.mark.parametrize("model", BUILT_IN)
def test_a_new_experiment_runs_as_it_is(model, tmp_path, command):
    (tmp_path / "new.toml").write_text(command("new", model).stdout)
    regimes = set(scanner.run(tmp_path / "new.toml").regime.values.ravel().tolist())
    assert len(regimes) >= 3
    assert regimes <= {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (GRID + "mu2 = [1]", [], r"bad\.toml.*mu2.*did you mean"),
        (GRID + "R0 = [1]\nbeta = [1]", [], "R0"),
        (GRID + "b = [1]", ["-o", "bad.toml/map.h5"], "not a folder"),
        (GRID + "b = [1]", ["-o", "bad.toml", "--overwrite"], "the experiment file"),
        (GRID + "b = [1]", ["--workers", "0"], "workers"),
        (
            GRID + "".join(f"{n} = {{start = 1, stop = 2, num = 9000}}\n" for n in ("b", "d", "A", "R0")),
            [],
            "PB",
        ),
    ],
)
def test_bad_input_exits_2_with_one_line_and_leaves_nothing(text, flags, message, tmp_path, command):
    (tmp_path / "bad.toml").write_text(text)
    done = command("run", "bad.toml", *flags)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert re.search(message, done.stderr)
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


@pytest.mark.parametrize("content", [None, b"", b"\x89HDF\r\n\x1a\n broken"])
def test_a_missing_or_broken_map_is_bad_input(content, tmp_path):
    if content is not None:
        (tmp_path / "map.h5").write_bytes(content)
    with pytest.raises(scanner.InputError, match=r"map\.h5"):
        scanner.load(tmp_path / "map.h5")


@pytest.mark.parametrize(
    "words", [["--help"], ["info", str(ROOT / "tests" / "fixtures" / "format-1-grid.h5")]]
)
def test_help_and_info_do_not_import_jax(words):
    script = f"import sys, scanner.cli; scanner.cli.app({words}, standalone_mode=False)"
    assert run_python(f"{script}; print('jax' in sys.modules)").endswith("False\n")


# Each package may import only those before it.
ORDER = ["arrays", "errors", "files", "regimes", "numerics", "models", "experiment", "inputs", "engine"]
ORDER += ["backends", "maps", "sweep", "theory", "analysis", "api", "checks", "plots", "explorer", "cli"]


def test_imports_point_one_way():
    for path in (ROOT / "scanner").rglob("*.py"):
        own = path.relative_to(ROOT / "scanner").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if own in ORDER else []:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("scanner."):
                assert ORDER.index(node.module.split(".")[1]) <= ORDER.index(own), (
                    f"{path} imports {node.module}"
                )
