"""The manual's examples run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scanner
from tests.commands import ROOT, beds_experiment
from tests.manual import PAGES, blocks


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda page: page.name)
def test_examples_run_in_their_order(page, tmp_path, monkeypatch):
    """As in a clone after `make demo`, but with a coarser demo."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    shutil.copytree(ROOT / "experiments", "experiments")
    scanner.run(beds_experiment(tmp_path / "experiments", 6), "out/beds.h5").close()
    for language, text in blocks(page, "sh", "python"):
        words = ["bash", "-e", "-c", text] if language == "sh" else [sys.executable, "-c", text]
        done = subprocess.run(words, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, f"{text}\n{done.stderr}"
        assert "left out:" not in done.stderr
