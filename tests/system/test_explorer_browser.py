"""The explorer in headless Chromium, held against the map file."""

import os
import re
import shlex
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import scanner
from scanner.cli.subject import read_subject
from scanner.experiment import Basins, Solver
from scanner.explorer import write_page
from scanner.inputs.experiment.reader import resolve_model
from scanner.inputs.model.built_in import built_in
from scanner.plots.style.palette import REGIME_COLOURS
from scanner.regimes import EXPLANATIONS, Reason, Regime
from tests.commands import MODELS
from tests.made_up_maps import AXES, python_model, write_map

pytestmark = pytest.mark.browser

READ_LIST = (
    "list => Object.fromEntries([...list.querySelectorAll('dd')].map(d => [d.dataset.name, d.textContent]))"
)
READ_PIXEL = """(canvas, [x, y]) =>
    [...canvas.getContext('2d').getImageData(x * canvas.width, (1 - y) * canvas.height, 1, 1).data]"""


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        (pytest.fail if os.environ.get("SCANNER_REQUIRE_BROWSER") else pytest.skip)(
            "Chromium is not installed"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def explore(browser):
    page, complaints = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda message: complaints.append(message.text) if message.type == "error" else None)
    page.on("request", lambda sent: None if sent.is_navigation_request() else complaints.append(sent.url))

    def opened(path, fragment=""):
        write_page(path, path.with_suffix(".html"))
        page.goto(path.with_suffix(".html").as_uri() + fragment)
        expect(page.locator("#command")).not_to_be_empty()
        return page

    yield opened
    page.close()
    assert not complaints


def point_at(page, across, up, click=True):
    box = page.locator("#cells").bounding_box()
    act = page.mouse.click if click else page.mouse.move
    act(box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"])


def shown(page, name):
    return page.locator(f"#{name}").evaluate(READ_LIST)


def selected(page):
    """The values in the command, as `scanner point` reads them."""
    _, _, model, *words = shlex.split(page.text_content("#command"))
    return read_subject(model, words).values


def assert_shows(page, cell, digits=5):
    assert page.text_content("#regime") == Regime(int(cell["regime"])).name
    assert EXPLANATIONS.get(Reason(int(cell["reason"])), "") in page.text_content("#meaning")
    values = shown(page, "values")
    assert set(values) == set(cell.data_vars) - {"regime", "reason"}
    for name, text in values.items():
        value = float(cell[name])
        assert text == "–" if np.isnan(value) else float(text) == float(f"{value:.{digits}g}"), name


def test_a_slider_a_click_and_the_command_agree_with_a_real_scan(tmp_path, explore):
    axes = {"b": np.geomspace(0.01, 1, 4), "mu1": [12, 25, 36], "R0": np.linspace(0.7, 1.4, 4)}
    dataset = scanner.scan("saturated", axes=axes, out=tmp_path / "map.h5", workers=1)
    page = explore(tmp_path / "map.h5")
    page.get_by_role("slider", name="mu1").press("ArrowRight")
    regimes = set()
    for row, column in [(0, 0), (1, 1), (1, 2), (2, 1), (2, 2), (3, 3)]:
        point_at(page, (column + 0.5) / 4, (row + 0.5) / 4)
        cell = dataset.isel(b=row, mu1=2, R0=column)
        assert_shows(page, cell)
        assert {name: selected(page)[name] for name in axes} == {name: float(cell[name]) for name in axes}
        regimes.add(page.text_content("#regime"))
    assert len(regimes) >= 3
    assert page.text_content("#command").startswith("scanner point saturated ")
    assert scanner.point("saturated", selected(page)).to_dict()["level"] == pytest.approx(
        float(cell["level"])
    )


def test_unsorted_log_and_uneven_axes_are_drawn_true(tmp_path, explore):
    axes = {"b": [1, 0.001, 0.1, 0.01], "R0": [3, 0, 1, 9]}
    path = write_map(tmp_path / "map.h5", axes, basins=Basins())
    page, dataset = explore(path), scanner.load(path)
    # R0 runs from -0.5 to 12, with borders at 0.5, 2 and 6; each decade of b takes a quarter.
    for up, b in [(0.02, 0.001), (0.27, 0.01), (0.73, 0.1), (0.77, 1)]:
        for place, r0 in [(0.4, 0), (0.6, 1), (5.9, 3), (6.1, 9)]:
            across, cell = (place + 0.5) / 12.5, dataset.sel(b=b, R0=r0)
            point_at(page, across, up, click=False)
            assert_shows(page, cell)
            colour = bytes(page.locator("#cells").evaluate(READ_PIXEL, [across, up])[:3]).hex()
            assert f"#{colour}" == REGIME_COLOURS[Regime(int(cell["regime"]))]
    tick, box = page.locator("#frame text", has_text=re.compile("^6$")), page.locator("#cells").bounding_box()
    middle = tick.bounding_box()["x"] + tick.bounding_box()["width"] / 2
    assert middle == pytest.approx(box["x"] + box["width"] * 6.5 / 12.5, abs=1.5)


def test_the_keyboard_moves_and_the_url_keeps_the_view(tmp_path, explore):
    page = explore(write_map(tmp_path / "map.h5"), "#x=nonsense&layer=__proto__&at.b=many")
    page.select_option("#x", "mu1")
    page.select_option("#layer", "level")
    page.uncheck("#log-y")
    page.get_by_role("slider", name="R0").press("End")
    for key in ("ArrowLeft", "Shift+ArrowUp"):
        page.press("#picture", key)
    assert [selected(page)[name] for name in AXES] == [1 / 3, 12, 1.5]
    expect(page).to_have_url(re.compile(r"at\.b=0\.3333"))
    before = page.inner_html("figure"), page.text_content("#command")
    page.reload()
    expect(page.locator("#command")).to_have_text(before[1])
    assert page.inner_html("figure") == before[0]


@pytest.mark.parametrize(
    ("varied", "is_table"),
    [
        ({"R0": [1]}, False),
        ({"b": [0.1], "R0": [3, 1, 2]}, False),
        (AXES, False),
        ({"R0": [3, 1, 2]}, True),
        ({"b": [0.3, 0.1, 0.2], "mu1": [20, 20, 20], "R0": [3, 1, 2]}, True),
    ],
)
def test_every_layer_of_every_shape_of_map_draws(tmp_path, explore, varied, is_table):
    path = write_map(tmp_path / "map.h5", varied, is_table=is_table, basins=Basins())
    page, dataset = explore(path), scanner.load(path)
    point_at(page, 0.99, 0.99)
    corner = {"point": 0} if is_table else {name: max(values) for name, values in varied.items()}
    assert_shows(page, dataset.sel(corner | ({"mu1": 13} if varied is AXES else {})))
    for layer in dataset.data_vars:
        page.select_option("#layer", layer)
        assert page.text_content("#legend")


def test_counts_are_drawn_at_irregular_points_but_not_at_undecided_ones(tmp_path, explore):
    layers = {"regime": np.array([Regime.irregular, Regime.undecided]), "stable_cycles": np.zeros(2)}
    page = explore(write_map(tmp_path / "map.h5", {"R0": [1, 2]}, layers=layers), "#layer=stable_cycles")
    keys = page.locator("#legend > span").evaluate_all("keys => keys.map(key => key.childNodes[1].data)")
    assert keys == ["undecided", "0"]


def test_extreme_values_are_rounded_right(tmp_path, explore):
    level = np.array([0, 1e-300, 9.999996, 1000, -0.0123456, 1.234567e250, np.nan])
    path = write_map(tmp_path / "map.h5", {"R0": range(7)}, layers={"level": level})
    page = explore(path, "#at.R0=0&layer=level")
    for text in ["0", "1e-300", "10", "1000", "-0.012346", "1.2346e250", "–"]:
        assert shown(page, "values")["level"] == text
        page.press("#picture", "ArrowRight")


def test_an_unfinished_map_says_so(tmp_path, explore):
    page = explore(write_map(tmp_path / "map.h5", is_finished=False), "#at.b=0.1&at.mu1=12&at.R0=1.5")
    assert "of 60 points are pending" in page.text_content("#warnings")
    assert page.text_content("#regime") == "pending"
    assert set(shown(page, "values").values()) == {"–"}


@pytest.mark.parametrize("is_table", [False, True])
def test_a_thinned_map_says_so_and_shows_true_cells(tmp_path, explore, monkeypatch, is_table):
    for limit in ("MOST_CELLS", "MOST_ROWS"):
        monkeypatch.setattr(f"scanner.explorer.content.{limit}", 20)
    varied = dict(zip(("b", "R0"), np.random.default_rng(2).uniform(1, 2, (2, 50)), strict=True))
    path = write_map(tmp_path / "map.h5", varied, is_table=is_table)
    page, dataset = explore(path), scanner.load(path)
    assert "thinned to fit a page: it shows 20 of" in page.text_content("#warnings")
    for across, up in [(0.1, 0.8), (0.5, 0.5), (0.9, 0.3)]:
        point_at(page, across, up)
        values = {name: selected(page)[name] for name in varied}
        cell = dataset.sel({"point": int(shown(page, "place")["point"])} if is_table else values)
        assert_shows(page, cell)
        assert values == {name: float(cell[name]) for name in varied}


@pytest.mark.parametrize(
    "source",
    [
        built_in("network").on_network(None, 8),
        MODELS / "saturated.toml",
    ],
)
def test_the_command_takes_other_models_from_the_map(tmp_path, explore, source):
    model = resolve_model(source)
    page = explore(write_map(tmp_path / "Ann's $map; 2.h5", {"R0": [0.1 + 0.2]}, model))
    assert shlex.split(page.text_content("#command"))[2] == str(tmp_path / "Ann's $map; 2.h5")
    fixed = {name: value for name, value in model.defaults.items() if name != model.transmission}
    assert selected(page) == fixed | {"R0": 0.1 + 0.2}


def test_the_command_repeats_the_basins_and_takes_other_settings_from_the_map(tmp_path, explore):
    page = explore(write_map(tmp_path / "basins.h5", basins=Basins(starts=16)))
    assert page.text_content("#command").endswith(" --basins 16")
    assert not page.text_content("#hint")
    page = explore(write_map(tmp_path / "solver.h5", solver=Solver(rtol=1e-9)))
    assert read_subject(shlex.split(page.text_content("#command"))[2]).solver == Solver(rtol=1e-9)
    assert "The map supplies" in page.text_content("#hint")


def test_text_stays_text_and_a_python_model_gets_a_python_call(tmp_path, explore):
    name, axis = "</script><!--<b>$style</b>", "<i>'&k"
    model = python_model(name, axis, "constructor")
    page = explore(
        write_map(tmp_path / "map.h5", {axis: [1, 2], "constructor": [3, 4]}, model, basins=Basins())
    )
    assert page.text_content("h1") == name
    assert page.locator("b, i").count() == 0
    assert shown(page, "place")[axis] == "2"
    values = {"beta": 1.0, axis: 2, "constructor": 4}
    assert (
        page.text_content("#command") == f"scanner.point(model, {values}, basins={{'starts': 64, 'seed': 0}})"
    )
