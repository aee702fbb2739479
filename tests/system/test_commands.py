import json
import os
import re
from dataclasses import replace

import distributed
import pytest

import scanner
from scanner.cli import app
from scanner.experiment import Basins, Solver
from scanner.models import BUILT_IN
from tests.commands import ROOT, beds_experiment, run_python
from tests.made_up_maps import write_map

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


def test_point_reproduces_a_cell_with_the_solver_of_its_file(tmp_path, command):
    (tmp_path / "short.toml").write_text(GRID + "b = [0.3]\n[solver]\nmax_steps = 5")
    assert scanner.run(tmp_path / "short.toml", tmp_path / "short.map").regime == scanner.Regime.undecided
    for source in ("short.toml", "short.map"):
        text = command("point", source, "b=0.3").stdout
        assert f"Solver, as in {source}: max_steps=5\nRegime: undecided" in text


@pytest.mark.parametrize(("flags", "starts"), [([], 16), (["--basins", "8"], 8)])
@pytest.mark.parametrize("source", ["shares.toml", "shares.h5"])
def test_point_takes_the_basins_of_its_file(source, flags, starts, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shares.toml").write_text(GRID + "b = [0.3]\n[basins]\nstarts = 16\nseed = 7")
    write_map(tmp_path / "shares.h5", basins=Basins(16, 7))
    found, asked = replace(scanner.point("saturated"), basins={"basin_free": 1.0}), []
    monkeypatch.setitem(vars(scanner), "point", lambda *_, basins, **__: asked.append(basins) or found)
    app(["point", source, *flags], standalone_mode=False)
    assert asked == [{"starts": starts, "seed": 7}]
    assert f"Shares of {starts} starts (seed 7, as in {source})" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("function", "words"),
    [("portrait", ["point", "--plot"]), ("branch", ["branch", "--vary", "b=0.1:1", "-o"])],
)
def test_figures_take_the_solver_of_their_file(function, words, tmp_path, monkeypatch):
    def draw(*_, solver, **options):
        raise scanner.ScanError(f"drawn with {solver}")

    monkeypatch.setitem(vars(scanner), function, draw)
    monkeypatch.setitem(vars(scanner), "point", lambda *_, **options: None)
    path = write_map(tmp_path / "map.h5", solver=Solver(rtol=1e-9))
    with pytest.raises(scanner.ScanError, match=r"drawn with \{'rtol': 1e-09\}"):
        app([*words, str(tmp_path / "figure.png"), str(path)], standalone_mode=False)


def test_workers_beside_a_cluster_get_a_notice_in_python_and_a_refusal_in_the_command(
    tmp_path, command, caplog
):
    options = dict(n_workers=1, threads_per_worker=1, processes=False, dashboard_address="127.0.0.1:0")
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp://", **options) as cluster:
        found = scanner.scan("saturated", axes={"R0": [0.1]}, cluster=cluster.scheduler_address, workers=2)
        done = command(
            "run", beds_experiment(tmp_path, 2), "--cluster", cluster.scheduler_address, "--workers", 2
        )
    assert found.regime == scanner.Regime.extinction
    assert "workers: this has no effect on a cluster" in caplog.text
    assert (done.returncode, "a cluster has its own workers" in done.stderr) == (2, True)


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


def test_a_map_does_not_replace_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe.h5")
    with pytest.raises(scanner.InputError, match="this is a device"):
        scanner.scan("saturated", axes={"b": [1]}, out=tmp_path / "pipe.h5", overwrite=True)
    assert (tmp_path / "pipe.h5").is_fifo()


@pytest.mark.parametrize("content", [None, b"", b"\x89HDF\r\n\x1a\n broken"])
def test_a_missing_or_broken_map_is_bad_input(content, tmp_path):
    if content is not None:
        (tmp_path / "map.h5").write_bytes(content)
    with pytest.raises(scanner.InputError, match=r"map\.h5"):
        scanner.load(tmp_path / "map.h5")


@pytest.mark.parametrize(
    "words", [["--help"], ["info", str(ROOT / "tests" / "fixtures" / "format-1-grid.h5")]]
)
def test_help_and_info_import_neither_jax_nor_matplotlib(words):
    script = f"import sys, scanner.cli; scanner.cli.app({words}, standalone_mode=False)"
    assert run_python(f"{script}; print({{'jax', 'matplotlib'}} & set(sys.modules))").endswith("set()\n")


def test_a_scan_needs_no_theory():
    script = """
import sys, scanner.cli
scanner.scan("saturated", axes={"b": [1]})
print("scanner.theory" in sys.modules)
"""
    assert run_python(script) == "False\n"
