"""How JAX starts: with CUDA missing, broken or demanded; and that work for the CPU keeps off a GPU."""

import pytest

import scanner
from scanner.numerics import platforms
from scanner.sweep import devices
from tests.commands import MODELS, ROOT, beds_experiment, run_python

# JAX's CUDA plugin fails in the first way without a driver, and in the second if the GPU refuses it.
FAILS_ON_IMPORT = """
def initialize():
    raise RuntimeError("operation cuInit(0) failed:\\n CUDA_ERROR_NO_DEVICE")
"""
FAILS_ON_START = """
from jax.extend.backend import register_backend_factory
def client():
    raise RuntimeError("INTERNAL: CUDA_ERROR_NO_DEVICE")
def initialize():
    register_backend_factory("accelerator", client, priority=500, fail_quietly=False)
"""


def with_plugin(folder, source):
    (folder / "plugins" / "jax_plugins").mkdir(parents=True)
    (folder / "plugins" / "jax_plugins" / "broken.py").write_text(source)
    return {"PYTHONPATH": str(folder / "plugins"), "JAX_PLATFORMS": ""}


@pytest.mark.parametrize("plugin", [FAILS_ON_IMPORT, FAILS_ON_START], ids=["import", "start"])
def test_a_cuda_that_fails_is_one_line_with_jaxs_own_cause(plugin, tmp_path, command):
    env, experiment = with_plugin(tmp_path, plugin), beds_experiment(tmp_path, 2)
    refused = command("run", experiment, "--device", "gpu", env=env)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "CUDA_ERROR_NO_DEVICE" in refused.stderr and "pip install" not in refused.stderr
    done = command("run", experiment, env=env)
    assert done.returncode == 0 and "Traceback" not in done.stderr
    assert sum("CUDA_ERROR_NO_DEVICE" in line for line in done.stderr.splitlines()) == 1
    script = "import scanner; print(scanner.point('saturated', R0=3)['regime'])"
    assert run_python(script, env=env) == "endemic\n"


@pytest.mark.skipif(bool(platforms.gpus()), reason="JAX sees a GPU")
def test_demanding_cuda_without_a_gpu(tmp_path, command):
    env, experiment = {"JAX_PLATFORMS": "cuda"}, beds_experiment(tmp_path, 2)
    refused = command("run", experiment, env=env)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert command("run", experiment, "--device", "cpu", env=env).returncode == 0
    script = (
        "import scanner, jax; print(scanner.point('saturated', R0=3)['regime'], jax.config.jax_platforms)"
    )
    assert run_python(script, env=env) == "endemic cuda\n"


def test_a_missing_gpu_is_an_error_or_a_warning_but_never_silent(monkeypatch, caplog):
    for name, answer in {"gpus": list, "chosen_platforms": list, "gpu_failure": str}.items():
        monkeypatch.setattr(platforms, name, answer)
    with pytest.raises(scanner.InputError, match="cuda12"):
        devices.worker_devices("gpu", None)
    monkeypatch.setattr(devices, "_has_nvidia_driver", lambda: True)
    assert devices.worker_devices("auto", 1)[0].platform == "cpu"
    assert "NVIDIA driver" in caplog.text


@pytest.mark.parametrize(("cores", "each"), [(1, 2), (12, 4), (128, 8)])
def test_auto_takes_every_gpu_with_workers_to_feed_it(cores, each, monkeypatch):
    monkeypatch.setattr(platforms, "gpus", lambda: ["first", "second", "third"])
    monkeypatch.setattr(platforms, "is_gpu", lambda device: True)
    monkeypatch.setattr(platforms, "cores", lambda: cores)
    assert devices.worker_devices("auto", None) == ["first", "second", "third"] * each


def test_commands_that_need_no_gpu_do_not_start_one(tmp_path, command):
    source = FAILS_ON_START.replace("def client():", "def client():\n    print('started')")
    env, experiment = with_plugin(tmp_path, source), beds_experiment(tmp_path, 2)
    assert "started" in command("run", experiment, env=env).stdout
    for words in (("run", experiment, "--device", "cpu", "--overwrite"), ("point", "saturated")):
        done = command(*words, env=env)
        assert done.returncode == 0 and "started" not in done.stdout


@pytest.mark.xla
def test_functions_that_need_no_gpu_keep_off_the_default_device(tmp_path):
    script = f"""
import jax, matplotlib, scanner
from jax._src import compiler
from jax._src.interpreters import pxla
matplotlib.use("agg")
jax.config.update("jax_default_device", jax.devices()[1])
used, compile, put = set(), compiler.compile_or_get_cached, pxla.batched_device_put
def compiling(backend, module, devices, *rest, **more):
    used.update(device.id for device in devices.flat)
    return compile(backend, module, devices, *rest, **more)
def putting(aval, sharding, arrays, devices, *rest, **more):
    used.update(device.id for device in devices)
    return put(aval, sharding, arrays, devices, *rest, **more)
compiler.compile_or_get_cached, pxla.batched_device_put = compiling, putting

for model in ("network", {str(MODELS / "saturated.toml")!r}):
    found = scanner.scan(model, axes={{"b": [0.05, 0.1], "R0": [0.9, 1.2]}}, device="cpu")
    scanner.compare(found), scanner.plot(found), scanner.point(model, R0=1.2)
    scanner.simulate(model, {{"S": 0.9, "I": 0.1}}, [0, 1], R0=1.2)
scanner.portrait("saturated", R0=1.2)
print(sorted(used))
jax.numpy.ones(3) + 1
print(sorted(used))
"""
    assert run_python(script, ROOT, {"JAX_NUM_CPU_DEVICES": "2"}) == "[0]\n[0, 1]\n"
