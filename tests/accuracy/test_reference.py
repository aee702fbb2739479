import json

import numpy as np
import pytest

import scanner
from scanner.checks.reference import read_reference, score
from scanner.models import BUILT_IN
from tests.commands import BACKENDS, MODELS


def scored(table, model=None, **settings):
    points, answers = read_reference(table)
    found = scanner.scan(model or table, points=points, device="cpu", **settings)
    assert found.attrs["backend"] == settings.get("solver", {}).get("backend", "fused")
    return score(found, answers)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("model", BUILT_IN)
@BACKENDS
def test_every_row_is_right(model, precision, backend):
    assert scored(model, solver={"precision": precision, "backend": backend})[1:] == ([], [])


@BACKENDS
def test_the_network_without_compression(backend):
    assert scored("network", network={"groups": "all"}, solver={"backend": backend})[1:] == ([], [])


@pytest.mark.parametrize("model", BUILT_IN[:4])
def test_the_planar_models_as_model_files(model):
    assert scored(model, MODELS / f"{model}.toml")[1:] == ([], [])


@pytest.mark.parametrize("method", ["Dopri5", "Kvaerno5", "Rodas4"])
def test_other_methods_settle_the_points_themselves(method):
    points, answers = read_reference("verhulst")
    found = scanner.scan("verhulst", points=points, solver={"method": method})
    assert (found.attrs["backend"], *score(found, answers)[1:]) == ("fused", [], [])
    # Else the later passes would hide a method that fails.
    assert json.loads(found.attrs["work"]).get("repeated_thoroughly", 0) < 0.1 * len(points["R0"])


def test_the_score_finds_each_kind_of_fault():
    _, answers = read_reference("saturated")
    layers = {name: column.copy() for name, column in answers.items()}
    level, cycle = (int(np.flatnonzero(np.isfinite(answers[name]))[-1]) for name in ("level", "period"))
    layers["level"][level] *= 1 + 2e-5
    layers["period"][cycle] *= 1.02
    layers["stable_free"][0] += 1
    layers["regime"][1:3] = scanner.Regime.undecided
    result = score(layers, answers)
    assert (result.wrong, result.undecided, result.passes) == (sorted({0, level, cycle}), [1, 2], False)
