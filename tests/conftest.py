import os
from pathlib import Path

import pytest

from tests.commands import run_scanner

# Kernels are shared between test processes, and with the commands that they start, but not with the user.
os.environ.setdefault("SCANNER_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))


@pytest.fixture
def command(tmp_path):
    """Runs `scanner` in a fresh process, in the test's own folder."""
    return lambda *words, **options: run_scanner(*words, cwd=tmp_path, **options)
