"""The rates and the Jacobians of indexed models, and the test of stability that needs only solves."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scanner.coordinates.building import system_of
from scanner.coordinates.logarithms import LogField
from scanner.inputs.model.reader import parse_model, read_model
from scanner.models.values import Values
from scanner.numerics.decay import decay_sign
from tests import grouped
from tests.accuracy.test_indexed_models import WANING
from tests.commands import MODELS


def written_name(cell):
    name, group, *stage = re.findall(r"[A-Z]|\d+", cell)
    return f"{name}{int(group) - 1}" + "".join(f"x{int(at) - 1}" for at in stage)


@pytest.mark.parametrize("seed", range(24))
def test_rates_and_structure_are_those_of_the_model_written_out(seed):
    indexed, plain = (parse_model(text, "random") for text in grouped.random_pair(seed))
    cells, p = indexed.in_cells(), Values({"beta": 1.7, "b": 0.3, "tau": 2.2})
    y = np.random.default_rng(seed).random(len(cells.compartments))
    order = [[*map(written_name, cells.compartments)].index(name) for name in plain.compartments]
    np.testing.assert_allclose(cells.field(y, p)[order], plain.field(y[order], p), rtol=1e-12, atol=1e-15)
    one, other = (system_of(model).structure for model in (indexed, plain))
    for part in ("uninfected", "diseased"):
        assert {*map(written_name, getattr(one, part))} == {*getattr(other, part)}
    assert sorted(float(law.size(p)) for law in one.totals) == sorted(law.size(p) for law in other.totals)
    assert one.has_groups or seed % 2


def field_of(model, **values):
    values = {name: jnp.asarray(float(at)) for name, at in (model.defaults | values).items()}
    return LogField(system_of(model).logs, values, jnp.ones(()), jnp.asarray(0.7))


@pytest.mark.parametrize("source", [1, 3, 5, 8, "ages", "leaky_vaccine", "stages"])
@pytest.mark.parametrize("depth", [0, 400])
def test_a_solve_in_blocks_is_that_with_the_dense_jacobian(in_double, source, depth):
    if isinstance(source, int) or source == "stages":
        model = parse_model(
            WANING.replace("STAGES", "30") if source == "stages" else grouped.random_pair(source)[0], "m"
        )
    else:
        model = read_model(MODELS / f"{source}.toml")
    field = field_of(model)
    z, right = np.random.default_rng(0).normal(size=(2, len(field.system.names)))
    z -= depth * field.system.diseased + depth / 2 * np.char.startswith(field.system.names, "R")
    found = jax.jit(lambda z: field.linearised(z).solve(jnp.asarray(0.9), jnp.asarray(right)))(z)
    residual = 0.9 * found - jax.jvp(field.velocity, (z,), (found,))[1] - right
    assert np.abs(residual).max() < 1e-9 * np.abs(jax.jacfwd(field.velocity)(z)).max() * np.abs(found).max()


def test_decay_has_the_sign_of_the_leading_eigenvalue(in_double):
    field, random, signs = field_of(read_model(MODELS / "ages.toml")), np.random.default_rng(0), []
    sign_of = jax.jit(lambda matrix: decay_sign(matrix, jnp.ones(()), 48, jnp.ones((), bool)))
    for _ in range(6):
        matrix = field.system.jacobian((jnp.exp(random.normal(5, 1, 48)),), Values(field.values))
        leading = np.linalg.eigvals(matrix.dense()).real.max()
        signs += [float(sign_of(matrix.with_diagonal(gap - leading))) for gap in (-1, -1e-3, 1e-3, 1)]
    assert signs == [-1, -1, 1, 1] * 6


def test_the_work_of_a_solve_is_linear_in_the_stages(in_double):
    def work(stages):
        field = field_of(parse_model(WANING.replace("STAGES", str(stages)), "waning"))
        plan = field.response(jnp.ones(stages + 2)).pattern.elimination
        return (
            len(plan.factorising.table)
            + len(plan.forward.table)
            + len(plan.backward.table)
            + len(plan.border) ** 3
        )

    assert work(200) < 10.5 * work(20)
