import os
from pathlib import Path

import pytest

from scanner.backends.cache import NARROW_OPTIONS
from scanner.backends.classifier import Classifier
from scanner.models import BUILT_IN
from tests.commands import run_scanner

# Kernels are shared between test processes, and with the commands that they start, but not with the user.
os.environ.setdefault("SCANNER_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))


@pytest.fixture(autouse=True, scope="session")
def spare_the_optimiser():
    """Compiling is most of the suite's time. The built-in models' usual kernels are compiled as for users;
    the others, which see only a few points here, without optimisation.
    """
    as_for_users = Classifier.compiler_options

    def options(self, stage):
        scheme = stage.scheme
        is_built_in = self.system.identity in (*BUILT_IN, "network of 8")
        is_usual = (
            scheme.dtype == "float64" and scheme.method in ("Tsit5", "Rodas4") and not scheme.basin_starts
        )
        if is_built_in and is_usual and self.memory is None:
            return as_for_users(self, stage)
        return NARROW_OPTIONS | ({"xla_backend_optimization_level": 0} if self.system.dimension < 50 else {})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Classifier, "compiler_options", options)
        yield


@pytest.fixture
def command(tmp_path):
    """Runs `scanner` in a fresh process, in the test's own folder."""
    return lambda *words, **options: run_scanner(*words, cwd=tmp_path, **options)
