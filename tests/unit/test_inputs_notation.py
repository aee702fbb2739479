"""Equations as people type or paste them, and hints that mend them."""

import math

import numpy as np
import pytest

from scanner.errors import InputError
from scanner.inputs.experiment.reader import build_experiment
from scanner.inputs.model.reader import parse_model
from scanner.inputs.numbers import finite
from scanner.maps.provenance import model_of
from scanner.models.values import Values

MODEL = """infected = ["I"]
[parameters]
beta = 2
nu = 3
u = 100
a = 0.7
mu_h = 0.25
[definitions]
N = "S + I"
[equations]
S = "nu*I - beta*S*I"
I = "beta*S*I - nu*I + 0*(u + a + mu_h)"
X = "{rate}"
"""
S, I, N = 5.0, 0.5, 5.5


def value(rate, text=MODEL):
    model = parse_model(text.replace("{rate}", rate), "mine.toml")
    return model.field(np.array([S, I, 0.0]), Values(model.defaults))[2]


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("βSI", 5),
        ("β S I/N", 5 / N),
        ("betaSI - 2aI", 5 - 0.7),
        ("βS(t)I(t)/N(t)", 5 / N),
        ("β[1 - a(S - I)]I", 2 * (1 - 0.7 * 4.5) * I),
        ("(S + I)(S - I)", 24.75),
        ("N(1 - a)", N * 0.3),
        ("μ_hS", 1.25),
        ("βI²S", 2.5),
        ("β I^a S", 10 * I**0.7),
        ("e^I + Se^(-aI)", math.exp(I) + S * math.exp(-0.35)),
        ("βexp[-I]", 2 * math.exp(-I)),
        (r"\nu*I", 1.5),  # not a line break and u
        (r"\beta \frac{S I}{N} - \mu_{h}\,I", 5 / N - 0.125),
        (r"\frac{1}{1 + \frac{a}{S}}S", S / 1.14),
        (r"$\left(1 - e^{-\beta I}\right)\cdot\min\{S, \nu\}$", 3 * (1 - math.exp(-1))),
        ("2·10⁻³S + 1.5·2 + S²·2", 53.01),
        ("max(0,1 - S) + min(1,2*I) + mod(S,3) + max(0, 2, S)", 8),
        ("where(a - 0.7, 1/(a - 0.7), S)", S),
        ("1 - (1 - nu)^beta + 1 - (1 - S)^nu", -3 + 65),
    ],
)
def test_what_has_one_meaning_is_read(rate, expected):
    assert value(rate) == pytest.approx(expected)


def test_names_that_were_run_together_are_reported(caplog):
    value("βSI - aI")
    assert "mine.toml: read βSI as β*S*I, aI as a*I." in caplog.text


def test_a_declared_name_wins_over_the_notation():
    text = MODEL.replace("u = 100", "u = 100\ne = 10\nSI = 7\nwhere = 2")
    assert value("e^2 + SI + where(1 + I)", text) == 110


@pytest.mark.parametrize(
    ("rate", "message", "mended"),
    [
        ("0·6*I", r"0·6 may mean 0\.6 or 0\*6", {"0.6*I": 0.3, "0*6*I": 0}),
        ("max(0,02*S,0)", r'0,02 may mean 0\.02 or "0, 02"', {"max(0.02*S,0)": 0.1, "max(0, 02*S,0)": 10}),
        ("min(S,2,5)", r'2\.5 or "2, 5"', {"min(S,2.5)": 2.5, "min(S,2, 5)": 2}),
        ("0,5*I", "write decimals with a point", {"0.5*I": 0.25}),
        ("exp(0,5)", r"got 2; write it as exp\(0\.5", {"exp(0.5)": math.exp(0.5)}),
        ("1 000*I", "a number without spaces", {"1000*I": 500}),
        ("(S + I)2", r"a power with \^", {"(S + I)^2": N**2}),
        ("a/S I", r"a/\(b\*c\) or a/b\*c", {"a/(S*I)": 0.28, "a/S*I": 0.07}),
        ("a/SI", r"a/\(b\*c\) or a/b\*c", {}),
        ("1/2 S", r"a/\(b\*c\) or a/b\*c", {}),
        ("a/-S(1 + I)", r"a/\(b\*c\) or a/b\*c", {}),
        ("e^-aI", r"\^\(a\*I\) or \^a\*I", {"e^-(a*I)": math.exp(-0.35), "e^-a*I": math.exp(-0.7) / 2}),
        ("e^2 I", r"a\^\(b\*c\) or a\^b\*c", {}),
        ("beta(I)", "write beta alone .* or a product", {"beta": 2, "beta*(I)": 1}),
        ("N(I/S)", "write N alone .* or a product", {"N*(I/S)": 0.55}),
        ("beta(t)*I", r"write it without \(t\)", {"beta*I": 1}),
        ("I(t - a)", "fixed delay", {}),
        ("[S + I)", "']' must close", {"[S + I]": N}),
        (r"\frac12", "both of its parts in braces", {r"\frac{1}{2}": 0.5}),
        ("muh*I", "did you mean 'mu_h'", {"mu_h*I": 0.125}),
        ("1.5×10−3*I", r'10\^-3 or "10 - 3"', {"1.5×10^-3*I": 7.5e-4, "1.5×10 - 3*I": 13.5}),
        ("I^1·5", r"1\.5 or 1\*5", {"I^1.5": I**1.5}),
        (r"\sqrt[3]{I}", "write a root as a power", {"I^(1/3)": I ** (1 / 3)}),
        ("Iᵃ", "is unknown", {}),
        ("S(0)", "not a function", {}),
        ("e*I", "'e' is unknown", {}),
    ],
)
def test_what_is_unclear_is_refused_and_the_hint_mends_it(rate, message, mended):
    with pytest.raises(InputError, match=f"mine.toml, line 13: equations.X: .*{message}"):
        value(rate)
    assert {text: value(text) for text in mended} == pytest.approx(mended)


def test_a_word_that_splits_in_two_ways_is_refused():
    with pytest.raises(InputError, match=r"aSI may mean aS\*I or a\*S\*I"):
        value("aSI", MODEL.replace("u = 100", "u = 100\naS = 1"))


@pytest.mark.parametrize(
    "key", ["dX(t)/dt", "X'(t)", "X(t)", "d X / d t", r"\frac{dX}{dt}", r"\frac{d X(t)}{dt}", r"\dot{X}"]
)
def test_a_derivative_is_named_as_papers_do(key):
    text = MODEL.replace("X =", f'"{key}" =').replace("N =", '"N(t)" =').replace("nu =", r'"\nu" =')
    model = parse_model(text.replace("{rate}", "N") + '[initial]\n"S(0)" = 1', "mine.toml")
    assert (model.compartments, [*model.initial], model.defaults["nu"]) == (("S", "I", "X"), ["S"], 3)


@pytest.mark.parametrize(
    ("broken", "hint", "mended"),
    [
        ("a = 1/(70*365)", "formulas need quotes", 'a = "1/(70*365)"'),
        ("a = (1 + 2)/3", "formulas need quotes", 'a = "(1 + 2)/3"'),
        ("a = 10^-3", "formulas need quotes", 'a = "10^-3"'),
        ("a = 0,7", "decimals with a point", "a = 0.7"),
        ('a = "0,7"', "decimals with a point", 'a = "0.7"'),
        ("a = .7", "a digit on each side", "a = 0.7"),
        ('a = "0·7"', r"0\.7 or 0\*7", 'a = "0.7"'),
        ('a = "0.1-0.7"', "a difference in brackets", 'a = "(0.1-0.7)"'),
        ('a = "2*nu"', r"belong in \[definitions\]", '[definitions]\na = "2*nu"'),
        ('a = 1\n[equations]\ndY/dt = "I"', "this key needs quotes", 'a = 1\n[equations]\n"dY/dt" = "I"'),
        ('a = 1\n[equations]\nY\' = "I"', "this key needs quotes", 'a = 1\n[equations]\n"Y\'" = "I"'),
        (
            r'a = { default = 1, meaning = "\hat a" }',
            "single quotes",
            r"a = { default = 1, meaning = '\hat a' }",
        ),
    ],
)
def test_a_hint_about_the_file_mends_it(broken, hint, mended):
    def read(lines):
        heading = "" if "[equations]" in lines else "\n[equations]"
        equations = '\nS = "nu*I - beta*S*I"\nI = "beta*S*I - nu*I - a*I"'
        return parse_model(
            f'infected = "I"\n[parameters]\nbeta = 2\nnu = 1\n{lines}{heading}{equations}', "m"
        )

    with pytest.raises(InputError, match=hint):
        read(broken)
    assert read(mended).infected == ("I",)


def test_a_formula_is_a_value():
    texts = {
        "1/(70*365)": 1 / 25550,
        "2×10⁻³": 2e-3,
        "10⁶": 1e6,
        "ln(2)/5": math.log(2) / 5,
        "2π": 2 * math.pi,
    }
    assert {text: finite(text) for text in texts} == pytest.approx(texts)
    for text in (
        "2020-01-05",
        "1 – 5",
        "1e-3-2e-3",
        "1.5×10-3",
        "1.2 (0.8-1.5)",
        "1½",
        "2*x",
        "1/(1 - 1)",
        "",
        "1 2",
        "sum(j, 1)",
    ):
        with pytest.raises(ValueError, match="expected a number"):
            finite(text)


def test_products_among_groups_and_in_outputs():
    model = parse_model(
        'infected = "I"\n[parameters]\nbeta = 2\n[indices]\na = 2\n[data]\nw = [1, 3]\n[flows]\n'
        '"S[a] -> I[a]" = "βaS[a](t)[1 + sum(j, w[j]I[j])]"\n"I[a] -> S[a]" = "I[a]"',
        "mine.toml",
    )
    rates = model.field([np.array([5.0, 7]), np.array([1.0, 2])], Values(model.defaults))
    assert rates[1] == pytest.approx([2 * 5 * 8 - 1, 4 * 7 * 8 - 2])
    outputs = build_experiment(model, axes={"beta": [1, 2]}, outputs={"x[a]": "βI[a] a"}).outputs
    assert dict(outputs.formulas) == {"x_1": "β * I[1] * 1", "x_2": "β * I[2] * 2"}


def test_a_stored_map_keeps_the_reading_that_it_was_made_with(caplog):
    stored = {"model": "old", "model_kind": "file", "model_text": MODEL.replace("{rate}", "2·3*max(0,1,I)")}
    model = model_of(stored)
    assert model.field(np.array([S, I, 0.0]), Values(model.defaults))[2] == 6
    assert "read as a product" in caplog.text


@pytest.mark.parametrize(
    ("rate", "hint"),
    [
        ("w_a*I[a,b]", r"in square brackets, as w\[a\]"),
        ("Σ_j I[j,b]", r"as sum\(j, \.\.\.\)"),
        ("sum(j, w[j]*I[a,j])", "needs 3 values.* j ranges over b"),
    ],
)
def test_hints_about_subscripts(rate, hint):
    head = 'infected = "I"\n[parameters]\nbeta = 2\n[indices]\na = 2\nb = 3\n[data]\nw = [1, 3]\n[flows]\n'
    with pytest.raises(InputError, match=hint):
        parse_model(f'{head}"S[a,b] -> I[a,b]" = "beta*S[a,b]*{rate}"', "mine.toml")
