"""From made-up endings and tables of invariant sets to the layers."""

import jax.numpy as jnp
import numpy as np
import pytest

from scanner.engine.contract import Findings
from scanner.engine.refinement.autonomous import mark_cycles
from scanner.engine.results import End, Ending, InvariantSets, Span
from scanner.engine.verdict import layers_of
from scanner.regimes import Reason, Regime

pytestmark = pytest.mark.usefixtures("in_double")


def layers(*kinds, reason=Reason.none):
    """Row k has the period k + 1 and the peak exp(k). An unstable cycle and an unlisted one come last."""
    kind, high = jnp.array([*kinds, End.cycle, End.cycle]), jnp.arange(len(kinds) + 2.0)
    is_stable, is_listed = high != len(kinds), high != len(kinds) + 1
    sets = InvariantSets(kind, is_listed, is_stable, ~is_stable, None, high + 1, high, high - 5)
    return layers_of(sets, jnp.int32(reason))


@pytest.mark.parametrize(
    ("kinds", "regime", "counts"),
    [
        ([End.free], Regime.extinction, [1, 0, 0]),
        ([End.free, End.faded, End.free], Regime.extinction, [1, 0, 0]),
        ([End.endemic], Regime.endemic, [0, 1, 0]),
        ([End.cycle], Regime.periodic, [0, 0, 1]),
        ([End.irregular], Regime.irregular, [0, 0, 0]),
        ([End.faded, End.irregular], Regime.bistable, [1, 0, 0]),
        ([End.endemic, End.endemic], Regime.bistable, [0, 2, 0]),
    ],
)
def test_the_regime_names_the_set_of_attractors(kinds, regime, counts):
    found = layers(*kinds)
    assert found["regime"] == regime
    assert [found[name] for name in ("stable_free", "stable_endemic", "stable_cycles")] == counts
    assert (np.isnan(found["level"]), np.isnan(found["period"])) == (not counts[1], not counts[2])


def test_the_measures_are_those_of_the_highest_attractor_of_each_kind():
    found = layers(End.endemic, End.cycle, End.endemic, End.cycle)
    measures = [found[name] for name in ("level", "period", "peak", "log10_trough")]
    assert measures == pytest.approx([np.exp(2), 4, np.exp(3), -2 / np.log(10)])


@pytest.mark.parametrize("reason", list(Reason)[1:])
def test_a_reason_leaves_nothing_else_standing(reason):
    found = layers(End.endemic, End.cycle, reason=reason)
    assert found["regime"] == (Regime.invalid if reason <= Reason.no_free_state else Regime.undecided)
    assert (found["reason"], found["stable_endemic"], found["stable_cycles"]) == (reason, 0, 0)
    assert np.isnan([found["level"], found["period"]]).all()


def test_every_distinct_cycle_is_marked_once_however_many_there_are():
    high = jnp.array([0, 1, 0.001, 2, 3, 4, 5, 4.001, 6, 7])
    code = jnp.where(high == 7, End.endemic, End.cycle)
    endings = Ending(code, Span(jnp.ones(10), high, high - 2))
    marks = mark_cycles(None, Findings(None, endings, jnp.zeros(10, bool), jnp.nan)).is_distinct
    assert high[marks].tolist() == [0, 1, 2, 3, 4, 5, 6]
