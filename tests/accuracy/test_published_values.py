"""Regimes, levels and periods at the points of the five papers, by `point` and by `scan` alike."""

from decimal import Decimal

import pytest

import scanner
from scanner.inputs.model.built_in import built_in
from tests.commands import MODELS

FIG_16 = dict(beta=0.375, mu0=0.5, mu1=0.7, a=0.7, b=0.01, c=-1.65)
NETWORK_2A = dict(mu=0.01, b=0.003, mu0=0.005, mu1=0.08)
SHAN_ZHU = MODELS / "shan_zhu.toml"

# The counts of free, endemic and periodic attractors; then values as printed, right to their last digit.
CASES = [
    ("saturated", dict(mu1=41, b=0.15), (1, 0, 0), {}),
    ("saturated", {}, (0, 0, 1), dict(period="12.751", peak="0.11063", log10_trough="-1.953")),
    ("saturated", dict(b=0.3), (0, 0, 1), dict(period="37.969", log10_trough="-16.4")),
    ("saturated", dict(b=0.65), (0, 1, 0), dict(level="0.042034")),
    ("saturated", dict(b=0.6237), (0, 0, 1), {}),
    ("saturated", dict(b=0.6238), (0, 1, 0), {}),
    ("nonmonotone", dict(b=0.1, beta=0.339), (1, 0, 0), {}),
    ("nonmonotone", dict(b=0.1, beta=0.340), (1, 1, 0), dict(level="0.162129")),
    ("nonmonotone", dict(b=0.1, beta=0.3415), (1, 1, 0), dict(level="0.178077")),
    ("nonmonotone", dict(b=0.18, beta=0.367), (1, 0, 0), {}),
    ("nonmonotone", dict(b=0.18, beta=0.3737), (1, 0, 1), dict(period="28.451")),
    ("nonmonotone", dict(b=0.21, beta=0.3815), (0, 0, 1), dict(period="24.456")),
    ("nonmonotone", dict(b=0.21, beta=0.4), (0, 1, 0), dict(level="0.260056")),
    ("nonmonotone", dict(b=0.1587, beta=0.3683), (1, 1, 0), dict(level="0.193634")),
    ("nonmonotone", dict(b=0.145, beta=0.36255), (1, 1, 1), {}),
    ("nonmonotone", FIG_16 | dict(d=1.49), (1, 0, 0), {}),
    ("nonmonotone", FIG_16 | dict(d=1.4), (1, 1, 0), dict(level="1.142331", R0="0.309")),
    ("verhulst", {}, (0, 1, 1), dict(level="399.9495", period="17.915", peak="79978", log10_trough="-101.4")),
    ("verhulst", dict(c=126.99), (0, 0, 1), dict(period="62.207", log10_trough="-868.9")),
    ("verhulst", dict(b=0.01, c=7.16), (1, 1, 0), dict(level="400.6856")),
    ("verhulst", dict(b=0.01, c=201), (1, 0, 0), {}),
    ("capacity", dict(A=220, alpha=0.2), (0, 1, 0), dict(level="0.872211")),
    ("capacity", dict(A=500, I0=20, m=0.1, epsilon=0.1, d=1, r=6), (1, 1, 0), dict(level="150.00000")),
    ("capacity", {}, (0, 2, 0), dict(level="111.31691", R0="1.40")),
    ("network", dict(beta=0.006), (1, 0, 0), dict(R0="0.3002")),
    ("network", {}, (0, 1, 0), dict(level="0.0266056", R0="1.5008")),
    ("network", NETWORK_2A | dict(beta=0.009), (1, 1, 0), dict(level="0.0329089", R0="0.4280")),
    ("network", NETWORK_2A | dict(R0=0.4), (1, 0, 0), {}),
    ("network", NETWORK_2A | dict(b=0.017, R0=1.004), (0, 2, 0), {}),
    ("network", dict(mu=0.01, mu0=0.005, mu1=0.6, b=0.016, R0=1.3), (0, 0, 1), dict(period="158.518")),
    (SHAN_ZHU, dict(b=0.022), (1, 1, 1), dict(level="0.0411624", period="85.618")),
    (SHAN_ZHU, dict(b=0.0225), (1, 0, 1), dict(period="106.570")),
    (SHAN_ZHU, dict(b=0.0235), (1, 0, 0), {}),
]
COUNTS = ("stable_free", "stable_endemic", "stable_cycles")
ALONE = {(1, 0, 0): "extinction", (0, 1, 0): "endemic", (0, 0, 1): "periodic"}


def printed(text):
    return pytest.approx(float(text), abs=10.0 ** Decimal(text).as_tuple().exponent)


@pytest.mark.parametrize(("model", "values", "counts", "measures"), CASES)
def test_point(model, values, counts, measures):
    found = scanner.point(model, **values)
    assert (found.regime, *(found[name] for name in COUNTS)) == (ALONE.get(counts, "bistable"), *counts)
    assert {name: found[name] for name in measures} == {
        name: printed(text) for name, text in measures.items()
    }


@pytest.mark.parametrize(("model", "values", "counts", "measures"), CASES)
def test_scan(model, values, counts, measures):
    values = values or {"beta": built_in(model).defaults["beta"]}
    found = scanner.scan(model, axes={name: [value] for name, value in values.items()}).squeeze()
    assert tuple(found[name].item() for name in COUNTS) == counts
    assert scanner.Regime(found.regime.item()).name == ALONE.get(counts, "bistable")
    for name in measures.keys() - {"R0"}:
        assert found[name].item() in (printed(measures[name]), pytest.approx(float(measures[name]), rel=1e-3))


@pytest.mark.parametrize(
    ("model", "values", "equilibria"),
    [
        ("saturated", dict(mu1=41, b=0.15), {"0.0359705": False, "0.2629785": False}),
        ("capacity", {}, {"32.06897": True, "52.5855": False, "111.31691": True}),
        ("network", NETWORK_2A | dict(beta=0.009), {"0.0139806": False, "0.0329089": True}),
        ("network", NETWORK_2A | dict(R0=0.4), {}),
        ("network", dict(mu=0.01, mu0=0.005, mu1=0.6, b=0.016, R0=1.3), {"0.00130815": False}),
    ],
)
def test_every_endemic_equilibrium(model, values, equilibria):
    found = [(at.level, at.stable) for at in scanner.point(model, **values).equilibria[1:]]
    assert found == [(printed(level), stable) for level, stable in equilibria.items()]
