import math
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scanner.errors import InputError
from scanner.inputs.experiment.reader import point_values
from scanner.inputs.model.built_in import built_in
from scanner.inputs.model.reader import parse_model, read_model
from scanner.models.contract import Parameter
from scanner.models.values import Values
from scanner.numerics.jax_versions import enable_x64
from tests.commands import ROOT

SIS = """infected = ["I"]
[parameters]
beta = 2
lambda = 3
[flows]
"S -> I" = "beta*S*I"
"I -> S" = "lambda*I"
"-> X" = '''{rate}'''
[definitions]
"""


def with_rate(rate, definitions=""):
    return parse_model(SIS.format(rate=rate) + definitions, "mine.toml")


def value(rate, definitions="", S=5.0, I=0.5):
    model = with_rate(rate, definitions)
    return model.field(np.array([S, I, 0.0]), Values(model.defaults))[2]


@pytest.mark.parametrize("name", ["saturated", "nonmonotone", "verhulst", "capacity"])
def test_the_planar_models_as_files_match_the_built_in_ones(name):
    model, original = read_model(ROOT / "experiments" / "models" / f"{name}.toml"), built_in(name)
    assert (model.compartments, model.defaults) == (original.compartments, original.defaults)
    generator = np.random.default_rng(0)
    y = tuple(generator.uniform(0.1, 3, (3, 20)))
    p = Values({key: generator.uniform(0.1, 2, 20) for key in model.parameters})
    with enable_x64():
        np.testing.assert_allclose(model.field(y, p), original.field(y, p), rtol=1e-12, atol=1e-14)


def test_new_infections_and_equations_of_seir():
    model = read_model(ROOT / "experiments" / "models" / "seir_beds.toml")
    assert (model.compartments, model.infected) == (("S", "E", "I", "R"), ("E", "I"))
    assert model.new_infections(np.array([10.0, 7, 1, 3]), Values(model.defaults)) == (0, 1, 0, 0)
    assert model.equations[1] == "E' = force*S - sigma*E - d*E"
    assert model.parameters["d"] == Parameter(0.1, "natural death rate", "positive")


def test_infected_births_are_new_infections_and_relapse_is_not():
    model = parse_model(
        SIS.format(rate=1).replace("[def", '"-> I" = "I/4"\n"X → I" = "X"\n[def'), "mine.toml"
    )
    assert model.new_infections(np.array([1.0, 1, 100]), Values(model.defaults)) == (0, 2.25, 0)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("-S^2", -25),
        ("beta^lambda**2", 512),
        ("2^-1*S", 2.5),
        ("S/beta/2 - 1 - I", -0.25),
        ("min(S, 9, λ) + max(I, .25e0)", 3.5),
        ("sqrt(exp(2*ln(S)))", 5),
        ("β·S² − 3×I", 48.5),
        ("(-S)^3", -125),
        ("S\n + I", 5.5),
    ],
)
def test_arithmetic(rate, expected):
    assert value(rate) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rate", "slope"),
    [
        ("1 - exp(-beta*I)", 2),
        ("1 - escape", 2),
        ("-1 + I + exp(I)", 2),
        ("log(I + 1 + 2*I)", 3),
        ("log(1 - I)", -1),
        ("1 - (1 + I/2)^-lambda", 1.5),
    ],
)
def test_rates_keep_their_digits_in_a_deep_trough(rate, slope):
    assert value(rate, 'escape = "exp(-beta*I)"', I=1e-100) / 1e-100 == pytest.approx(slope)


def test_jax_differentiates_whole_powers_at_zero_and_keeps_the_precision():
    model = with_rate("I^2 + exp(I) + sqrt(lambda)")

    def field(*y):
        return model.field(y, Values(model.defaults))

    with enable_x64():
        y, direction = tuple(jnp.float32([1, 0, 0])), tuple(jnp.float32([0, 1, 0]))
        rates, slopes = jax.jvp(jax.jit(field), y, direction)
        assert [float(slope) for slope in slopes] == [1, -1, 1]
        assert {rate.dtype.name for rate in rates} == {"float32"}
        assert "integer_pow" in str(jax.make_jaxpr(field)(*y))


def test_greek_parameters_and_the_population():
    text = SIS.format(rate="N").replace("beta = 2", "β = 2\nN = 1e8")
    model = parse_model(text, "folder/mine.toml")
    assert (model.name, model.transmission, model.population, model.text) == ("mine", "β", "N", text)
    assert point_values(model, {"beta": 4})["β"] == 4
    other = parse_model('transmission = "λ"\npopulation = 500\n' + text, "mine.toml")
    assert (other.transmission, other.population) == ("lambda", 500)


def test_definitions_in_any_order_do_not_blow_up():
    doubling = "".join(f'x{i} = "x{i + 1} + x{i + 1}"\n' for i in range(900))
    assert value("x0", doubling + 'x900 = "I"') == 2.0**899


def test_the_stated_limits_are_reachable():
    assert value("min(9, " * 100 + "S" + ")" * 100) == 5
    assert value("+".join("I" * 5000)) == 2500


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("lamda*I", "line 8: flows.\"-> X\": 'lamda' is unknown; did you mean 'lambda'"),
        ("S +\nI +\nbta", "line 10: .* did you mean 'beta'"),
        ("1 + cos(2*pi*t)", "rates cannot depend on time"),
        ("sqr(S)", "did you mean 'sqrt'"),
        ("exp(S, I)", "one argument"),
        ("(S", "never closed"),
        ("S +", "got the end"),
        ("0,5*S", "decimals with a point"),
        ("1/0", "not a finite number"),
        ("9^9^9^9", "not a finite number"),
        ("", "empty"),
        ("S[0]", "cannot stand here"),
        ("(" * 101 + "S" + ")" * 101, "nested more than 100"),
        ("S+" * 5000 + "S", "longer than 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_rate_names_the_cause(rate, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        with_rate(rate)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["I"]', '["i"]', "line 1: infected: .* did you mean 'I'"),
        ('["I"]', '["X"]', "nobody is ever infected"),
        ("[flows]", "[flow]", "did you mean 'flows'"),
        ("beta*S*I", "S*I", "no flow uses the transmission"),
        ("beta*S*I", "beta*S*(1 - 1/(1 + I))", "line 6: .* rounds to 0"),
        ("beta = 2", "beta = 2\nR₀ = 1", "no flow uses this parameter"),
        ("beta = 2", "beta = 2\nβ = 1", "already a parameter"),
        ("beta = 2", "beta = 2\nS = 1", "already a parameter"),
        ("beta = 2", 'beta = "2*lambda"', "belong in .definitions"),
        ("beta = 2", 'beta = { default = 0, domain = "positive" }', "default must be positive"),
        ('"I -> S"', '"I to S"', "a flow joins"),
        ('"I -> S"', "I -> S", "line 7: .* a flow needs quotes"),
        ("[definitions]", '[definitions]\nu = "v"\nv = "2*u"', "cycle: (u -> v -> u|v -> u -> v)"),
    ],
)
def test_a_bad_model_names_the_cause(old, new, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        parse_model(SIS.format(rate=1).replace(old, new), "mine.toml")


def random_formula(generator, depth):
    if depth == 0:
        return generator.choice(["S", "I", "beta", "1", "1", "0.3"])
    forms = ["{} + {}", "{} - {}", "{}*{}", "{}/(2 + I)", "-({})", "({})**2", "min({}, {})", "({})*({})"]
    form = generator.choice([*forms, "exp(min({}, 2))", "log(1 + ({})**2)", "(1 + I)**min({}, S)"])
    return form.format(*(random_formula(generator, generator.randrange(depth)) for _ in range(2)))


def test_random_formulas_agree_with_python():
    generator = random.Random(0)
    names = {"S": 5.0, "I": 0.5, "beta": 2.0, "exp": math.exp, "log": math.log}
    for _ in range(400):
        formula = random_formula(generator, 5)
        assert value(formula) == pytest.approx(eval(formula, names), rel=1e-9, abs=1e-9), formula


def test_any_text_gives_a_model_or_a_clear_error():
    generator = random.Random(0)
    pieces = [*"SIXt()()+-*/^,.=[]{}\"'#\\\n 019eβ²₀½٣→", "**", "exp(", "min(", "lambda", "->", "1e999", "u"]
    text = SIS.format(rate="u") + 'u = "S + I"\n'
    models, messages = [], []
    for trial in range(3000):
        noise = "".join(generator.choices(pieces, k=generator.randint(1, 5)))
        at = generator.randrange(len(text))
        changed = text.replace("S + I", noise) if trial % 2 else text[:at] + noise + text[at + trial % 3 :]
        try:
            models.append(parse_model(changed, "mine.toml"))
        except InputError as error:
            messages.append(str(error))
    assert all(message.startswith("mine.toml") for message in messages)
    assert len(models) > 30
    with np.errstate(all="ignore"):
        for model in models:
            y = np.ones(len(model.compartments))
            assert np.shape(model.field(y, Values(model.defaults))) == y.shape
