"""The compile cache can cost time, and do no other harm."""

import os
import shutil
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from scanner.backends import cache
from scanner.backends.cache import Recipe, source_digest
from scanner.backends.xla import executable
from scanner.numerics import jax_versions
from scanner.structure.fingerprint import code_digest
from tests.commands import run_python


@pytest.mark.parametrize(
    ("path", "matters"),
    [("engine/cycles/deep/new.py", True), ("folder_of_tomorrow/new.py", True), ("plots/new.py", False)],
)
def test_the_key_covers_sources_wherever_they_lie(path, matters, tmp_path):
    file, digests = tmp_path / path, set()
    file.parent.mkdir(parents=True)
    for text in ("STEPS = 1", "STEPS = 2"):
        file.write_text(text)
        digests.add(source_digest.__wrapped__(tmp_path))
    assert len(digests) == 1 + matters


def through_xla(formula):
    return f"""
import jax, numpy
from scanner.backends.xla.executable import executable
def build():
    print("compiled")
    return lambda x: {formula}
print(executable("test", True, build, jax.devices("cpu")[0])(numpy.float32(4)))
"""


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    script, folder = through_xla("2 * x"), {"SCANNER_CACHE": str(tmp_path)}
    assert [run_python(script, env=folder) for _ in range(2)] == ["compiled\n8.0\n", "8.0\n"]
    (kernel,) = tmp_path.iterdir()
    kernel.write_bytes(kernel.read_bytes()[:-9])
    assert run_python(script, env=folder) == "compiled\n8.0\n"
    assert run_python(script, env={"SCANNER_CACHE": str(kernel / "below-a-file")}) == "compiled\n8.0\n"


def test_jaxs_own_cache_cannot_poison_ours(tmp_path):
    script, ours = through_xla("jax.numpy.sin(x * 0) + 2 * x"), {"SCANNER_CACHE": str(tmp_path / "ours")}
    both = ours | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    run_python(script, env=both)
    assert list((tmp_path / "jax").iterdir())
    shutil.rmtree(tmp_path / "ours", ignore_errors=True)
    assert [run_python(script, env=env).split()[-1] for env in (both, both, ours, ours)] == ["8.0"] * 4


def test_a_kernel_that_calls_lapack_does_not_crash_the_next_process(tmp_path):
    script = through_xla("jax.numpy.linalg.slogdet(x * jax.numpy.eye(4))[0]")
    assert [run_python(script, env={"SCANNER_CACHE": str(tmp_path)}).split()[-1] for _ in range(2)] == [
        "1.0"
    ] * 2


@pytest.mark.parametrize("stored", [b"fails on loading", b"0"])
def test_what_fails_on_loading_or_in_its_first_call_is_replaced(stored, tmp_path, monkeypatch):
    class Divisor(Recipe):
        key, is_lasting, content = "divisor", True, stored

        def compile(self):
            return 4

        def dump(self, kernel):
            return self.content

        def load(self, content):
            return int(content)

    def in_a_new_process():
        monkeypatch.setattr(cache, "_proven", {})
        return Divisor().use(lambda divisor: 8 / divisor)

    monkeypatch.setenv("SCANNER_CACHE", str(tmp_path))
    assert in_a_new_process() == 2
    Divisor.content = b"8"
    assert [in_a_new_process(), in_a_new_process()] == [2, 1]


def test_the_key_covers_the_version_of_cuda():
    class Client(NamedTuple):
        platform_version: str

    class Gpu(NamedTuple):
        client: Client
        platform: str = "gpu"
        device_kind: str = "A100"

    assert executable._toolchain(Gpu(Client("cuda 12080"))) != executable._toolchain(
        Gpu(Client("cuda 13000"))
    )


def test_the_key_covers_the_processor(monkeypatch):
    device, own = jax.devices("cpu")[0], executable.host()
    keys = set()
    for processor in (own, own._replace(name="other"), own._replace(features=own.features + ",+new")):
        monkeypatch.setattr(executable, "host", lambda processor=processor: processor)
        keys.add(executable._toolchain.__wrapped__(device))
    assert len(keys) == 3


def test_only_false_alarms_are_kept_from_the_terminal(capfd):
    with jax_versions._without_false_alarms():
        os.write(2, b"E0102 Target machine feature +prefer-no-gather is not supported on the host machine.\n")
        os.write(2, b"E0102 Target machine feature +avx512f is not supported on the host machine.\n")
    assert (
        capfd.readouterr().err
        == "E0102 Target machine feature +avx512f is not supported on the host machine.\n"
    )


def test_a_python_model_is_cached_by_what_it_computes(tmp_path):
    script = """
import logging, sys, numpy, scanner
logging.basicConfig(stream=sys.stdout, format="%(message)s")
logging.getLogger("scanner.compiling").setLevel(logging.INFO)
def field(y, p):
    return 1 - y[0] - p.beta * y[0] * y[1], (p.beta * y[0] - (rates * y[1]).sum() / y[1]) * y[1]
model = scanner.Model("own", "SI", "I", {{"beta": 1}}, field)
for rates in map(numpy.array, {}):
    print(scanner.scan(model, axes={{"beta": [6]}}).attrs["derived_value"].round(6))
"""

    def said(*rates):
        lines = run_python(script.format(rates), env={"SCANNER_CACHE": str(tmp_path)}).splitlines()
        return [line.split()[0] for line in lines]

    assert said([1, 1.0], [1, 2.0]) == ["Compiling", "Compiled", "3.0", "Compiling", "Compiled", "2.0"]
    assert said([1, 2.0], [1, 1.0]) == ["2.0", "3.0"]


def test_a_rule_for_a_derivative_is_part_of_a_models_identity():
    def model(slope):
        rate = jax.custom_jvp(lambda I: jnp.tanh(I))
        rate.defjvps(lambda tangent, *_: np.float64(slope) * tangent)
        return scanner.Model("own", "SI", "I", {"beta": 1}, lambda y, p: (1 - y[0], p.beta * rate(y[1])))

    assert code_digest(model(1)) == code_digest(model(1)) != code_digest(model(2))


def test_a_lack_of_memory_is_not_blamed_on_the_stored_kernel(tmp_path, monkeypatch):
    class Stored(Recipe):
        key, is_lasting = "stored", True
        compile, dump, load = (
            (lambda self: "compiled"),
            (lambda self, _: b"loaded"),
            (lambda self, code: code),
        )

    def starved(kernel):
        raise ValueError("RESOURCE_EXHAUSTED: Out of memory allocating 8 bytes.")

    monkeypatch.setenv("SCANNER_CACHE", str(tmp_path))
    assert Stored().use(str) == "compiled"
    monkeypatch.setattr(cache, "_proven", {})
    with pytest.raises(ValueError, match="RESOURCE"):
        Stored().use(starved)
    assert Stored().use(bytes) == b"loaded"
