"""What can be shown of the GPU path without a GPU, and the tests that need one."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import pytest

from experiments.gpu_report.hlo import HloModule
from scanner.backends.classifier import Classifier
from scanner.backends.xla.kernel import classify_batch
from scanner.backends.xla.plan import gpu_capacity, gpu_plan
from scanner.checks.reference import score_scan
from scanner.coordinates.building import system_of
from scanner.engine.passes import passes_for
from scanner.experiment import Solver
from scanner.inputs.experiment.reader import resolve_model
from scanner.inputs.model.built_in import built_in
from scanner.models import BUILT_IN
from scanner.numerics import platforms
from scanner.numerics.platforms import jax_settings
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
            gpu_plan(256),
            classifier.completed({"R0": [1] * 256}),
        )
        kernel = partial(classify_batch, classifier.system, stage.scheme, plan)
        with jax_settings():
            assert not library_calls(kernel, classifier.shared(stage), given, 1)


def test_batches_suit_the_free_memory_and_the_workers_share():
    scheme = passes_for(system_of(built_in("saturated")), Solver())[0].scheme
    small, large = (gpu_capacity(scheme, 100, 10**9, memory.__ge__) for memory in (2**30, 2**33))
    assert large == 8 * small
    capacities = [gpu_capacity(scheme, 1, share, lambda size: True) for share in (16, 1000, 1025, 10**9)]
    assert capacities == [2**10, 2**10, 2**12, 2**20]


def test_the_report_counts_the_kernels_and_bytes_of_a_loop():
    module = HloModule("""\
%step (state: (f64[8], s32[])) -> (f64[8], s32[]) {
  %state = (f64[8]{0}, s32[]) parameter(0)
  %y = f64[8]{0} get-tuple-element(%state), index=0
  %table = f32[100,2]{1,0} constant({...})
  %moved = (f64[8]{0}, pred[8]{0}) fusion(%y, %table), kind=kLoop, calls=%inner
  ROOT %kept = f64[8]{0} copy(%y)
}
%going (state.1: (f64[8], s32[])) -> pred[] {
  ROOT %test = pred[] fusion(), kind=kLoop, calls=%other
}
ENTRY %main (start: f64[8]) -> f64[8] {
  %counted = (f64[8]{0}, s32[]) while(%start), condition=%going, body=%step, config={"known_trip_count":16}
  ROOT %open = (f64[8]{0}, s32[]) while(%start), condition=%going, body=%step
}""")
    moved, kept = (64 + 8) + 64 + 8 * 2 * 4, 64 + 64
    assert [module.traffic(loop, 8) for loop in module.loops()] == [(2, moved + kept), (3, moved + kept + 1)]


@pytest.mark.gpu
@pytest.mark.skipif(not platforms.gpus(), reason="JAX sees no GPU")
@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("model", BUILT_IN)
def test_reference_tables_on_a_gpu(model, precision):
    assert score_scan(model, {"precision": precision}, device="gpu").passes
