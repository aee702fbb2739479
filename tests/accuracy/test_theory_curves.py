"""Curves against published values, and against SciPy on the models' own equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve, minimize_scalar

import scanner
from scanner.inputs.experiment.reader import build_experiment
from scanner.inputs.model.built_in import built_in
from scanner.maps.slices import choose_slice, is_logarithmic
from tests import oracles
from tests.commands import ROOT, run_python

TAKENS = {"a": 0.2, "c": 0.1, "mu1": 3.1728627}
TAKENS_PLANE = {"b": [0.01, 0.3], "beta": [0.28, 0.44]}
PUBLISHED_TAKENS = [
    ({}, [(0.3212976, 0.0690486), (0.3670026, 0.1833167)]),
    (TAKENS, [(0.3370659, 0.0728214), (0.3825725, 0.1726273)]),
    (TAKENS | {"c": 0.185}, [(0.3530732, 0.0925296), (0.3750000, 0.1394061)]),
]
WAN_CUI = {"d": 0.02, "nu": 26, "A": 1050, "beta": 0.5}
FIGURE_2A = {"mu": 0.01, "mu0": 0.005, "mu1": 0.08}


def curves(model, parameters, numerical=False, **axes):
    return scanner.curves(build_experiment(model, parameters=parameters, axes=axes), numerical=numerical)


def of_kind(items, kind):
    return sorted((item for item in items if item.kind == kind), key=lambda item: np.min(item.x))


def places(found, kind):
    return np.array([(point.x, point.y) for point in of_kind(found.points, kind)])


class Planar:
    """A planar model in (S, ln I), for SciPy."""

    def __init__(self, name, **values):
        self.field = getattr(oracles, name)(**values)

    def rest(self, u):
        gain, net = (self.field(0, (s, u))[0] for s in (0.0, 1.0))
        return np.array([gain / (gain - net), u])

    def equilibria(self):
        def growth(u):
            return self.field(0, self.rest(u))[1]

        grid = np.linspace(-12, 8, 2001)
        signs = np.sign([growth(u) for u in grid])
        return [
            self.rest(brentq(growth, *grid[i : i + 2], xtol=1e-15)) for i in np.flatnonzero(np.diff(signs))
        ]

    def jacobian(self, state):
        return np.transpose([np.imag(self.field(0, state + 1e-30j * unit)) for unit in np.eye(2)]) * 1e30

    def lap_gain(self, offset):
        """The relative growth in one lap of an orbit that starts with S above the highest equilibrium's."""
        centre = self.equilibria()[-1]

        def section(time, state):
            return state[1] - centre[1] if time else 1.0

        section.direction, section.terminal = 1, True
        start = centre * [1 + offset, 1]
        run = solve_ivp(self.field, (0, 1e4), start, "DOP853", events=section, rtol=1e-12, atol=1e-13)
        return (run.y_events[0][0, 0] / centre[0] - 1) / offset - 1


@pytest.mark.parametrize(
    ("model", "parameters", "axis", "kind", "published"),
    [
        ("saturated", {"mu1": 41}, {"b": [0.05, 0.5]}, "fold", [0.1736401]),
        ("saturated", {}, {"b": [0.01, 1]}, "hopf", [0.1548309, 0.6237772]),
        ("verhulst", {"b": 0.01, "c": 7.16}, {"R0": [0.01, 2]}, "fold", [0.0474066]),
        ("verhulst", {"b": 0.01, "c": 7.16}, {"R0": [0.01, 2]}, "transcritical", [1]),
    ],
)
def test_published_values_along_one_axis(model, parameters, axis, kind, published):
    found = of_kind(curves(model, parameters, **axis).curves, kind)
    assert [curve.x.item() for curve in found] == pytest.approx(published, abs=5e-8)


def test_the_fold_that_cui_and_others_print_is_not_one():
    (fold,) = of_kind(curves("saturated", {"mu1": 41}, b=[0.15, 0.25]).curves, "fold")
    beds = fold.x.item() - 5e-5, fold.x.item() + 5e-5, 0.2232  # the last is just short of the printed fold
    counts = [len(Planar("saturated", mu1=41, b=b).equilibria()) for b in beds]
    assert counts == [2, 0, 0]


@pytest.mark.parametrize(("parameters", "published"), PUBLISHED_TAKENS)
def test_bogdanov_takens_points_end_the_hopf_curve(parameters, published):
    found = curves("nonmonotone", parameters, **TAKENS_PLANE)
    assert places(found, "bogdanov-takens") == pytest.approx(np.array(published), abs=5e-8)
    for curve in of_kind(found.curves, "hopf"):
        for beta, b in list(zip(curve.x, curve.y, strict=True))[10:-10:20]:
            model = Planar("nonmonotone", **parameters, beta=beta, b=b)
            eigenvalues = np.linalg.eigvals(model.jacobian(model.equilibria()[-1]))
            assert np.abs(eigenvalues.real).max() < 1e-8 * np.abs(eigenvalues.imag).max()


@pytest.mark.parametrize(("b", "c", "digit"), [(500, 128228, 1), (0.1, 357.3097, 1e-4)])
def test_the_hopf_points_of_wan_and_cui(b, c, digit):
    (hopf,) = of_kind(curves("verhulst", WAN_CUI | {"b": b}, c=[0.9 * c, 1.1 * c]).curves, "hopf")
    assert hopf.x.item() == pytest.approx(c, abs=digit)
    gain = Planar("verhulst", **WAN_CUI, b=b, c=hopf.x.item()).lap_gain(1e-3)
    assert abs(gain) > 1e-8
    assert hopf.criticality == ("subcritical" if gain > 0 else "supercritical")
    assert hopf.criticality == ("supercritical" if b == 500 else "subcritical")


def test_a_bautin_point_is_where_small_orbits_neither_grow_nor_shrink():
    found = curves("saturated", {}, b=[0.2, 0.5], R0=[1.3, 1.7])
    ((r0, b),) = places(found, "bautin")

    def gain_on_hopf_curve(b, offset):
        def trace(beta):
            model = Planar("saturated", b=b, beta=beta)
            return np.trace(model.jacobian(model.equilibria()[-1]))

        beta = brentq(trace, *(r0 * 37.1 / 200 * np.array([0.98, 1.02])), xtol=1e-15)
        return Planar("saturated", b=b, beta=beta).lap_gain(offset)

    assert gain_on_hopf_curve(b - 2e-4, 2e-4) > 0 > gain_on_hopf_curve(b + 2e-4, 2e-4)
    by_kind = {curve.criticality: curve for curve in found.curves}
    assert by_kind["subcritical"].y.max() == by_kind["supercritical"].y.min() == b


def network_growth(theta, b, r0, mu1=0.08):
    """G on all 100 degree classes, at the values of Fig. 2a."""
    k = np.arange(1.0, 101)
    weight = k**-0.5 / (k**-1.5).sum()
    beta = r0 * 0.018 * (0.01 + mu1) / (0.01 * weight.sum())
    susceptible = 0.01 / (0.018 + beta * k * theta / (1 + 10 * theta))
    recovery = 0.005 + (mu1 - 0.005) * b / (b + theta)
    return beta * (weight @ susceptible) / (1 + 10 * theta) - 0.01 - recovery, beta, susceptible, weight


def test_the_networks_backward_threshold_and_cusp():
    found = curves("network", FIGURE_2A, b=[0.012, 0.02], R0=[0.95, 1.05])
    assert places(found, "backward-threshold") == pytest.approx(np.array([(1, 0.0159658)]), abs=5e-8)

    def triple_root(unknowns):
        theta, b, r0 = unknowns
        circle = [network_growth(theta + 1e-3 * np.exp(2j * np.pi * n / 32), b, r0)[0] for n in range(32)]
        return np.fft.fft(circle)[:3].real

    _, b, r0 = fsolve(triple_root, [0.004, 0.017, 1.007], xtol=1e-11)
    assert places(found, "cusp") == pytest.approx(np.array([(r0, b)]), abs=1e-8)


def test_the_network_has_the_hopf_bifurcation_that_its_paper_leaves_open():
    def leading_eigenvalue(b):
        theta = brentq(lambda at: network_growth(at, b, 1.3, 0.6)[0], 1e-9, 1, xtol=1e-16)
        _, beta, susceptible, weight = network_growth(theta, b, 1.3, 0.6)

        def field(state):
            force = beta * state[-1] / (1 + 10 * state[-1])
            removal = (0.015 + 0.595 * b / (b + state[-1])) * state[-1]
            change = 0.01 - (0.018 + np.arange(1, 101) * force) * state[:-1]
            return np.append(change, force * (weight @ state[:-1]) - removal)

        rows = [field(np.append(susceptible, theta) + 1e-30j * unit).imag * 1e30 for unit in np.eye(101)]
        return np.linalg.eigvals(np.array(rows)).real.max()

    assert leading_eigenvalue(0.016) == pytest.approx(0.0019594, abs=5e-8)
    (hopf,) = of_kind(curves("network", FIGURE_2A | {"mu1": 0.6, "R0": 1.3}, b=[0.016, 0.05]).curves, "hopf")
    assert leading_eigenvalue(hopf.x.item() * (1 - 1e-8)) > 0 > leading_eigenvalue(hopf.x.item() * (1 + 1e-8))


def test_an_equilibrium_lies_on_the_kink_along_a_border_curve():
    (border,) = of_kind(curves("capacity", {"alpha": 0.01}, I0=[5, 60], beta=[0.005, 0.03]).curves, "border")
    for beta, level in zip(border.x[::20], border.y[::20], strict=True):
        susceptible = 260 / (0.8 + beta * level / (1 + 0.01 * level))
        assert beta * susceptible / (1 + 0.01 * level) == pytest.approx(0.82 + 1.5, rel=1e-8)


def test_shan_and_zhus_hopf_point_and_fold():
    found = curves(ROOT / "experiments/models/shan_zhu.toml", {}, b=[0.01, 0.05])
    (fold,), (hopf, second) = (of_kind(found.curves, kind) for kind in ("fold", "hopf"))
    assert (fold.x.item(), hopf.x.item()) == pytest.approx((0.033419, 0.022089), abs=5e-7)
    assert (hopf.criticality, hopf.numerical) == ("subcritical", True)

    def field(state, b):
        S, I, R = state
        incidence, recovery = 11.5 * S * I / (S + I + R), (10 + 0.45 * b / (I + b)) * I
        return np.array([20 - 0.1 * S - incidence, incidence - 1.1 * I - recovery, recovery - 0.1 * R])

    # The focus regains its stability just before the fold.
    focus = fsolve(field, [197.5, 0.022, 2.3], args=second.x.item(), xtol=1e-11)
    rows = [field(focus + 1e-30j * unit, second.x.item()).imag * 1e30 for unit in np.eye(3)]
    leading = max(np.linalg.eigvals(rows), key=np.real)
    assert abs(leading.real) < 1e-6 * abs(leading.imag)


def test_a_python_model_gets_the_special_points_of_the_closed_form():
    original = built_in("nonmonotone")
    namesake = scanner.Model("saturated", original.compartments, ["I"], original.parameters, original.field)
    found, exact = (curves(model, TAKENS, **TAKENS_PLANE) for model in (namesake, original))
    assert all(curve.numerical for curve in found.curves)
    assert sorted(curve.kind for curve in found.curves) == sorted(curve.kind for curve in exact.curves)
    for kind in ("backward-threshold", "bogdanov-takens", "bautin"):
        assert places(found, kind) == pytest.approx(places(exact, kind), abs=1e-7)
    assert len(found.points) == len(exact.points)


def test_the_homoclinic_curve_joins_the_bogdanov_takens_points():
    found = curves("nonmonotone", TAKENS, numerical=True, **TAKENS_PLANE)
    (loop,) = of_kind(found.curves, "homoclinic")
    assert loop.numerical
    ends = sorted([(loop.x[0], loop.y[0]), (loop.x[-1], loop.y[-1])])
    assert np.array(ends) == pytest.approx(places(found, "bogdanov-takens"))

    def escapes(beta, b):
        model = Planar("nonmonotone", **TAKENS, beta=beta, b=b)
        saddle = model.equilibria()[0]
        run = solve_ivp(model.field, (0, 400), saddle + np.array([0, 1e-6]), "DOP853", rtol=1e-10, atol=1e-12)
        return run.y[1].min() < saddle[1] - 0.5

    for index in (len(loop.x) // 3, len(loop.x) // 2):
        assert escapes(loop.x[index] - 1e-5, loop.y[index]) != escapes(loop.x[index] + 1e-5, loop.y[index])


def test_two_cycles_meet_at_a_cycle_fold():
    (fold,) = of_kind(curves("saturated", {}, numerical=True, b=[0.14, 0.17]).curves, "cycle-fold")

    def best_gain(b):
        model = Planar("saturated", b=b)
        search = minimize_scalar(lambda s: -model.lap_gain(s), bounds=(0.02, 0.3), options={"xatol": 1e-4})
        return -search.fun

    assert best_gain(fold.x.item() - 1e-5) < 0 < best_gain(fold.x.item() + 1e-5)


@pytest.mark.parametrize(("b", "r0"), [([0.02, 1], [0.6, 1.7]), ([0.03, 0.8], [0.62, 1.6])])
def test_a_subcritical_hopf_curve_does_not_pass_for_a_fold_of_tiny_cycles(b, r0):
    found = curves("saturated", {}, numerical=True, b=np.geomspace(*b, 20), R0=r0)
    (fold,), (bautin,) = of_kind(found.curves, "cycle-fold"), of_kind(found.points, "bautin")
    (end,) = of_kind(found.points, "homoclinic-end")
    assert sorted(fold.x[[0, -1]]) == pytest.approx([1, bautin.x])
    assert end.x == pytest.approx(1)
    assert not found.untraced


def test_curves_are_smooth_whatever_the_grid_and_stop_at_the_domain():
    coarse, fine = (curves("saturated", {"R0": 0.9}, b=np.linspace(1, 0, n), mu1=[2, 60]) for n in (2, 300))
    assert coarse.to_dict() == fine.to_dict()
    assert min(curve.x.min() for curve in coarse.curves) >= 10
    (fold,) = of_kind(coarse.curves, "fold")
    assert np.hypot(np.diff(fold.x) / 58, np.diff(fold.y)).max() < 0.011


def test_without_beds_the_threshold_moves():
    (threshold,) = curves("saturated", {"b": 0}, R0=[0, 2]).curves
    assert threshold.x.item() == pytest.approx(11.1 / 37.1, rel=1e-10)


def test_where_r0_is_one_throughout_the_backward_threshold_divides_the_regimes():
    (threshold,) = of_kind(curves("network", FIGURE_2A | {"R0": 1}, b=[0.012, 0.02]).curves, "transcritical")
    assert threshold.x.item() == pytest.approx(0.0159658, abs=5e-8)


def test_the_choice_of_a_slice(caplog):
    axes = {"b": np.geomspace(0.01, 1, 5), "R0": [1, 2], "mu1": [40, 20, 30], "alpha": [0, 1]}
    experiment = build_experiment("saturated", axes=axes)
    assert choose_slice(experiment, None, None, {}) == ("R0", "b", {"mu1": 20, "alpha": 1})
    assert choose_slice(experiment, "α", None, {"b": "0.06"}) == (
        "alpha",
        "R0",
        {"b": pytest.approx(0.1), "mu1": 20},
    )
    assert "nearest value, 0.1" in caplog.text
    assert [is_logarithmic(values) for values in axes.values()] == [True, False, False, False]
    for x, y, held, message in [
        ("b", "b", {}, "both b"),
        ("mu2", None, {}, "did you mean 'mu1'"),
        ("d", None, {}, "fixed at 0.1"),
        ("b", None, {"b": 1}, "cannot also be held"),
        (None, None, {"b": "many"}, "expected a number"),
    ]:
        with pytest.raises(scanner.InputError, match=message):
            choose_slice(experiment, x, y, held)


def test_the_callers_jax_settings_stay():
    """In a fresh process, since any earlier import or call could have changed them already."""
    script = f"""
import jax
before = dict(jax.config.values)
import scanner
found = scanner.curves({str(ROOT / "experiments/beds.toml")!r}, numerical=False)
assert any(curve.criticality for curve in found.curves)
print([name for name, value in before.items() if jax.config.values[name] != value])
"""
    assert run_python(script, env={"JAX_ENABLE_X64": "0"}) == "[]\n"


def test_a_model_beside_an_experiment_file_gets_a_notice(tmp_path, caplog):
    path = tmp_path / "line.toml"
    path.write_text('model = "saturated"\n[axes]\nR0 = [0.9, 1.1]')
    alone = scanner.curves(path, numerical=False)
    assert "no effect" not in caplog.text
    assert scanner.curves(path, model=built_in("verhulst"), numerical=False).to_dict() == alone.to_dict()
    assert "model: this has no effect on an experiment" in caplog.text
