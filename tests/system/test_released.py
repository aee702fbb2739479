"""All that has been released. Nothing listed here may disappear or change; additions are free.

Only public names are used, so that these tests hold wherever the code lives.
"""

import inspect
import json

import h5py
import pytest
import typer

import scanner
from scanner.cli import app
from tests.commands import ROOT

MAP = ROOT / "tests" / "fixtures" / "format-1-grid.h5"

NAMES = """InputError Model Parameter Regime ScanError
    branch compare curves load plot point portrait run scan simulate"""

SIGNATURES = {
    "Model": """name, compartments, infected, parameters, field, *, transmission="beta", new_infections=None,
        population=None, rules=None, equations=(), source="", aliases=None""",
    "Parameter": 'default, meaning="", domain="real"',
    "branch": "model, /, parameters=None, *, vary, ax=None, log=None, network=None, **values",
    "compare": "source, *, model=None, x=None, y=None, at=None, **held",
    "curves": "source, x=None, y=None, *, model=None, numerical=True, at=None, **held",
    "load": "path",
    "plot": """source, /, x=None, y=None, *, ax=None, layer="regime", split=False, cutoff=None, curves=None,
        model=None, at=None, **held""",
    "point": "model, /, parameters=None, *, network=None, solver=None, basins=None, **values",
    "portrait": """model, /, parameters=None, *, ax=None, starts=(), duration=None, log=None, shade=True,
        network=None, basins=None, **values""",
    "run": """experiment, out=None, *, device="auto", workers=None, cluster=None, overwrite=False,
        progress=False""",
    "scan": """model, parameters=None, axes=None, out=None, *, points=None, network=None, solver=None,
        basins=None, device="auto", workers=None, cluster=None, overwrite=False, progress=False""",
    "simulate": "model, start, times, parameters=None, *, network=None, **values",
}

MEMBERS = {
    "Model": """name compartments infected parameters field transmission new_infections population rules
        equations source aliases defaults admits""",
    "Parameter": "default meaning domain admits",
    "Point": """model parameters R0 regime reason stable_free stable_endemic stable_cycles level period peak
        log10_trough basins equilibria cycles transmission to_dict __getitem__""",
    "Equilibrium": "kind stable level state",
    "Cycle": "period peak log10_trough state",
    "Curves": "x y held curves points to_dict to_csv __getitem__",
    "Curve": "kind x y criticality numerical",
    "SpecialPoint": "kind x y",
    "Comparison": """model points confirmed open contradicted undecided invalid pending near_bifurcation
        closed_form table contradictions slice boundaries unexplained to_dict __getitem__""",
    "Contradiction": "index parameters regime allowed layer cause command",
    "Boundary": "regimes curve pairs distance at",
}
JSON_KEYS = {
    "Point": """beta model parameters R0 regime reason stable_free stable_endemic stable_cycles level period
        peak log10_trough equilibria cycles""",
    "Curves": "x y held curves points",
    "Comparison": """model points confirmed open contradicted undecided invalid pending near_bifurcation
        closed_form table contradictions slice boundaries unexplained""",
}
INFO_KEYS = """model format_version points shape is_table axes parameters counts reasons progress layers
    solver versions device created"""

# In the order of their codes, from 0.
REGIMES = "pending extinction bistable endemic periodic undecided invalid"
REASONS = """none outside_domain unreachable_R0 no_free_state unbounded too_many_equilibria on_bifurcation
    step_budget neither_equilibrium_nor_cycle not_finite no_rest_state"""
LAYERS = {
    "uint8": "regime reason stable_free stable_endemic stable_cycles",
    "float64": "level period beta",
    "float32": "peak log10_trough basin_free basin_endemic basin_cycle",
}
ATTRIBUTES = """format_version model model_kind transmission axes parameters solver basins derived versions
    device created run_id work"""

# Arguments in their order, then options. [] is optional, ... repeats, = takes a value, and a default follows.
COMMANDS = {
    "new": "model",
    "run": "experiment [-o/--out=] [--device=auto] [--workers=] [--cluster=] [--overwrite]",
    "models": "[name]",
    "info": "path [--json]",
    "point": "model [values...] [--json] [--basins=] [--plot=] [--start=...] [--log/--linear]",
    "plot": """path -o/--out= [--x=] [--y=] [--at=...] [--layer=regime] [--split] [--cutoff=]
        [--curves/--no-curves]""",
    "curves": """source [--x=] [--y=] [--at=...] [-o/--out=] [--overwrite] [--numerical/--no-numerical:True]
        [--json]""",
    "compare": "path [--x=] [--y=] [--at=...] [--json]",
    "branch": "model [values...] --vary= -o/--out= [--log/--linear]",
    "explore": "path [-o/--out=]",
    "export": "path [-o/--out=] [--at=...] [--overwrite]",
    "check": "[--device=auto] [--workers=] [--benchmark/--no-benchmark:True]",
}
BUILT_IN = {
    "saturated": "A beta d alpha epsilon mu0 mu1 b",
    "nonmonotone": "A beta d alpha mu0 mu1 b a c",
    "verhulst": "A beta d nu b c",
    "capacity": "A beta d m epsilon r I0 alpha",
    "network": "mu beta alpha b mu0 mu1 eta",
}

# Between them, these files use every key.
MODEL_FILE = """
name = "sirs"
source = "A textbook"
infected = ["I"]
transmission = "tau"
population = "M"
[parameters]
tau = { default = 0.5, meaning = "transmission", domain = "non-negative" }
gamma = { default = 0.1, domain = "positive" }
xi = { default = 0.01, domain = "real" }
M = 100
[definitions]
force = "tau*I/M"
[flows]
"S -> I" = "force*S"
"I -> R" = "gamma*I"
"R -> S" = "xi*R"
"""
GRID = """
model = "sirs.toml"
parameters = { gamma = 0.2 }
solver = { method = "Tsit5", rtol = 1e-7, max_steps = 1000, precision = "mixed" }
basins = { starts = 8, seed = 1 }
[axes]
xi = { start = 0.01, stop = 1, num = 3, scale = "log" }
M = { start = 10, stop = 20, num = 2, scale = "linear" }
R0 = [1, 2]
"""
ON_NETWORK = 'model = "network"\npoints = "points.csv"\n[network]\n'
EXPERIMENT_FILES = {
    "grid": GRID,
    "power law": ON_NETWORK + "power_law = { exponent = 2, max_degree = 9 }\ngroups = 4",
    "degrees": ON_NETWORK + 'degrees = "pairs.csv"\ngroups = "all"',
    "edges": ON_NETWORK + 'edges = "pairs.csv"\ncolumns = [1, 2]\nheader = false',
}


def missing(released, present):
    return [name for name in released.split() if name not in present]


def test_names():
    assert missing(NAMES, [name for name in scanner.__all__ if hasattr(scanner, name)]) == []
    assert issubclass(scanner.InputError, ValueError)
    assert issubclass(scanner.ScanError, RuntimeError)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    released = inspect.signature(eval(f"(lambda {SIGNATURES[name]}: None)")).parameters
    present = inspect.signature(getattr(scanner, name)).parameters
    kept = [now.replace(annotation=now.empty) for now in present.values() if now.name in released]
    assert kept == list(released.values())
    positional = [old.name for old in released.values() if old.kind <= old.POSITIONAL_OR_KEYWORD]
    assert list(present)[: len(positional)] == positional
    for new in (present[key] for key in present.keys() - released.keys()):
        assert new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """One object of each class that users are handed, by the name of its class."""
    experiment = tmp_path_factory.mktemp("released") / "plane.toml"
    experiment.write_text('model = "saturated"\n[axes]\nb = [0.01, 1]\nR0 = [0.6, 1.6]')
    point, curves = scanner.point("saturated", b=0.3), scanner.curves(experiment, numerical=False)
    with scanner.load(MAP) as stored:
        wrong = stored.load()
    wrong["regime"][..., 0] = scanner.Regime.periodic
    comparison = scanner.compare(wrong)
    model = scanner.Model("si", "SI", "I", {"beta": 1}, lambda y, p: y)
    found = [model, model.parameters["beta"], point, *point.equilibria, *point.cycles]
    found += [curves, *curves.curves, *curves.points, comparison, *comparison.contradictions]
    return {type(each).__name__: each for each in (*found, *comparison.boundaries)}


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name, results):
    assert missing(MEMBERS[name], dir(results[name])) == []


def test_json_keys(results, capsys):
    for name, keys in JSON_KEYS.items():
        assert missing(keys, results[name].to_dict()) == []
    app(["info", str(MAP), "--json"], standalone_mode=False)
    assert missing(INFO_KEYS, json.loads(capsys.readouterr().out)) == []


def test_a_new_map_has_its_layers_attributes_and_codes(tmp_path, capsys):
    axes = {"R0": [0.1, 0.2]}
    scanner.scan("saturated", axes=axes, basins={"starts": 16}, out=tmp_path / "map.h5").close()
    with h5py.File(tmp_path / "map.h5") as file:
        for dtype, names in LAYERS.items():
            assert missing(names, [name for name in file if file[name].dtype == dtype]) == []
        assert missing(ATTRIBUTES, file.attrs) == []
        for layer, words in (("regime", REGIMES), ("reason", REASONS)):
            flags = file[layer].attrs
            codes = dict(zip(flags["flag_values"].tolist(), flags["flag_meanings"].split(), strict=True))
            assert dict(enumerate(words.split())).items() <= codes.items()
    assert [scanner.Regime[word] for word in REGIMES.split()] == list(range(len(REGIMES.split())))
    app(["info", str(tmp_path / "map.h5"), "--json"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["basins"] == {"starts": 16, "seed": 0}


def usage(parameter):
    """In the notation of COMMANDS."""
    word = "/".join(parameter.opts + parameter.secondary_opts)
    if parameter.param_type_name == "option":
        is_flag, default = parameter.is_flag, parameter.default
        word += (":True" if default else "") if is_flag else f"={'' if default is None else default}"
    word += "..." if parameter.multiple or parameter.nargs == -1 else ""
    return word if parameter.required else f"[{word}]"


@pytest.mark.parametrize("name", COMMANDS)
def test_commands(name):
    present = [usage(parameter) for parameter in typer.main.get_command(app).commands[name].params]
    released = COMMANDS[name].split()
    assert missing(COMMANDS[name], present) == []
    old, new = ([word for word in words if "--" not in word] for words in (released, present))
    assert new[: len(old)] == old
    assert all(word.startswith("[") for word in present if word not in released)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_models(name, capsys):
    app(["models", name], standalone_mode=False)
    first_words = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line.strip()]
    assert missing(BUILT_IN[name], first_words) == []


@pytest.mark.parametrize("name", EXPERIMENT_FILES)
def test_keys_of_experiment_and_model_files(name, tmp_path, capsys):
    files = {"sirs.toml": MODEL_FILE, "points.csv": "b\n0.1\n", "pairs.csv": "1,2\n2,3\n"}
    for file, text in (files | {"experiment.toml": EXPERIMENT_FILES[name]}).items():
        (tmp_path / file).write_text(text)
    # This command checks the whole experiment, and refuses any key that it does not know.
    app(["models", str(tmp_path / "experiment.toml")], standalone_mode=False)
    assert capsys.readouterr().out.startswith(("sirs", "network"))
