"""Each way in which a point can be left without a regime. `too_many_jumps` is in test_forcing.py."""

import jax.numpy as jnp
import pytest

import scanner
from scanner import Model, Parameter, Regime
from scanner.regimes import Reason
from tests import zoo


def field(y, p):
    """The plain SI model at the defaults. Each other parameter spoils it in one way."""
    S, I = y
    infections = p.beta / (1 + p.ceiling * p.beta) * S * I
    removal = 1 + p.ripple * jnp.sin(40 * jnp.tanh(I)) + 0 * jnp.sqrt(p.edge - S * (1 + p.beta * I))
    return 1 - p.d * S - p.depletion * infections, infections - removal * I


DEFAULTS = dict(beta=Parameter(4, domain="non-negative"), d=1, ceiling=0, depletion=1, ripple=0, edge=1e300)
SPOILED = Model("spoiled", "SI", "I", DEFAULTS, field)


@pytest.mark.parametrize(
    ("values", "regime", "reason"),
    [
        (dict(), Regime.endemic, Reason.none),
        (dict(beta=-1), Regime.invalid, Reason.outside_domain),
        (dict(ceiling=1, R0=2), Regime.invalid, Reason.unreachable_R0),
        (dict(d=-1), Regime.invalid, Reason.no_free_state),
        (dict(depletion=0), Regime.undecided, Reason.unbounded),
        (dict(ripple=0.9), Regime.undecided, Reason.too_many_equilibria),
        (dict(edge=1.5), Regime.undecided, Reason.not_finite),
    ],
)
def test_each_fault_of_a_model_has_its_reason(values, regime, reason):
    assert scanner.point(SPOILED, values).reason == (reason.name if reason else None)
    assert scanner.point(SPOILED, values).regime == regime.name


def test_a_free_state_that_is_invaded_is_unstable_however_the_search_ends():
    found = scanner.point(SPOILED, depletion=0)
    assert [(each.kind, each.stable) for each in found.equilibria] == [("free", False)]


def test_a_run_out_of_steps():
    found = scanner.scan("saturated", axes={"b": [0.3]}, solver={"max_steps": 10}).squeeze()
    assert (found.regime, found.reason, found.stable_cycles) == (Regime.undecided, Reason.step_budget, 0)


def test_chaos_that_outlasts_its_steps():
    found = scanner.scan(zoo.path("food_chain"), axes={"b1": [3]}, solver={"max_steps": 1500}).squeeze()
    assert (found.regime, found.reason) == (Regime.undecided, Reason.neither_equilibrium_nor_cycle)


def test_a_line_of_equilibria():
    """Where births equal deaths and the infection kills nobody, any size of the population is at rest."""

    def sis(y, p):
        S, I = y
        cases = p.beta * S * I / (S + I)
        return p.births * (S + I) - S - cases + I, cases - (2 + p.deaths) * I

    model = Model("sis", "SI", "I", {"beta": 6, "births": 1.2, "deaths": 1}, sis)
    found = scanner.point(model, births=1, deaths=0)
    assert (found.regime, found.reason) == ("undecided", "no_rest_state")


def test_a_hopf_point_to_the_last_digit():
    def is_stable(b):
        return scanner.point("saturated", b=b, solver={"max_steps": 10}).equilibria[-1].stable

    low, high = 0.6, 0.65
    assert (is_stable(low), is_stable(high)) == (False, True)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if is_stable(middle) else (middle, high)
    found = scanner.scan("saturated", axes={"b": [low]}).squeeze()
    assert (found.regime, found.reason) == (Regime.undecided, Reason.on_bifurcation)
