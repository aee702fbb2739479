"""A model's graph of formulas, its flows, and the identity under which its kernels are kept."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from scanner.coordinates.building import system_of
from scanner.inputs.experiment.outputs import read_outputs
from scanner.inputs.model.built_in import built_in
from scanner.inputs.model.reader import parse_model, read_model
from scanner.inputs.place import Place
from scanner.models.algebra import sum_over
from scanner.models.evaluation import Formulas
from scanner.models.expressions import ONE, Index, named, names_in, nodes_of
from scanner.models.values import Values
from scanner.numerics.platforms import jax_settings
from scanner.structure.fingerprint import fingerprint
from scanner.structure.probing import probe
from tests import zoo

SIRS = """
infected = ["I"]
[parameters]
beta = 2
gamma = 1
xi = 0.1
[definitions]
force = "beta*I/(S + I + R)"
cost = "3*I"
[flows]
"S -> I" = "force*S"
"I -> R" = "gamma*I"
"R -> S" = "xi*R"
"I -> D" = "0.01*I"
"-> S" = "0.01*I"
[initial]
S = 1000
"""


def identity(text):
    return system_of(parse_model(text, "sirs.toml")).identity


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("beta = 2", "beta = 2.5  # from another study"),
        ("xi = 0.1", 'xi = { default = 0.3, meaning = "waning" }'),
        ("infected", 'name = "other"\ninfected'),
        ("force", "hazard"),
        ("gamma*I", "( gamma * I )"),
        ("3*I", "4*I"),
    ],
)
def test_wording_and_defaults_are_no_part_of_a_kernels_identity(old, new):
    assert identity(SIRS.replace(old, new)) == identity(SIRS)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("xi*R", "2*xi*R"),
        ("S = 1000", "S = 100"),
        ("xi = 0.1", 'xi = { default = 0.1, domain = "positive" }'),
        ('["I"]', '["I"]\ntransmission = "gamma"'),
        ('["I"]', '["I"]\nnew_infections = ["S -> I"]'),
        ('["I"]', '["I"]\nforcing_period = 1'),
    ],
)
def test_all_that_is_computed_is_part_of_it(old, new):
    assert identity(SIRS.replace(old, new)) != identity(SIRS)


def test_a_python_models_default_is_in_its_fingerprint_but_not_in_its_identity():
    def field(y, p):
        return 1 - y[0] - p.beta * y[0] * y[1], (p.beta * y[0] - 1) * y[1]

    one, other = (scanner.Model("own", "SI", "I", {"beta": beta}, field) for beta in (2, 3))
    assert system_of(one).identity == system_of(other).identity
    assert fingerprint(one) != fingerprint(other)


def test_outputs_that_read_alike_differ_if_their_definitions_do():
    models = [parse_model(text, "sirs.toml") for text in (SIRS, SIRS.replace("3*I", "4*I"))]
    outputs = [read_outputs({"spent": "cost"}, model, Place("outputs")) for model in models]
    assert [each.function([1.0, 2.0, 3.0, 0.0], Values({}))[0] for each in outputs] == [6, 8]
    assert repr(outputs[0]) != repr(outputs[1])


def test_a_file_keeps_its_flows_and_tells_what_they_depend_on():
    form = parse_model(SIRS, "sirs.toml").form
    assert list(map(str, form.flows)) == ["S -> I", "I -> R", "R -> S", "I -> D", "-> S"]
    assert sorted(names_in(form.rates["R"])) == ["I", "R", "gamma", "xi"]
    assert form.definitions["force"] in nodes_of(form.rates["S"])
    assert form.infections(["I"], "beta").words == "S -> I"


@pytest.mark.parametrize("name", zoo.NAMES)
def test_the_graph_and_the_probing_of_an_opaque_field_find_one_structure(name):
    model = read_model(zoo.path(name))
    shared = ("transmission", "initial", "forcing_period")
    options = {key: getattr(model, key) for key in shared} | {
        "population": model.population if model.states_population else None
    }
    opaque = scanner.Model(name, model.compartments, model.infected, model.parameters, model.field, **options)
    with jax_settings():
        # A Python field also shows its partial sums, so it may reveal more of the true ceilings.
        read, probed = (
            each._replace(totals=[law.in_words(model) for law in each.totals], remainders=())
            for each in map(probe, (model, opaque))
        )
    assert read == probed


@pytest.mark.parametrize("library", [np, jnp])
def test_indices_and_sums_agree_with_einsum(library):
    random = np.random.default_rng(0)
    contacts, infected, sizes = random.random((3, 4)), random.random((4, 2)), random.random(4)
    age, j, strain = Index("age", 3), Index("j", len(sizes)), Index("strain", 2)
    share = named("I", j, strain) / named("n", j)
    force = named("beta") * sum_over(j, named("C", j, age) * share)
    formulas = Formulas([force, sum_over(age, sum_over(strain, force))], ["I"], {"C": contacts.T, "n": sizes})
    with jax_settings():
        found, total = formulas([library.asarray(infected)], Values({"beta": 0.5}))
    expected = 0.5 * np.einsum("aj,js,j->as", contacts, infected, 1 / sizes)
    assert force.indices == (age, strain)
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(total, expected.sum())


def test_the_networks_flows_give_its_published_equations():
    model, random = built_in("network"), np.random.default_rng(0)
    k, p, (S, I, R) = model.degrees.degree, Values(model.defaults), random.random((3, 100))
    theta = (k * model.degrees.probability) @ I / (k @ model.degrees.probability)
    incidence, recovery = (
        p.beta * k * S * theta / (1 + p.alpha * theta),
        p.mu0 + (p.mu1 - p.mu0) * p.b / (p.b + theta),
    )
    expected = (
        p.mu - incidence - (p.mu + p.eta) * S,
        incidence - (p.mu + recovery) * I,
        recovery * I + p.eta * S - p.mu * R,
    )
    np.testing.assert_allclose(model.field((S, I, R), p), expected, atol=1e-15)


def test_a_deep_graph_is_computed_compared_and_sent_without_recursion():
    def chain():
        node = named("x")
        for _ in range(5000):
            node = node + ONE
        return node

    sent = pickle.loads(pickle.dumps(chain()))
    assert sent == chain() != chain() + ONE
    assert Formulas([sent], ["x"], {})([1.0], Values({})) == (5001,)
