import gc
import os
import sys

import pytest

from scanner.cli import FIRST_COLLECTION
from scanner.numerics.platforms import jax_settings
from tests.commands import ROOT, run_scanner

# Kernels are shared between test processes, and with the commands that they start, but not with the user.
os.environ.setdefault("SCANNER_CACHE", str(ROOT / ".pytest_cache" / "kernels"))
gc.set_threshold(FIRST_COLLECTION)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def command(tmp_path):
    """Runs `scanner` in a fresh process, in the test's own folder."""
    return lambda *words, **options: run_scanner(*words, cwd=tmp_path, **options)


@pytest.fixture
def in_double():
    """JAX's settings as the scanner's own code finds them."""
    with jax_settings():
        yield
