"""Models that name no transmission rate, or not all that carries the infection."""

import numpy as np
import pytest

import scanner
from scanner.inputs.model.reader import parse_model

SPILLOVER = """infected = ["H"]
[parameters]
mu = 0.02
k = 0.5
g = 0.1
s = 0.3
[flows]
"-> S" = "mu"
"S -> I" = "k*S*I"
"S ->" = "mu*S"
"I ->" = "g*I"
"-> P" = "mu"
"P -> H" = "s*P*I"
"P ->" = "mu*P"
"H ->" = "0.2*H"
"""
SIS = """infected = "I"
[parameters]
g = 0.1
k = 0.5
[equations]
S = "g*I - k*S*I"
I = "k*S*I - g*I"
"""
AXES = {"g": [0.07, 0.3], "k": [0.05, 0.2, 0.9]}
G, K = np.meshgrid(*AXES.values(), indexing="ij")


def test_an_epidemic_in_a_reservoir_gives_r0_and_is_no_part_of_the_level(caplog):
    found = scanner.scan(parse_model(SPILLOVER, "m.toml"), axes=AXES, parameters={"mu": 0.013})
    force = 0.3 * 0.013 * (1 / G - 1 / K)
    level = np.where(K > G, 0.013 * force / (force + 0.013) / 0.2, np.nan)
    np.testing.assert_allclose(found.level, level, rtol=1e-6)
    np.testing.assert_allclose(found.R0, K / G, rtol=1e-6)
    assert (found.regime == np.where(K > G, scanner.Regime.endemic, scanner.Regime.extinction)).all()
    assert scanner.compare(found, cycles=0).contradicted == 0


@pytest.mark.parametrize("kind", ["file", "python"])
def test_a_transmission_rate_is_needed_only_to_give_r0(kind):
    def field(y, p):
        return (p.g - p.k * y[0]) * y[1], (p.k * y[0] - p.g) * y[1]

    python = scanner.Model("sis", ["S", "I"], ["I"], {"g": 0.1, "k": 0.5}, field)
    model = parse_model(SIS, "m.toml") if kind == "file" else python
    found = scanner.scan(model, axes=AXES)
    np.testing.assert_allclose(found.R0, K / G, rtol=1e-6)
    np.testing.assert_allclose(found.level, np.where(K > G, 1 - G / K, np.nan), rtol=1e-6)
    (threshold,) = scanner.curves(found, model=model).curves
    assert threshold.x == pytest.approx(threshold.y)
    with pytest.raises(scanner.InputError, match=r"R0 cannot be given.*transmission ="):
        scanner.point(model, R0=2)


def test_the_hint_names_the_transmission_rate():
    with pytest.raises(scanner.InputError, match='transmission = "k"'):
        scanner.point(parse_model(SIS, "m.toml"), R0=2)
    assert scanner.point(parse_model(f'transmission = "k"\n{SIS}', "m.toml"), R0=2).level == pytest.approx(
        0.5
    )
    assert scanner.derive(parse_model(SIS, "m.toml")).R0 == "k/g"
