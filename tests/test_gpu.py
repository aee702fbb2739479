"""What can be shown of the GPU path without a GPU, and the tests that need one."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import pytest

import scanner
from scanner.backends.classifier import Classifier
from scanner.backends.xla.kernel import classify_batch
from scanner.backends.xla.plan import capacity_for, plan_for
from scanner.checks.timing import score_scan
from scanner.engine.passes import passes_for
from scanner.experiment import Solver
from scanner.inputs.experiment.reader import resolve_model
from scanner.models import BUILT_IN
from scanner.numerics.settings import jax_settings
from scanner.sweep import devices
from tests.commands import MODELS


def library_calls(function, *arguments):
    """On CUDA, host callbacks and all linear algebra routines are custom calls."""
    checks = [jax.export.DisabledSafetyCheck.custom_call("xla_ffi_python_gpu_callback")]
    exported = jax.export.export(jax.jit(function), platforms=["cuda"], disabled_checks=checks)(*arguments)
    pattern = r"custom_call @[\w.]+|stablehlo\.(?:infeed|outfeed|send|recv|triangular_solve|cholesky)"
    return set(re.findall(pattern, exported.mlir_module()))


def test_the_search_for_library_calls_finds_an_eigenvalue_routine():
    assert library_calls(jnp.linalg.eigvalsh, jnp.eye(3))


# Passes 0 to 2 are the single, the double and the implicit one. A model file brings dense matrices.
@pytest.mark.parametrize(
    ("model", "passes"),
    [*((model, [1, 2]) for model in BUILT_IN), ("capacity", [0]), (MODELS / "seir_beds.toml", [2])],
)
def test_kernels_lower_for_cuda_as_plain_arithmetic(model, passes):
    classifier = Classifier(resolve_model(model), Solver(precision="mixed"))
    for stage in (classifier.passes[number] for number in passes):
        plan, given = (
            plan_for(256, classifier.system.dimension, True),
            classifier.completed({"R0": [1] * 256}),
        )
        kernel = partial(classify_batch, classifier.system, stage.scheme, plan)
        with jax_settings():
            assert not library_calls(kernel, classifier.shared(stage), given, 1)


def test_batches_suit_the_free_memory():
    scheme = passes_for(Solver())[0].scheme
    small, large = (capacity_for(scheme, 100, memory, 10**9) for memory in (2**30, 2**33))
    assert large == 8 * small


def test_a_missing_gpu_is_an_error_or_a_warning_but_never_silent(monkeypatch, caplog):
    monkeypatch.setattr(devices, "_gpus", list)
    with pytest.raises(scanner.InputError, match="cuda12"):
        devices.worker_devices("gpu", None)
    monkeypatch.setattr(devices, "_has_nvidia_driver", lambda: True)
    assert devices.worker_devices("auto", 1)[0].platform == "cpu"
    assert "NVIDIA driver" in caplog.text


def test_auto_takes_every_gpu(monkeypatch):
    monkeypatch.setattr(devices, "_gpus", lambda: ["first", "second", "third"])
    assert devices.worker_devices("auto", None) == ["first", "second", "third"]


@pytest.mark.gpu
@pytest.mark.skipif(not devices._gpus(), reason="JAX sees no GPU")
@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("model", BUILT_IN)
def test_reference_tables_on_a_gpu(model, precision):
    assert score_scan(model, {"precision": precision}, device="gpu").passes
