"""The papers' figures take minutes, so this only checks that their parts fit together."""

import re
import runpy
from pathlib import Path

from scanner.inputs.experiment.reader import read_experiment

ROOT = Path(__file__).parent.parent


def test_the_gallery_shows_every_figure_and_the_experiments_are_valid(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    figures = runpy.run_module("experiments.papers")["FIGURES"]
    shown = re.findall(r"\(images/([\w-]+)\.png\)", (ROOT / "docs/gallery.md").read_text(encoding="utf-8"))
    assert sorted(shown) == sorted(figures)
    assert all((ROOT / f"docs/images/{name}.png").is_file() for name in shown)
    sizes = [read_experiment(path).size for path in (ROOT / "experiments/papers").glob("*.toml")]
    assert 0 < sum(sizes) < 2**20
