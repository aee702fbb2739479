"""The models of data/zoo, and their tables of right answers."""

import csv
from functools import cache

import numpy as np

import scanner
from scanner.inputs.model.reader import parse_model
from tests.commands import ROOT

FOLDER = ROOT / "data" / "zoo"
NAMES = sorted(path.stem for path in FOLDER.glob("*.csv"))

# Its Hopf points have a second slow mode beside them: the turnover of the hosts.
QUARANTINE = parse_model(
    """
infected = ["I"]
parameters = { beta = 60, xi = 4 }
[equations]
S = "20 - beta*S*I/(S + I + R) - 0.02*S"
I = "beta*S*I/(S + I + R) - 20.02*I"
Q = "20*I - (xi + 0.02)*Q"
R = "xi*Q - 0.02*R"
""",
    "quarantine.toml",
)


def quarantine_rates(z, xi):
    """Of the logarithms."""
    S, I, Q, R = np.exp(z)
    force = 60 * I / (S + I + R)
    return np.array([20 / S - force, force * S / I - 20, 20 * I / Q - xi, xi * Q / R]) - 0.02


def quarantine_rest(xi):
    shares = np.array([0, 1, 20 / (xi + 0.02), 1000 * xi / (xi + 0.02)])
    shares[0] = (1 + shares[3]) / (60 / 20.02 - 1)
    return np.log(1000 * shares / shares.sum())


def quarantine_growth(xi):
    """Of an oscillation about that equilibrium."""
    columns = [quarantine_rates(quarantine_rest(xi) + 1e-20j * e, xi).imag / 1e-20 for e in np.eye(4)]
    values = np.linalg.eigvals(columns)
    return values[values.imag.argmax()].real


def path(name):
    return FOLDER / f"{name}.toml"


def table(name):
    """The points, and the answers."""
    with (FOLDER / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    regime, split = np.array([scanner.Regime[word] for word in columns["regime"]]), [*columns].index("regime")
    del columns["regime"]
    numbers = [(key, np.array([float(cell or "nan") for cell in cells])) for key, cells in columns.items()]
    return dict(numbers[:split]), dict(numbers[split:], regime=regime)


@cache
def scanned(name):
    return scanner.scan(path(name), points=table(name)[0])


def assert_right(found, answers):
    for layer in ("regime", "stable_free", "stable_endemic", "stable_cycles"):
        np.testing.assert_array_equal(found[layer], answers[layer], err_msg=layer)
    np.testing.assert_array_equal(found.get("stable_irregular", 0), answers.get("stable_irregular", 0))
    is_forced = "forcing_period" in found.attrs  # the level is then a peak, which the tables have as sampled
    for layer, tolerance in (("level", 2e-2 if is_forced else 1e-4), ("period", 1e-2), ("peak", 2e-2)):
        np.testing.assert_allclose(found[layer], answers[layer], rtol=tolerance, err_msg=layer)
