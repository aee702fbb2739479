"""The papers' figures. All of them take minutes, so this draws one whole, and a small map like theirs."""

import re

import numpy as np
import pytest
from PIL import Image

import scanner
from experiments.papers import __main__ as papers
from experiments.papers import cui, layout
from scanner.inputs.experiment.reader import read_experiment
from tests import oracles
from tests.commands import ROOT


def test_the_gallery_shows_every_figure_and_the_experiments_are_valid():
    pages = "".join(
        (ROOT / f"docs/{name}.md").read_text(encoding="utf-8")
        for name in ("gallery", "method", "uncertainty")
    )
    shown = re.findall(r"\(images/([\w-]+)\.png\)", pages)
    assert sorted(shown) == sorted(papers.FIGURES | papers.SLOW)
    assert all((ROOT / f"docs/images/{name}.png").is_file() for name in shown)
    sizes = [read_experiment(path).size for path in (ROOT / "experiments/papers").glob("*.toml")]
    assert 0 < sum(sizes) < 2**20


def test_cuis_portraits_are_drawn_under_one_legend_and_written(tmp_path, monkeypatch):
    page = cui.cui_portraits()
    assert [ax.get_title().partition(":")[0] for ax in page.axes] == ["Fig. 2", "Fig. 3b"]
    (legend,) = page.legends
    assert {"stable cycle", "trajectory 1", "trajectory 2"} <= {
        text.get_text() for text in legend.get_texts()
    }
    assert not any(ax.get_legend() for ax in page.axes)
    lines = {line.get_label(): line.get_xydata() for line in page.axes[1].lines}
    S, u = oracles.solve(oracles.saturated(), (188, np.log(0.1)), 250).y[:, -1]
    assert lines["trajectory 2"][-1] == pytest.approx((S, np.exp(u)), rel=1e-5)
    assert lines["stable cycle"][:, 1].max() == pytest.approx(0.11063, rel=1e-3)

    monkeypatch.setitem(papers.FIGURES, "cui-portraits", lambda: page)
    papers.main(["cui-portraits"], tmp_path)
    assert (tmp_path / "cui-portraits.pdf").read_bytes().startswith(b"%PDF")
    with Image.open(tmp_path / "cui-portraits.png") as image:
        assert image.width == 2100 and np.asarray(image.convert("L")).min() == 0


def test_a_map_marks_the_points_of_other_figures(monkeypatch):
    small = scanner.scan("saturated", axes={"b": [0.05, 0.3, 0.9], "mu1": [30, 36, 42]})
    monkeypatch.setattr(layout, "scanned", lambda name: small)
    monkeypatch.setattr(
        scanner, "plot", lambda *given, plot=scanner.plot, **keys: plot(*given, curves=False, **keys)
    )
    page = layout.figure(1, {"Small": layout.regimes("small", {"Fig. 3b": (36, 0.615)})})
    (ax,) = page.axes
    assert ax.collections[0].get_array().shape == (3, 3, 4)
    assert [(text.get_text(), text.xy) for text in ax.texts] == [("Fig. 3b", (36, 0.615))]
    regimes = {scanner.Regime(code).name for code in np.unique(small.regime)}
    assert {text.get_text() for text in page.legends[0].get_texts()} == regimes
