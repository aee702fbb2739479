"""The check of cycles by independent integration, on true maps and on forged ones."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import scanner
from scanner import InputError, Regime
from scanner.backends import rows
from scanner.backends.fused.compiler.code import UnsupportedError
from scanner.theory.compare.sampling import Reservoir, strata
from tests import zoo
from tests.commands import MODELS

NESTED = MODELS / "nested.toml"
MAPS = {
    "plane": ("saturated", {"mu1": 36}, {"alpha": [0, 1], "b": [0.01, 0.1, 0.5], "R0": [0.9, 1.2, 1.5]}),
    "network": ("network", {"mu": 0.01, "mu0": 0.005, "mu1": 0.6}, {"b": [0.016, 0.06], "R0": [1.3, 2, 3]}),
}


def scanned(name):
    return (scanner.scan(*MAPS[name]) if name in MAPS else zoo.scanned(name)).copy(deep=True)


def first(is_chosen):
    return tuple(np.argwhere(is_chosen.values)[0])


def faults(found):
    result = scanner.compare(found, cycles="all")
    assert result.contradicted == result.cycles.failed == len(result.contradictions)
    return [(tuple(wrong.index.values()), wrong.layer) for wrong in result.contradictions]


def forge(found, at, **layers):
    for name, value in layers.items():
        found[name].values[at] = value


@pytest.mark.parametrize("name", [*MAPS, "boosting", "imitation", "beds_seasonal", "influenza_seasonal"])
def test_every_open_point_of_a_true_map_is_verified(name):
    found = scanned(name)
    result = scanner.compare(found, cycles="all")
    assert result.cycles.with_cycles == (found.stable_cycles > 0).sum() > 0
    assert (result.contradicted, result.verified) == (
        0,
        result.open - int(np.sum(found.get("stable_irregular", 0))),
    )


@pytest.mark.parametrize("name", [*MAPS, "boosting"])
@pytest.mark.parametrize(("layer", "factor"), [("period", 1.1), ("peak", 1.05), ("log10_trough", 1.1)])
def test_a_wrong_measure_of_a_cycle_is_found(name, layer, factor):
    found = scanned(name)
    at = first((found.stable_cycles > 0) & (found.log10_trough < -1))
    found[layer].values[at] *= factor
    assert faults(found) == [(at, layer)]


@pytest.mark.parametrize("name", [*MAPS, "boosting"])
def test_an_invented_cycle_is_found(name):
    found = scanned(name)
    is_open = scanner.compare(found, cycles=0).open
    for at in map(tuple, np.argwhere(found.regime.values == Regime.endemic)):
        forged, level = found.copy(deep=True), found.level.values[at]
        forge(
            forged, at, regime=2, stable_cycles=1, period=9, peak=2 * level, log10_trough=np.log10(level / 2)
        )
        if scanner.compare(forged, cycles=0).open == is_open:  # no theorem excludes it
            assert faults(forged) == [(at, "stable_cycles")]
            return
    pytest.fail("no endemic point is open")


@pytest.mark.parametrize("name", ["plane", "measles_seasonal"])
def test_a_cycle_removed_from_beside_a_stable_equilibrium_is_found(name):
    found = scanned(name)
    at = first((found.stable_cycles == 1) & (found.stable_endemic == 1) & (found.stable_free == 0))
    forge(found, at, regime=3, stable_cycles=0, period=np.nan, peak=np.nan, log10_trough=np.nan)
    assert scanner.compare(found, cycles=0).contradicted == 0
    assert faults(found) == [(at, "stable_cycles")]


def nested_peak(level, waver=7):
    def field(t, y):
        removal = 1000 + waver * np.sin(10 * y[1]) * np.exp(-(y[1] ** 2) / 18)
        return 1001 - 0.001 * y[0] - y[0] * np.exp(y[1]), y[0] - removal

    times = np.linspace(29, 30, 5000)
    run = solve_ivp(field, (0, 30), [1000, np.log(level)], "DOP853", times, rtol=1e-10, atol=1e-10)
    return np.exp(run.y[1].max())


def test_the_check_says_that_the_scan_cannot_see_a_nested_cycle():
    inner, outer = nested_peak(2), nested_peak(6)
    assert nested_peak(1.1) == pytest.approx(1) and 1.2 < inner < outer / 1.2
    (wrong,) = scanner.compare(scanner.scan(NESTED, axes={"waver": [7]})).contradictions
    assert "nested between two unstable ones" in wrong.cause
    peaks = [float(words.split()[0].rstrip(";)")) for words in wrong.cause.split("peak ")[1:]]
    assert peaks == pytest.approx([outer, inner], rel=1e-3)


def test_a_spiral_from_outside_jumps_over_no_pair_of_cycles():
    wavers = [1, 1.5, 5, 8]
    found = scanner.scan(NESTED, axes={"waver": wavers})
    np.testing.assert_allclose(found.peak, [nested_peak(6, waver) for waver in wavers], rtol=2e-3)


def test_the_sample_is_seeded_and_favours_boundaries_and_rare_sets():
    layers = {"regime": np.repeat(np.uint8([3, 4]), 5000), "stable_cycles": np.repeat([0, 1], 5000)}
    layers["stable_cycles"][7777] = 2
    layers["stratum"], samples = strata(layers, (100, 100), True), []
    for _ in range(2):
        reservoir = Reservoir(40)
        reservoir.offer(np.arange(10_000), layers, np.ones(10_000, bool))
        samples.append(reservoir.sample())
    index, is_even = samples[0]["index"], samples[0]["is_even"]
    assert index.tolist() == samples[1]["index"].tolist() and len(set(index)) == 40 and is_even.sum() == 20
    assert 7777 in index and (np.abs(index[~is_even] - 5000) <= 100).sum() > 8


def test_the_command_reports_what_it_checked_and_the_bound(command, tmp_path):
    axes = {"b": np.geomspace(0.1, 0.6, 12), "R0": np.linspace(1.05, 1.5, 12)}
    scanner.scan("saturated", axes=axes, out=tmp_path / "map.h5").close()
    report = json.loads(command("compare", "map.h5", "--cycles", 20, "--json").stdout)
    assert (report["verified"], report["cycles"]["random"]) == (20, 10)
    assert (1 - report["cycles"]["error_bound"]) ** 10 == pytest.approx(0.05)
    assert "100 verified" in command("compare", "map.h5").stdout


@pytest.mark.parametrize("cycles", [-1, 2.5, "some", True, "²"])
def test_a_bad_count_is_refused(cycles):
    with pytest.raises(InputError, match="cycles: need a whole number"):
        scanner.compare(scanned("plane"), cycles=cycles)


def test_the_check_runs_on_xla_where_the_fused_compiler_cannot(monkeypatch):
    def refuse(*arguments):
        raise UnsupportedError("anything")

    monkeypatch.setattr(rows, "fused_rows", refuse)
    monkeypatch.setattr(rows, "_untranslatable", set())
    assert scanner.compare(scanner.scan("saturated", points={"b": [0.3, 0.5]})).verified == 2


def test_a_fold_of_cycles_reaches_its_bautin_point_and_needs_no_scan(monkeypatch):
    monkeypatch.delattr("scanner.backends.classifier.Classifier.classify")
    found = scanner.curves(MODELS.parent / "nonmonotone.toml")
    (fold,) = (curve for curve in found.curves if curve.kind == "cycle-fold")
    (bautin,) = (point for point in found.points if point.kind == "bautin")
    gaps = np.sort(np.hypot(fold.x - bautin.x, fold.y - bautin.y))
    assert gaps[0] < 1e-9 and np.diff(gaps).max() < 5e-4 and gaps[-1] > 5e-3


@pytest.mark.slow
def test_peaks_begin_to_alternate_at_a_period_doubling():
    found = scanner.curves(scanner.scan(zoo.path("food_chain"), axes={"b1": [2.25, 2.33]}))
    (doubling,) = found.curves

    def alternation(b1):
        def field(t, z):
            X, Y, Z = np.exp(z)
            return 1 - X - 5 * Y / (1 + b1 * X), 5 * X / (1 + b1 * X) - Z / (10 + 20 * Y) - 0.4, peak(t, z)

        def peak(t, z):
            return np.exp(z[1]) / (10 + 20 * np.exp(z[1])) - 0.01

        peak.direction = -1
        run = solve_ivp(
            field, (0, 25_000), np.log([0.8, 0.2, 12]), "LSODA", rtol=1e-9, atol=1e-9, events=peak
        )
        return abs(np.diff(run.y_events[0][-2:, 2]).item())

    assert doubling.kind == "period-doubling"
    assert alternation(doubling.x.item() - 0.003) < 1e-5 < 1e-3 < alternation(doubling.x.item() + 0.003)


def test_the_fold_of_a_relaxation_cycle_explains_its_boundary():
    axes = {"b": np.geomspace(0.1, 1, 12), "R0": np.geomspace(8, 20, 12)}
    found = scanner.compare(scanner.scan("verhulst", {"A": 1050, "d": 0.02, "nu": 26, "c": 103.7}, axes))
    (fold,) = (boundary for boundary in found.boundaries if boundary.curve == "cycle-fold")
    assert found.unexplained == 0 and fold.offset["b"] < 1e-4
