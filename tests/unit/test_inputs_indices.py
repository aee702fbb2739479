"""What subscripts, sums, stays and delays mean, and the faults in them."""

import numpy as np
import pytest

from scanner.coordinates.account import account
from scanner.coordinates.building import system_of
from scanner.errors import InputError
from scanner.inputs.experiment.outputs import read_outputs
from scanner.inputs.experiment.reader import resolve_model
from scanner.inputs.model.reader import parse_model
from scanner.inputs.place import Place
from scanner.models.values import Values
from tests.commands import MODELS

HEAD = """infected = ["I"]
parameters = { beta = 2, tau = 4 }
indices = { a = 3, v = ["no", "yes"] }
data = { w = [1, 10, 100], C = [[1, 2, 3], [4, 5, 6], [7, 8, 9]] }
"""
INFECTION = '[flows]\n"S[a] -> I[a]" = "beta*S[a]*I[a]"\n'
S, I = np.array([2.0, 3, 5]), np.array([0.7, 0.11, 0.13])
C, W, CASES = np.arange(1.0, 10).reshape(3, 3), np.array([1.0, 10, 100]), 2 * S * I


def rates(text, *others):
    model = parse_model(HEAD + text, "m.toml")
    return model.field([S, I, *others], Values(model.defaults))


@pytest.mark.parametrize(
    ("flow", "change"),
    [
        ('"-> S[2]" = "w[3]"', [0, 100, 0]),
        ('"-> S[a]" = "a*w[a]"', [1, 20, 300]),
        ('"S[a] -> S[a+1]" = "w[a]*S[a]"', [-2, 2 - 30, 30]),
        ('"S[a] -> S[a-2]" = "w[a-1]"', [10, 0, -10]),
        ('"S[a] -> S[1]" = "S[a]"', [8, -3, -5]),
        ('"S[a] -> S[j]" = "C[a,j]*S[a]"', S @ C - C.sum(axis=1) * S),
        ('"-> S[a]" = "sum(j, C[j,a]*I[j]) + C[a,a]"', I @ C + np.diag(C)),
        ('"-> S[a]" = "I[a]/sum(a, I[a])"', I / I.sum()),
        ('"-> S[a]" = "sum(j, sum(i, C[i,j]*I[i])*C[a,j])"', C @ (I @ C)),
        ('"-> S[a]" = "sum(j, j*I[j+1])"', np.full(3, I[1] + 2 * I[2])),
        ('"-> S[a]" = "x[a]"\n[definitions]\n"x[a]" = "w[a-1]"\n"x[1]" = "7"', [7, 1, 10]),
    ],
)
def test_flows_between_groups(flow, change):
    np.testing.assert_allclose(rates(INFECTION + flow)[0], change - CASES)


def test_several_indices_labels_and_plain_compartments_mix():
    V = np.arange(1.0, 7).reshape(3, 2)
    text = '"V[a,no] -> V[a,yes]" = "w[a]*V[a,no]"\n"V[a,v] -> D" = "v*V[a,v]"\n"D -> S[1]" = "D"'
    _, _, change, died = rates(INFECTION + text, V, np.float64(4))
    np.testing.assert_allclose(change, np.outer(W * V[:, 0], [-1, 1]) - [1, 2] * V)
    assert died == pytest.approx(([1, 2] * V).sum() - 4)


def test_other_outflows_drain_every_stage_and_ageing_keeps_it():
    R = np.arange(1.0, 7).reshape(3, 2)
    text = '"I[a] -> R[a]" = "I[a]"\n"R[a] -> S[a]" = { after = "tau*a", stages = 2 }\n'
    text += '"R[a] ->" = "R[a]^2"\n"R[a] -> R[a+1]" = "3*R[a]"'
    hosts, _, change = rates(INFECTION + text, R)
    pace = 2 / (4 * np.arange(1, 4))
    expected = np.column_stack([I, pace * R[:, 0]]) - (pace + R.sum(axis=1))[:, None] * R
    np.testing.assert_allclose(change, expected + 3 * np.array([-R[0], R[0] - R[1], R[1]]))
    np.testing.assert_allclose(hosts, pace * R[:, 1] - CASES)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ('"-> S[4]" = "1"', "the subscript 4 is out of range: a counts from 1 to 3"),
        ('"-> S[a]" = "I[a+1]"', r"I\[a\+1\] is out of range where a = 3"),
        ('"-> S[1]" = "I[a]"', "the index 'a' is not bound"),
        ('"-> S[a]" = "C[a,j]"', "the index 'j' is not bound"),
        ('"-> S[a]" = "I"', r"I needs 1 subscript: write I\[a\], or sum\(a, I\[a\]\)"),
        ('"-> S[a]" = "beta[a]"', r"put its values under \[data\]"),
        ('"-> S[a]" = "sum(v, I[v])"', "v has 2 groups, but stands where a belongs"),
        ('"-> S[a]" = "mean(a, I[a])"', 'for an index that is "degree"'),
        ('"-> S" = "1"', "other subscripts"),
        ('"V[v] -> V[maybe]" = "1"', "'maybe' is no label of v"),
        ('"-> S[a]" = "I[a](t - tau)"', r"fixed delay.*delayed\(x, tau, 10\)"),
        (
            '"I[a] -> S[a]" = { after = "S[a]", stages = 3 }',
            "a mean time may use parameters and data, but not S",
        ),
        ('"I[a] -> S[a]" = "delayed(I[a], tau, beta)"', "the stages of a delay are a whole number"),
    ],
)
def test_faults_name_the_file_the_place_and_the_cause(flow, message):
    with pytest.raises(InputError, match=rf"m\.toml, line 7.*{message}"):
        rates(INFECTION + flow)


def test_too_many_compartments_are_refused_as_the_file_is_read():
    with pytest.raises(InputError, match=r"m\.toml.*2,103 compartments.*at most 2,000"):
        parse_model(HEAD + INFECTION + '"I[a] -> S[a]" = { after = "tau", stages = 700 }', "m.toml")


def on_network(change=("", ""), **network):
    return resolve_model(
        parse_model((MODELS / "leaky_vaccine.toml").read_text().replace(*change), "m"), network
    )


def test_degrees_are_compressed_only_where_the_formulas_are_smooth_in_them():
    assert on_network().resolved().nodes == 8
    assert on_network(("phi*S[k]", "phi*S[k]/(1 + (k/20)^4)")).resolved().nodes > 8
    targeted = on_network(("phi*S[k]", "phi*step(k - 20)*S[k]"))
    assert targeted.resolved().nodes == "all" and "a step(...) in it" in targeted.remarks()[0]
    with pytest.raises(InputError, match=r"3,000 compartments.*at most 2,000.*step"):
        resolve_model(targeted, {"power_law": {"max_degree": 1000}}).in_cells()


def test_the_level_is_lumped_only_if_recovery_is_the_same_for_all_degrees():
    text = (MODELS / "network.toml").read_text()
    assert system_of(parse_model(text, "m")).reduces_to_level
    assert "theta" not in account(parse_model(text.replace("beds*I[k]", "beds*k*I[k]"), "m"))["groups"]


@pytest.mark.parametrize(
    ("divisor", "initial", "sizes"),
    [("/w[j]", "", W), ("", "", [1, 1, 1]), ("", '[initial]\n"S[a]" = "tau*w[a]"\n"I[1]" = 1', [5, 40, 400])],
)
def test_each_group_may_have_a_conserved_total(divisor, initial, sizes):
    flows = (
        f'[flows]\n"S[a] -> I[a]" = "beta*S[a]*sum(j, C[a,j]*I[j]{divisor})"\n"I[a] -> S[a]" = "I[a]/tau"\n'
    )
    model = parse_model(HEAD + flows + initial, "m")
    totals = system_of(model).structure.totals
    assert [[*law.weights] for law in totals] == [[f"S[{a}]", f"I[{a}]"] for a in (1, 2, 3)]
    assert [law.size(Values(model.defaults)) for law in totals] == [*sizes]


def test_an_output_with_a_subscript_is_one_for_each_group():
    model = parse_model(HEAD + INFECTION + '"I[a] -> S[a]" = "I[a]/tau"', "m")
    outputs = read_outputs({"share[a]": "a*w[a]*I[a]/sum(a, I[a])"}, model, Place("outputs"))
    again = read_outputs(dict(outputs.formulas), model, Place("outputs"))
    assert [*dict(outputs.formulas)] == ["share_1", "share_2", "share_3"]
    np.testing.assert_allclose(again.function(np.r_[S, I], Values({})), [1, 2, 3] * W * I / I.sum())
