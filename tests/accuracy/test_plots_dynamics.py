"""Portraits and branch diagrams, against SciPy and published values."""

import json
import re

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.text import Text
from typer.testing import CliRunner

import scanner
from scanner import InputError
from scanner.cli import app
from scanner.inputs.model.built_in import built_in
from scanner.models.groups import EDGE_SHARE
from scanner.plots.portrait import panels
from scanner.plots.portrait.inks import COLOURS
from tests import oracles, zoo
from tests.accuracy.test_theory_cycles import nested_peak
from tests.commands import MODELS, ROOT


def drawn(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


def by_scipy(start, duration, **values):
    times, first = np.linspace(0, duration, 4000), [start[0], np.log(start[1])]
    S, u = oracles.solve(oracles.nonmonotone(**values), first, duration, method="LSODA", t_eval=times).y
    return np.array([S, np.exp(u)])


def test_three_basins_and_the_unstable_cycle_between_two_of_them():
    point = {"b": 0.145, "beta": 0.36255}
    ax = scanner.portrait("nonmonotone", **point)[0]
    (ring,) = drawn(ax, "unstable cycle")
    level = by_scipy(ring[0], 300, **point)[1]
    assert (level.min(), level.max()) == pytest.approx((ring[:, 1].min(), ring[:, 1].max()), rel=1e-4)
    picture = np.asarray(ax.images[0].get_array())
    seen = set()
    for start in [(8.15, 0.19), (8.4, 0.15), (8.7, 0.12), (8, 0.1), (9.5, 0.2), (7.7, 0.28)]:
        highest = by_scipy(start, 6000, **point)[1, -200:].max()
        kind = "free" if highest < 1e-6 else "endemic" if highest < ring[:, 1].max() else "cycle"
        column, row = (ax.transLimits.transform(start) * len(picture)).astype(int)
        assert to_hex(picture[row, column] / 255) == COLOURS[kind][0][1]
        seen.add(kind)
    assert len(seen) == 3


def test_a_trajectory_that_is_said_to_end_endemic_does():
    point = {"b": 0.1, "beta": 0.34}
    (path,) = drawn(scanner.portrait("nonmonotone", shade=False, **point)[0], "endemic outcome")
    assert by_scipy(path[0], 8000, **point)[1, -1] == pytest.approx(0.162129, rel=0.01)


def test_a_given_start_on_a_log_axis():
    ax = pyplot.subplots()[1]
    assert scanner.portrait("nonmonotone", ax=ax, starts=[(9, 0.1)], duration=50, log=True) is ax
    S, I = by_scipy((9, 0.1), 50)[:, -1]
    assert drawn(ax, "trajectory")[0][-1] == pytest.approx((S, np.log10(I)), rel=1e-6)


def test_a_stiff_orbit_is_followed_to_its_end(caplog):
    point = dict(A=2e-4, d=1e-6, mu1=10, alpha=1e3)
    axes = scanner.portrait("saturated", point, R0=50, starts=[(200, 1e-5)], duration=2e6, log=True)
    times, levels = drawn(axes[1], "trajectory")[0].T
    assert times[-1] == pytest.approx(2e6) and not caplog.messages
    field = oracles.saturated(beta=50 * (1e-6 + 1 + 10) / 200, **point)
    expected = oracles.solve(field, (200, np.log(1e-5)), 2e6, method="LSODA", dense_output=True).sol(times)
    np.testing.assert_allclose(levels, expected[1] / np.log(10), atol=1e-4)


def test_at_r0_of_one_the_cycle_closes_and_the_trajectory_is_said_to_be_cut_short(caplog):
    (cycle,) = drawn(scanner.portrait("saturated", R0=1, b=0.2)[0], "stable cycle")
    assert cycle[-1] == pytest.approx(cycle[0])
    u = oracles.solve(oracles.saturated(beta=37.1 / 200, b=0.2), (200, -9), 400).y[1]
    assert cycle[:, 1].min() == pytest.approx(u.min() / np.log(10), abs=0.01)
    (message,) = caplog.messages
    assert message.startswith("A trajectory is cut short") and "lingers" in message


def test_arrows_follow_the_field_whatever_their_colour(monkeypatch):
    monkeypatch.setitem(panels.ENTERING, "color", "green")
    monkeypatch.setitem(panels.LEAVING, "color", "black")
    point = {"b": 0.145, "beta": 0.36255}
    arrows = scanner.portrait("nonmonotone", shade=False, **point)[0].texts
    assert len(arrows) >= 5
    for arrow in arrows:
        S, I = arrow.xyann
        velocity = oracles.nonmonotone(**point)(0, (S, np.log(I))) * np.array([1, I])
        assert velocity @ np.subtract(arrow.xy, arrow.xyann) > 0


@pytest.mark.parametrize("words", ["point FILE b=0.3 --plot FIG", "branch FILE --vary b=0.3:0.4 -o FIG"])
def test_a_figure_obeys_the_solver_of_its_file(words, tmp_path, monkeypatch):
    file, figures = tmp_path / "short.toml", []
    file.write_text('model = "saturated"\n[axes]\nb = [0.3]\n[solver]\nmax_steps = 5')
    monkeypatch.setattr("scanner.cli.drawing.save", lambda figure, path: figures.append(figure))
    names = {"FILE": str(file), "FIG": str(tmp_path / "a.png")}
    app([names.get(word, word) for word in words.split()], standalone_mode=False)
    texts = " ".join(text.get_text() for text in figures[0].findobj(Text))
    assert "undecided" in texts and "periodic" not in texts


def test_the_networks_prevalences_add_up_to_theta():
    ax = scanner.portrait("network")[1]
    shares = drawn(ax, "endemic state")[0][:, 1]
    assert built_in("network").form.data[EDGE_SHARE] @ shares == pytest.approx(0.0266056, rel=1e-4)


def test_hopf_points_and_cycles_along_a_branch():
    ax = scanner.branch("saturated", vary={"b": (0.1, 0.7)})
    assert [mark[0, 0] for mark in drawn(ax, "Hopf")] == pytest.approx([0.1548309, 0.6237772], abs=2e-7)
    (stable,), unstable = drawn(ax, "stable cycle"), np.vstack(drawn(ax, "unstable cycle"))
    assert np.interp(0.615, *stable.T) == pytest.approx(0.11063, rel=0.01)
    assert unstable[0, 0] == pytest.approx(0.1548309, abs=2e-4)
    assert unstable[-1] == pytest.approx(stable[0], rel=0.01)


def test_a_fold_of_cycles_through_canards_is_marked_where_the_scan_gains_its_cycle():
    values = dict(b=0.1, A=1050, beta=0.5, nu=26)
    ((c, _),) = drawn(scanner.branch("verhulst", values, vary={"c": (0.1, 450)}), "fold of cycles")[0]
    assert list(scanner.scan("verhulst", values, {"c": [c - 0.03, c + 0.03]}).stable_cycles) == [0, 1]


def test_a_kink_is_not_called_a_fold():
    ax = scanner.branch("capacity", vary={"R0": (0.8, 2)})
    assert len(drawn(ax, "fold")) == 1
    assert drawn(ax, "border collision")[0][0, 1] == pytest.approx(40, rel=1e-4)
    assert drawn(ax, "transcritical")[0][0] == pytest.approx((1, 0), abs=1e-6)


def test_point_prints_only_json_beside_its_figure(tmp_path):
    words = ["point", "nonmonotone", "--json", "--plot", str(tmp_path / "point.svg"), "--start", "9,0.1"]
    assert json.loads(CliRunner().invoke(app, words).stdout)["regime"] == "periodic"
    assert "<svg" in (tmp_path / "point.svg").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("branch saturated --vary b=0.1 -o FIG", "need NAME=LOW:HIGH"),
        ("branch saturated --vary b=0:1:log -o FIG", "positive ends"),
        ("branch saturated b=1 --vary b=0:1 -o FIG", "both varied and fixed"),
        ("branch saturated beta=1 --vary R0=0:1 -o FIG", "R0"),
        ("branch saturated --vary mu1=1:2 -o FIG", "outside the model's domain"),
        ("point saturated --plot FIG.txt", "must end in"),
        ("point saturated --plot FIG --start 1,2,3", "a value for S, I"),
        ("branch saturated --vary b=0.5:1 --y I/bedz -o FIG", "y: .*bedz"),
        ("branch saturated --vary b=0.7:1 --y -1-I --log -o FIG", "no positive value"),
        ("branch saturated --vary b=0.5:1 --label Beds -o FIG", "need NAME=TEXT"),
        ("plot none.h5 --curves hopf,flod -o FIG", "did you mean 'fold'"),
        ("point saturated --label b=Beds", "need --plot"),
        ("point saturated --log", "need --plot"),
    ],
)
def test_bad_input_leaves_no_figure(tmp_path, words, message):
    result = CliRunner().invoke(app, [word.replace("FIG", str(tmp_path / "a.png")) for word in words.split()])
    assert isinstance(result.exception, InputError) and re.search(message, str(result.exception))
    assert not list(tmp_path.iterdir())


ADMISSIONS = ROOT / "data" / "cases" / "admissions.toml"


def legend_of(ax):
    return [text.get_text() for text in (ax.get_legend() or ax.figure.legends[0]).get_texts()]


def test_a_formula_on_the_vertical_axis_with_a_compartment_that_only_keeps_count():
    ax = scanner.branch(MODELS / "saturated.toml", vary={"b": (0.55, 0.7)}, y="R/I", labels={"y": "$ratio$"})
    assert ax.get_ylabel() == r"\$ratio\$"
    (hopf,) = drawn(ax, "Hopf")
    for b, ratio in [*hopf, *max(drawn(ax, "stable equilibrium"), key=len)[::20]]:
        level = scanner.point("saturated", b=b).equilibria[-1].state["I"]
        assert ratio == pytest.approx((10 + 26 * b / (b + level)) / 0.1, rel=1e-4)
    b, most = drawn(ax, "stable cycle")[0][0]
    run = scanner.simulate(
        "saturated", b=b, start={"S": 190, "I": 0.1, "R": 5}, times=np.linspace(0, 1500, 60_001)
    )
    assert most == pytest.approx(float((run.R / run.I)[-2000:].max()), rel=1e-3)


def test_a_low_backward_branch_gets_a_log_axis():
    def height_of_fold(**options):
        ax = scanner.branch("verhulst", b=5, c=10, vary={"R0": (0.6, 3)}, **options)
        return ax.transLimits.transform(drawn(ax, "fold")[0])[0, 1]

    assert height_of_fold(log=False) < 0.1 < 0.3 < height_of_fold()


@pytest.mark.slow
def test_a_branch_beyond_the_plane_has_its_unstable_cycle_and_marks_each_end():
    ax = scanner.branch(zoo.path("boosting"), vary={"nu": (10, 16)}, log=False)
    assert {"Hopf", "fold of cycles", "unstable cycle"} <= set(legend_of(ax))
    ends = np.vstack(drawn(ax, "unstable cycle"))[:, 0]
    marks = [drawn(ax, label)[0][0, 0] for label in ("Hopf", "fold of cycles")]
    assert [ends.min(), ends.max()] == pytest.approx(marks, rel=2e-3)
    assert np.vstack(drawn(ax, "stable cycle"))[:, 0].max() == pytest.approx(marks[1], rel=5e-3)


@pytest.mark.slow
def test_a_branch_has_the_nested_cycle_that_no_run_of_the_scan_reaches():
    ax = scanner.branch(MODELS / "nested.toml", vary={"waver": (0.5, 7.2)}, log=True)
    peaks = sorted(10 ** np.interp(7, *line.T) for line in drawn(ax, "stable cycle"))
    assert peaks == pytest.approx([nested_peak(2), nested_peak(6)], rel=5e-3)


def test_a_portrait_shows_the_outbreak_that_wipes_out_the_hosts():
    ax = scanner.portrait(zoo.path("allee"), alpha=0.1, sigma=3.6)[0]
    (orbit,) = drawn(ax, "disease-free outcome")
    assert 10 ** orbit[:, 1].max() > 0.1 > 5 * orbit[-1, 0]


@pytest.mark.slow
def test_an_orbit_goes_on_to_its_attractor_or_says_that_it_has_not_arrived():
    ax = scanner.portrait(ADMISSIONS, B=100, R0=1.2)[0]
    assert drawn(ax, "endemic outcome")[0][-1, 0] == pytest.approx(14_880, abs=800)
    early = scanner.portrait(ADMISSIONS, B=100, R0=1.6, duration=3000)[0]
    assert drawn(early, "not yet at its attractor")[0] == pytest.approx(
        drawn(early, "endemic outcome")[0][-1:]
    )
    assert "not yet at its attractor" not in legend_of(scanner.portrait(ADMISSIONS, B=100, R0=1.6)[0])


@pytest.mark.parametrize(
    "words", ["MAP --curves hopf,fold", "--curves=Hopf,fold MAP", "--curves fold,hopf MAP"]
)
def test_only_the_chosen_kinds_of_curve_are_drawn_and_a_label_stays_text(words, tmp_path, monkeypatch):
    def command(*words):
        assert CliRunner().invoke(app, words).exit_code == 0

    figures = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("scanner.cli.drawing.save", lambda figure, path: figures.append(figure))
    (tmp_path / "slice.toml").write_text(
        'model = "saturated"\n[axes]\nb = [0.05, 0.3, 0.7]\nR0 = [0.5, 1.1, 2]'
    )
    scanner.run("slice.toml", "slice.h5").close()
    command(
        "plot", *words.replace("MAP", "slice.h5").split(), "-o", "a.png", "--label", "b=Beds, in $1,000$ = k"
    )
    command("plot", "--curves", "slice.h5", "-o", "a.png")
    some, every = (figure.axes[0] for figure in figures)
    assert some.get_ylabel() == r"Beds, in \$1,000\$ = k" and every.get_ylabel() == "$b$"
    assert {"fold", "subcritical Hopf", "Bautin"} <= set(legend_of(some))
    assert set(legend_of(every)) - set(legend_of(some)) == {
        "transcritical",
        "homoclinic",
        "fold of cycles",
        "homoclinic end",
    }
