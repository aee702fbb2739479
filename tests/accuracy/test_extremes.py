"""The largest and the least value of an output, against SciPy."""

import numpy as np
import pytest

import scanner
from tests import oracles, zoo
from tests.accuracy.test_admissions import ADMISSIONS, admissions


def both(formula):
    return {"most": {"of": formula, "take": "max"}, "least": {"of": formula, "take": "min"}, "mean": formula}


def along(field, start, duration, last, **options):
    """The last stretch of an orbit, on its own steps and on an even grid."""
    run = oracles.solve(field, start, duration, dense_output=True, **options)
    return run.sol(
        np.union1d(np.linspace(duration - last, duration, 200_001), run.t[run.t > duration - last])
    )


@pytest.mark.parametrize(
    ("model", "values", "start"),
    [
        ("saturated", dict(b=0.2, beta=0.2, mu1=33), [150, -1]),
        ("verhulst", dict(b=1, c=30), [68_190, 8.5]),  # its trough is at 1e-101
    ],
)
def test_a_sharp_cycle(model, values, start):
    found = scanner.point(model, values, outputs=both("S*I^0.5"))
    (cycle,) = found.cycles
    S, u = along(getattr(oracles, model)(**values), start, 60 * cycle.period, cycle.period)
    own = S * np.exp(u / 2)
    assert [found.outputs["least"], found.outputs["most"]] == pytest.approx(
        [own.min(), own.max()], rel=2e-3, abs=0
    )
    assert cycle.ranges["mean"] == pytest.approx([own.min(), own.max()], rel=2e-3, abs=0)
    assert cycle.outputs["least"] < cycle.outputs["mean"] < cycle.outputs["most"]


def test_extremes_are_over_all_attractors_and_a_mean_is_of_one():
    found = scanner.point("saturated", b=0.05, R0=0.9, outputs=both("S"))
    free, _, endemic = found.equilibria
    assert found.regime == "bistable" and free.outputs == pytest.approx(dict.fromkeys(both("S"), 200))
    assert found.outputs == pytest.approx(
        {"most": 200, "least": endemic.state["S"], "mean": endemic.state["S"]}
    )


@pytest.mark.slow
def test_hosts_that_grow_for_ever_once_the_infection_fades_have_no_largest_number(tmp_path):
    text = zoo.path("regulated_host").read_text().replace("beta*X*Y", "beta*X*Y^2/(0.001 + Y)")
    (tmp_path / "model.toml").write_text(text)
    outputs = {"fewest": {"of": "Y", "take": "min"}} | both("X")
    found = scanner.point(tmp_path / "model.toml", beta=1, outputs=outputs)
    assert (found.regime, found.hosts) == ("bistable", ("grow without bound",))
    at_rest = found.equilibria[-1].state["X"]
    assert found.outputs == pytest.approx({"fewest": 0, "most": None, "least": None, "mean": at_rest})


@pytest.mark.xla
def test_xla_gives_the_same_extremes_and_draws():
    tables = dict(uncertain={"mu1": {"uniform": [30, 40]}}, draws=8, outputs=both("S*I"))
    fused, xla = (
        scanner.scan("saturated", {"R0": 1.2}, {"b": [0.05, 0.3]}, solver={"backend": name}, **tables)
        for name in ("fused", "xla")
    )
    for layer in ("regime", "most", "least"):
        assert xla[layer].values == pytest.approx(fused[layer].values, rel=1e-3, abs=0)


@pytest.mark.slow
def test_the_wards_fill_far_beyond_their_mean():
    found = scanner.scan(ADMISSIONS, {"B": 500}, {"R0": [1.8]}, outputs=both("H/B")).squeeze()
    start, beta = [2e4, 5e3, 50, 50, 10, 3e4], float(found.beta)
    wards = along(lambda _, y: admissions(y, beta, 500), start, 3e5, 1500, method="LSODA", rtol=1e-9)[4] / 500
    assert [float(found.least), float(found.most)] == pytest.approx([wards.min(), wards.max()], rel=2e-3)
    assert (round(float(found["mean"]), 2), round(float(found.most), 2)) == (0.23, 0.96)


@pytest.mark.slow
def test_a_forced_cycle_of_two_years():
    def field(t, y):
        S, E, I = np.exp(y)
        force = 1241 * (1 + 0.12 * np.cos(2 * np.pi * t)) * I
        return 0.02 / S - force - 0.02, force * S / E - 45.62, 45.6 * E / I - 73.02

    found = scanner.point(zoo.path("measles_seasonal"), b1=0.12, outputs=both("S*I*(1 + b1*cos(2*pi*t))"))
    extremes = []
    for on in found.cycles:
        times = np.linspace(60 - on.period, 60, 100_001)
        S, _, I = np.exp(oracles.solve(field, np.log([on.state[at] for at in "SEI"]), 60, t_eval=times).y)
        own = S * I * (1 + 0.12 * np.cos(2 * np.pi * times))
        extremes += [own.min(), own.max()]
        assert on.ranges["mean"] == pytest.approx(extremes[-2:], rel=2e-3, abs=0)
    assert found.cycles[0].period == 2 and not found.stable_endemic
    assert [found.outputs["least"], found.outputs["most"]] == pytest.approx(
        [min(extremes), max(extremes)], rel=2e-3, abs=0
    )
