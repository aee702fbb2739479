"""A short tour of the product, which `make test-oldest` and its like repeat on other libraries.

It needs only the installed package and pytest, and imports nothing else from these tests.
"""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import jax
import numpy as np
import pytest

import scanner

ROOT = Path(__file__).parents[2]
ZOO = ROOT / "data" / "zoo"
FROM_XLA = r"\b[EW][0-9]{4} |libprotobuf"  # how its errors and warnings begin


@pytest.fixture
def succeeding(tmp_path):
    def run(*words):
        program = Path(sys.executable).with_name("scanner")
        done = subprocess.run([program, *words], cwd=tmp_path, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout + done.stderr
        assert not re.search(f"runs on XLA|left out:|Warning|{FROM_XLA}", done.stderr), done.stderr
        return done.stdout

    return run


@pytest.mark.manual
def test_the_reference_tables_come_out_right(succeeding):
    assert succeeding("check", "--no-benchmark").count("wrong: []; undecided: []") == 10


@pytest.mark.manual
def test_a_map_is_made_drawn_and_checked(succeeding, tmp_path):
    assert "import" in succeeding("--help")
    (tmp_path / "mine.toml").write_text(succeeding("new", "saturated"))
    succeeding("run", "mine.toml")
    succeeding("plot", "mine.h5", "--split", "--cutoff", "-9", "-o", "map.pdf")
    succeeding("point", "saturated", "b=0.3", "--basins", "8", "--plot", "point.png")
    succeeding("explore", "mine.h5")
    assert "100 verified" in succeeding("compare", "mine.h5")
    assert "hopf" in succeeding("boundaries", "mine.h5", "--along", "b", "--at", "R0=1.2")


@pytest.mark.manual
def test_a_study_gets_its_chances_sensitivities_and_formulas(succeeding, tmp_path):
    study = "[axes]\nb = [0.1, 0.3]\n[uncertain]\nmu1 = { normal = [36, 2] }\n[draws]\ncount = 256"
    (tmp_path / "study.toml").write_text(f'model = "saturated"\n{study}')
    succeeding("run", "study.toml")
    succeeding("plot", "study.h5", "-o", "chances.png")
    assert "-0.9704" in succeeding("sensitivity", "study.toml", "--of", "R0", "-o", "ranks.png")  # 36/37.1
    assert "if and only if" in succeeding("derive", "saturated")


@pytest.mark.manual
def test_an_imported_model_has_its_level(succeeding, tmp_path):
    path = tmp_path / "sirs.toml"
    path.write_text(succeeding("import", ROOT / "experiments/models/sirs.xml", "--infected", "I"))
    level = (100 - 0.2 / 0.006) / (1 + 0.2 / 0.03)
    assert scanner.point(path).level == pytest.approx(level)
    assert scanner.simulate(path, None, [0, 2000]).I[-1] == pytest.approx(level)


@pytest.mark.manual
@pytest.mark.parametrize("name", ["rival_strains", "influenza_seasonal"])
def test_strains_and_seasons_come_out_right(name):
    table = np.genfromtxt(ZOO / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    found = scanner.scan(ZOO / f"{name}.toml", points=ZOO / f"{name}.csv")
    assert found.attrs["backend"] == "fused"
    assert [scanner.Regime(code).name for code in found.regime.values] == table["regime"].tolist()


@pytest.mark.manual
def test_xla_agrees_and_its_kernel_is_kept(succeeding, tmp_path):
    text = succeeding("new", "saturated")
    (tmp_path / "fused.toml").write_text(text)
    (tmp_path / "xla.toml").write_text(text + '[solver]\nbackend = "xla"\n')
    counts = [succeeding("run", f"{name}.toml").splitlines()[:-1] for name in ("fused", "xla")]
    assert counts[0] == counts[1]
    script = "import scanner; scanner.run('xla.toml', progress=True)"
    again = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (again.returncode, re.findall(f"Compiling|{FROM_XLA}", again.stderr)) == (0, [])


@pytest.mark.manual
def test_a_field_with_a_vmapped_loop_runs_on_xla_and_says_so(caplog):
    def doubled(x):
        return jax.lax.while_loop(lambda x: x < 1, lambda x: 2 * x, x)  # for ever, from 0

    def field(y, p):
        removal = jax.vmap(doubled)(np.array([0.3, 0.7]) * p.g).sum()
        return 1 - y[0] - p.beta * y[0] * y[1], (p.beta * y[0] - removal) * y[1]

    found = scanner.scan(scanner.Model("own", "SI", "I", {"beta": 3, "g": 1}, field), axes={"beta": [1, 5]})
    assert "lacks while_loop under vmap, so own runs on XLA" in caplog.text
    assert found.level.values == pytest.approx([np.nan, 1 / 2.6 - 1 / 5], nan_ok=True)


def test_the_dependencies_are_what_is_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    nodes = (
        node for path in (ROOT / "scanner").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    )
    modules = set()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules |= {getattr(node, "module", None) or alias.name for alias in node.names}
    modules = {name.partition(".")[0] for name in modules} - {*sys.stdlib_module_names, "scanner"}
    # Of the extras, and for types alone.
    modules -= {"distributed", "libsbml", "pandas", "pydantic_core"}
    imported = {packages_distributions()[name][0].lower() for name in modules}
    assert {line.partition(">=")[0] for line in project["dependencies"]} == imported | {"h5netcdf"}
