"""Running the product as users do."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "experiments" / "models"
BACKENDS = pytest.mark.parametrize("backend", ["fused", pytest.param("xla", marks=pytest.mark.xla)])


def scanner_words(*words):
    return [sys.executable, "-m", "scanner", *map(str, words)]


def run_scanner(*words, cwd=None, env=None):
    environment = os.environ | (env or {})
    return subprocess.run(
        scanner_words(*words), cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
    )


def run_python(script, cwd=None, env=None):
    environment = os.environ | (env or {})
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def beds_experiment(folder, side):
    """The demo's box with `side` values along each axis."""
    path = folder / "beds.toml"
    path.write_text((ROOT / "experiments" / "beds.toml").read_text().replace("num = 32", f"num = {side}"))
    return path
