"""The GPU's plans, workers and errors, in real processes where CPU devices stand in for GPUs."""

import json
import sys

import pytest

from tests.commands import ROOT, run_python

pytestmark = pytest.mark.xla

PRELUDE = """
import json, pathlib, sys, jax, numpy, scanner, xarray
from experiments.benchmark.stand_in import lane_use, pretend_gpus
from scanner.backends.xla import backend, plan
from scanner.checks.timing import beds_box
from scanner.maps.reading import load
from scanner.sweep.scan import sweep
gpus = pretend_gpus({gpus})
launches, classify = [], backend.XlaBackend.classify
def spy(self, scheme, shared, given, capacity):
    launches.append((self.device.id, scheme.is_thorough, capacity))
    return classify(self, scheme, shared, given, capacity)
backend.XlaBackend.classify = spy
def scanned(experiment, device, **options):
    path = pathlib.Path({folder!r}, "map.h5")
    sweep(experiment, path, device=device, overwrite=True, **options)
    with load(path) as found:
        return found.load()
def assert_alike(found, expected):
    counts = ["regime", "stable_free", "stable_endemic", "stable_cycles"]
    xarray.testing.assert_equal(found[counts], expected[counts])
    xarray.testing.assert_allclose(found, expected, rtol=1e-2)
"""


def on_stand_ins(script, folder, gpus=1, env=None):
    return json.loads(run_python(PRELUDE.format(gpus=gpus, folder=str(folder)) + script, ROOT, env))


def test_lanes_stay_busy_and_a_small_scan_does_little(tmp_path):
    (useful, small), launches = on_stand_ins("print(json.dumps([lane_use(*gpus), launches]))", tmp_path)
    assert launches == [[1, False, 2**20], [1, False, 2**10]]  # the later passes stay on the CPU
    assert useful >= 0.7
    assert small <= 1 / 50


def test_like_gpus_share_one_compilation_and_take_one_batch_at_a_time(tmp_path):
    """The cache cannot be written, so they share it in memory."""
    script = """
import time
from scanner.backends.xla import executable
compiled, compile = [], executable._XlaRecipe.compile
executable._XlaRecipe.compile = lambda self: compiled.append(self.device.id) or compile(self)
active, crowds, used, make = [], [], set(), backend.executable
def watched(*recipe):
    def kernel(*arguments):
        active.append(recipe[3])
        time.sleep(0.05)
        crowds.append(active.count(recipe[3]))
        result = make(*recipe)(*arguments)
        used.update((recipe[3].id, device.id) for device in result[0].steps.devices())
        active.remove(recipe[3])
        return result
    return kernel
backend.executable = watched
box = beds_box(11)
assert_alike(found := scanned(box, "gpu", workers=4), scanned(box, "cpu"))
print(json.dumps([len(compiled), max(crowds), sorted(used), sorted({each[2] for each in launches})]))
"""
    (tmp_path / "file").touch()
    found = on_stand_ins(script, tmp_path, 2, {"SCANNER_CACHE": str(tmp_path / "file" / "cache")})
    assert found == [1, 1, [[1, 1], [2, 2]], [2**12]]


def test_a_networks_constants_are_part_of_its_kernel(tmp_path):
    script = """
plan.FULL_BATCH = 2**10
axes = {"b": [0.01, 0.1, 1], "R0": numpy.linspace(0.7, 1.5, 9)}
maps = []
for exponent in (2.6, 2.7):
    network = {"power_law": {"exponent": exponent, "max_degree": 100}, "groups": 4}
    on_gpu, on_cpu = (scanner.scan("network", axes=axes, network=network, device=d) for d in ("gpu", "cpu"))
    assert_alike(on_gpu, on_cpu)
    maps.append(on_gpu)
print(json.dumps(bool(numpy.allclose(maps[0].level, maps[1].level, rtol=2e-2, equal_nan=True))))
"""
    assert on_stand_ins(script, tmp_path) is False


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_memory_that_really_runs_out(tmp_path):
    """In a kernel that has run before, which JAX reports as a ValueError."""
    script = """
import psutil, resource
from scanner.numerics.jax_versions import enable_x64
from scanner.backends.xla.gpu import shared_gpu
filled = jax.jit(lambda x: jax.numpy.full(2**28, x))
errors, make = [], backend.executable
def limited(action):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, before[1]))
    try:
        return action()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
def greedy(*recipe):
    def kernel(*arguments):
        try:
            if not errors:
                limited(lambda: filled(numpy.float32(1)).block_until_ready())
        except Exception as error:
            errors.append(type(error).__name__)
            raise
        return make(*recipe)(*arguments)
    return kernel
with enable_x64(), jax.default_device(jax.devices()[0]):
    filled(numpy.float32(1)).delete()
backend.executable = greedy
box = beds_box(7)
assert_alike(scanned(box, "gpu", workers=1), scanned(box, "cpu"))
gpu = shared_gpu(gpus[0])
granted = limited(lambda: [gpu.can_hold(2**31), gpu.can_hold(2**27)])
print(json.dumps([errors, [each[2] for each in launches], granted]))
"""
    errors, capacities, granted = on_stand_ins(script, tmp_path)
    assert (errors, capacities[:2], granted) == (["ValueError"], [4096, 2048], [False, True])


def test_check_holds_a_gpu_against_the_cpu_and_says_where_the_time_goes(tmp_path):
    script = """
import contextlib, io
from scanner.checks import timing
from scanner.cli import checking
checking.PRECISIONS, checking.COMPARED_SIDE = ["double"], 5
with contextlib.redirect_stdout(io.StringIO()) as output:
    sound = checking._check_gpu(gpus[0], None)
def off(self, *arguments):
    batch = spy(self, *arguments)
    layers = batch.verdicts.layers | {"level": 1.001 * batch.verdicts.layers["level"]}
    return batch._replace(verdicts=batch.verdicts._replace(layers=layers))
seconds = timing.time_scan(beds_box(5), 1, "gpu").seconds
backend.XlaBackend.classify = off
with contextlib.redirect_stdout(output):
    faulty = checking._check_gpu(gpus[0], None)
print(json.dumps([sound, faulty, seconds, output.getvalue()]))
"""
    sound, faulty, seconds, output = on_stand_ins(script, tmp_path)
    assert (sound, faulty) == ([True, True], [False, False])
    assert "FAILED saturated   double" in output
    assert {"sending", "kernels on the device", "fetching", "compressing", "assembling the map"} <= set(
        seconds
    )
