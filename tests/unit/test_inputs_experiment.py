import numpy as np
import pandas as pd
import pytest

from scanner.errors import InputError
from scanner.experiment import Basins, Solver
from scanner.inputs.experiment.reader import build_experiment, point_values, read_experiment, resolve_model
from scanner.inputs.experiment.template import template
from scanner.inputs.names import resolve_name
from scanner.models import BUILT_IN
from scanner.models.contract import Model
from tests.commands import MODELS, run_python

EXAMPLES = sorted(MODELS.glob("*.toml"))
HEAD = 'model = "saturated"\n'
AXIS = "[axes]\nb = [0.1, 0.2]\n"
GREEK = """# Überblick
model = "saturated"

[parameters]
μ0 = 9

[axes]
α = [0, 0.5]
R0 = { start = 0.6, stop = 1.6, num = 11 }
"""


@pytest.fixture
def read(tmp_path):
    def from_content(content):
        path = tmp_path / "scan.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_experiment(path)

    return from_content


def axis(given):
    return build_experiment("saturated", axes={"b": given}).varied["b"].tolist()


@pytest.mark.parametrize(
    "content",
    [
        GREEK,
        *(GREEK.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(GREEK.replace("Ü", "U").encode(page) for page in ("cp1253", "cp932", "gbk", "cp949")),
        GREEK.replace("μ", "µ").replace("α", "alpha").encode("cp1252"),
        GREEK.encode().replace("Ü".encode(), b"\xdc"),
        GREEK.replace("\n", "\r"),
        GREEK.replace("\n", "\r\n"),
        GREEK.replace("R0", "R₀").replace("μ0", "mu_0"),
        GREEK.replace(" =", "\xa0=").replace('"saturated"', "“saturated”"),
        f"```toml\n{GREEK}```\n",
    ],
    ids=range(17),
)
def test_a_file_reads_the_same_however_it_was_saved(read, content):
    experiment = read(content)
    assert experiment.dimensions == {"alpha": 2, "R0": 11}
    assert experiment.fixed == {"A": 20, "d": 0.1, "epsilon": 1, "mu0": 9, "mu1": 36, "b": 0.615}
    assert experiment.defaulted == ("A", "d", "epsilon", "mu1", "b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        (b"PK\x03\x04", "spreadsheet"),
        (bytes(range(256)), "not a text file"),
        (AXIS, "model: this key is required"),
        ('model = "saturate"\n' + AXIS, "line 1: model: .* did you mean 'saturated'"),
        ('model = "mine.toml"\n' + AXIS, "no model file .*mine.toml"),
        ("model = 3\n" + AXIS, "expected the name of a model"),
        (HEAD, "nothing is varied"),
        (HEAD + "[axis]\nb = [1]", "line 2: axis: unknown key; did you mean 'axes'"),
        (HEAD + "[axes]\nalpah = [1]", "line 3: axes.alpah: .* did you mean 'alpha'"),
        ('model = "network"\n[axes]\n"γ1" = [1]', "is called 'mu1'"),
        (HEAD + "[axes]\nalpha = [1]\nα = [2]", "line 4: .* given twice"),
        (HEAD + "[axes]\nb = []", "axes.b: the axis is empty"),
        (HEAD + "[axes]\nb = 0.5", "belongs in parameters"),
        (HEAD + "[axes]\nb = [1, 2, 1]", "1 is repeated"),
        (HEAD + "[axes]\nb = [1, nan]", "value 2: expected a finite number"),
        (HEAD + "[axes]\nb = [true]", "expected a number, got true"),
        (HEAD + "[axes]\nb = [[1], [2]]", "value 1: expected a number"),
        (HEAD + '[axes]\nb = {start=0, stop=1, num=3, scale="log"}', "b.start: .* positive start, got 0"),
        (HEAD + '[axes]\nb = {start=1, stop=2, num=3, scale="ln"}', "expected 'linear' or 'log'"),
        (HEAD + "[axes]\nb = {start=0, stop=1, num=1e12}", "b.num: must be from 1 to 10,000,000"),
        (HEAD + "[axes]\nb = {start=0, stop=1, num=2.5}", "whole number"),
        (HEAD + "[axes]\nb = {start=0, stop=1, num=1}", "one value cannot reach"),
        (HEAD + "[axes.b]\nstart=0\nstpo=1\nnum=3", "line 4: axes.b.stpo: .* 'stop'"),
        (HEAD + "[parameters]\nbeta = 1\n[axes]\nR0 = [1]", "R0 and beta are both given"),
        (HEAD + "[parameters]\nb = 1\n" + AXIS, "both varied and fixed"),
        (HEAD + "[parameters]\nd = inf\n" + AXIS, "line 3: parameters.d: expected a finite"),
        (HEAD + "[parameters]\nd = 0\n" + AXIS, "parameters.d: must be positive, got 0"),
        (HEAD + "[parameters]\nR0 = -1\n" + AXIS, "R0: must be non-negative"),
        (HEAD + "[parameters]\nmu1 = 5\n" + AXIS, r"mu1 >= mu0, .* mu0 = 10 \(the default\)"),
        (HEAD + "[parameters]\nmu0 = 50\n[axes]\nmu1 = [12, 45]", "no point meets with mu0 = 50"),
        (HEAD + "[parameters]\nd = 0,1\n", "line 3: .* decimals with a point"),
        (HEAD + "[parameters]\nd = 1\nd = 2\n", "line 4: .* only once"),
        (HEAD + '[parameters]\npoints = "p.csv"', "move it above"),
        (HEAD + 'points = "p.csv"', "p.csv: there is no such file"),
        (HEAD + 'points = "p.csv"\n' + AXIS, "only one of the two"),
        (HEAD + AXIS + "[network]", "only the model 'network'"),
        (HEAD + AXIS + '[solver]\nmethod = "tsit5"', "did you mean 'Tsit5'"),
        (HEAD + AXIS + '[solver]\nmethod = "Euler"', "not an adaptive ODE solver"),
        (HEAD + AXIS + '[solver]\nmethod = "KenCarp4"', "not an adaptive ODE solver"),
        (HEAD + AXIS + "[solver]\nrtol = 0.1", "line 5: solver.rtol: must be from 1e-12 to 0.001"),
        (HEAD + AXIS + "[basins]\nstarts = 0", "must be from 1 to 4,096"),
        (HEAD + "x = " + "[" * 2000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_bad_input_names_its_file_and_cause(read, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text)
    assert str(caught.value).count("\n") == 0
    assert "scan.toml" in str(caught.value) or "p.csv" in str(caught.value)


def test_axes_hit_round_values_exactly():
    assert axis({"start": 0.6, "stop": 1.6, "num": 11}) == [tenths / 10 for tenths in range(6, 17)]
    assert axis({"start": 0.3, "stop": -0.1, "num": 5}) == [0.3, 0.2, 0.1, 0, -0.1]
    assert axis({"start": 3e-4, "stop": 3, "num": 5, "scale": "log"}) == [3e-4, 3e-3, 0.03, 0.3, 3]


def test_axes_take_what_python_users_have():
    for given in ([4, 2, 0], range(4, -1, -2), np.array([4, 2, 0]), pd.Series([4.0, 2, 0], index=[7, 8, 9])):
        assert axis(given) == [4, 2, 0]
    for given in (np.eye(2), np.array([True, False]), np.array([1j]), None):
        with pytest.raises(InputError, match=r"axes\.b: .*expected"):
            axis(given)


def test_a_grid_may_reach_outside_the_domain():
    assert build_experiment("saturated", axes={"mu1": [5, 20], "b": [-1, 1]}).size == 4


def test_settings(read):
    experiment = read(HEAD + AXIS + '[solver]\nmethod = "Kvaerno5"\nmax_steps = 1e4\n[basins]')
    assert (experiment.solver, experiment.basins) == (Solver(method="Kvaerno5", max_steps=10_000), Basins())
    assert read(HEAD + AXIS).basins is None


def test_paths_are_relative_to_the_experiment_file(read, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "draws.csv").write_text("b\n0.5\n")
    (tmp_path / "mine.toml").write_bytes(EXAMPLES[0].with_name("seir_beds.toml").read_bytes())
    experiment = read("model = 'mine.toml'\npoints = 'data\\draws.csv'")
    assert (experiment.model.name, experiment.dimensions) == ("seir-beds", {"point": 1})


def test_a_name_of_the_map_can_be_fixed_but_not_varied():
    model = Model("mine", ["S", "I"], ["I"], {"beta": 1, "period": 2}, lambda y, p: y)
    assert build_experiment(model, axes={"beta": [1]}).fixed == {"period": 2}
    with pytest.raises(InputError, match="the map uses that name"):
        build_experiment(model, axes={"period": [1]})


def test_point_values():
    model = resolve_model("verhulst")
    values = point_values(model, {"ν": "1/4", "R₀": np.float32(2), "b": "-1"})
    assert values == {"A": 15000, "d": 0.02, "nu": 0.25, "b": -1, "c": 30, "R0": 2}
    for given, message in (({"R0": 1, "β": 1}, "both given"), ({"b": "x"}, "b: expected"), ({"B": 1}, "'b'")):
        with pytest.raises(InputError, match=message):
            point_values(model, given)


def test_names_resolve_to_the_spelling_of_the_model():
    assert [resolve_name(word, ["β", "A", "a"], "here") for word in ("beta", "β", "a")] == ["β", "β", "a"]
    with pytest.raises(InputError, match="here: 'betta' is unknown; did you mean 'β'"):
        resolve_name("betta", ["β"], "here")


@pytest.mark.parametrize("model", [*BUILT_IN, *map(str, EXAMPLES)])
def test_a_template_is_a_small_scan_on_two_axes(read, model):
    experiment = read(template(model))
    assert len(experiment.shape) == 2
    assert 2000 <= experiment.size <= 4000


def test_reading_imports_no_heavy_library():
    code = "import sys, scanner.inputs.experiment.template\n"
    code += "print({'jax', 'pandas', 'xarray', 'scipy'} & {*sys.modules})"
    assert run_python(code) == "set()\n"
