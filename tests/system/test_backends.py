"""Which back end runs, and what the user is told of it."""

import json
import shutil

import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from scanner.backends.classifier import Classifier
from scanner.checks.reference import read_reference
from scanner.experiment import Basins
from scanner.inputs.model.built_in import built_in
from tests.commands import ROOT, beds_experiment


@pytest.mark.parametrize(
    ("model", "basins"), [("saturated", None), ("network", None), ("capacity", Basins(8))]
)
def test_a_point_does_not_depend_on_its_neighbours(model, basins):
    classifier, points = Classifier(built_in(model), basins=basins), read_reference(model)[0]
    together, random = classifier.classify(points), np.random.default_rng(0)
    count = len(points["R0"])
    for rows in (random.permutation(count), *random.integers(count, size=(10, 1))):
        found = classifier.classify({name: column[rows] for name, column in points.items()})
        for name, values in found.items():
            np.testing.assert_array_equal(values, together[name][rows], err_msg=name)


def test_a_primitive_that_the_compiler_lacks_gives_a_notice_and_xla(caplog):
    def field(y, p):
        infections = jnp.sort(jnp.stack([p.beta, 2 * p.beta]))[0] * y[0] * y[1]
        return 1 - y[0] - infections, infections - y[1]

    model = scanner.Model("sorting", "SI", "I", {"beta": 1}, field)
    found = scanner.scan(model, axes={"beta": [0.5, 4]}, solver={"backend": "fused"})
    assert (found.attrs["backend"], found.level[1]) == ("xla", pytest.approx(0.75))
    assert caplog.text.count("lacks sort, so sorting runs on XLA") == 1
    result = scanner.compare(found, model=model, cycles=0)  # theory falls back too
    assert (result.confirmed, result.open, result.contradicted) == (1, 1, 0)


def test_every_function_of_a_model_file_is_fused(tmp_path):
    path = tmp_path / "all.toml"
    removal = "I*(exp(-I) + log(1 + I) + sqrt(1 + I) + (1 + I)^0.5 + (2 + I)^-1.5 + min(I, 1) + max(I, 1))"
    flows = f'"-> S" = "1 - S"\n"S -> I" = "beta*S*(1 - exp(-I))"\n"I ->" = "{removal}"'
    path.write_text(f'infected = "I"\nparameters = {{ beta = 9 }}\n[flows]\n{flows}')
    found = scanner.scan(path, axes={"R0": [0.5, 3]})
    assert (found.attrs["backend"], found.regime.values.tolist()) == ("fused", [1, 3])


def test_a_model_of_twenty_stages_is_fused_and_right():
    def field(y, p):
        infections, onward = p.beta * y[0] * sum(y[1:]), [20 * stage for stage in y[1:]]
        return 0.1 * (1 - y[0]) - infections, *map(jnp.subtract, [infections, *onward[:-1]], onward)

    stages = [f"I{number}" for number in range(20)]
    found = scanner.scan(
        scanner.Model("stages", ["S", *stages], stages, {"beta": 1}, field), axes={"R0": [0.5, 2]}
    )
    assert (found.attrs["backend"], found.regime.values.tolist()) == ("fused", [1, 3])
    assert found.level[1] == pytest.approx(0.1 * (1 - 1 / 2))


def test_the_fused_back_end_refuses_a_gpu():
    with pytest.raises(scanner.InputError, match="runs only on a CPU"):
        scanner.scan("saturated", axes={"b": [1]}, solver={"backend": "fused"}, device="gpu")


def test_a_command_says_when_it_compiles_and_what_ran(command, tmp_path):
    words, cache = ("run", beds_experiment(tmp_path, 2), "-o", "map.h5", "--overwrite"), tmp_path / "cache"
    first, second = (command(*words, env={"SCANNER_CACHE": str(cache)}).stderr for _ in range(2))
    assert "Compiling the first pass for saturated" in first
    assert "Compiling" not in second
    assert json.loads(command("info", "map.h5", "--json").stdout)["backend"] == "fused"


def test_an_unfinished_run_of_format_1_resumes_on_another_back_end(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-1-unfinished.h5.parts", tmp_path / "map.h5.parts")
    axes = {"b": [0.05, 0.3, 0.65, 1], "R0": [0.7, 0.9, 1.1, 1.4]}
    found = scanner.scan("saturated", axes=axes, out=tmp_path / "map.h5")
    assert found.attrs["backend"] == "fused, xla"
    np.testing.assert_array_equal(found.regime, scanner.scan("saturated", axes=axes).regime)
