"""`engine.point.classify` defines a verdict, and a back end must give its answers."""

from functools import partial

import jax
import numpy as np
import pytest

from scanner.backends.classifier import Classifier
from scanner.backends.xla.executable import executable
from scanner.checks.reference import read_reference
from scanner.engine.point import classify
from scanner.experiment import Basins, Solver
from scanner.inputs.model.built_in import built_in
from scanner.numerics.platforms import host_device, jax_settings
from tests.commands import BACKENDS


# A smooth field; a kinked one with basins; and the implicit pass on eight classes.
@pytest.mark.parametrize(
    ("model", "number", "basins"), [("saturated", 0, None), ("capacity", 0, Basins(8)), ("network", 1, None)]
)
@BACKENDS
def test_the_lanes_give_the_answers_of_one_point_at_a_time(model, number, basins, backend):
    classifier = Classifier(built_in(model), Solver(backend=backend), basins)
    classifier.passes = [stage := classifier.passes[number]]
    points = {name: column[::4] for name, column in read_reference(model)[0].items()}
    found = classifier.classify(points)
    assert len(set(found["regime"])) >= 4

    one = partial(classify, classifier.system, stage.scheme, classifier.shared(stage))
    name = "one at a time", classifier.system.identity, stage.scheme, tuple(stage.limits)
    with jax_settings():
        in_turn = executable(name, True, lambda: partial(jax.lax.map, one), host_device())
        expected = in_turn(classifier.completed(points)).layers
    assert found.keys() == expected.keys()
    for name, values in found.items():
        if values.dtype.kind == "f":  # another compilation rounds differently, and may take other steps
            np.testing.assert_allclose(values, expected[name], rtol=1e-4, atol=1e-6, err_msg=name)
        else:
            np.testing.assert_array_equal(values, expected[name], err_msg=name)
