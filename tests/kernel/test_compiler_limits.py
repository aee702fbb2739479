"""What the fused compiler refuses, and the other processors for which it compiles."""

from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from scanner.backends.fused.compiler import machine
from scanner.backends.fused.compiler.code import UnsupportedError
from scanner.backends.fused.compiler.machine import Processor
from scanner.backends.fused.compiler.records import record_of
from scanner.backends.fused.program import fused_rows
from scanner.numerics.platforms import jax_settings
from tests.fusing import fused, normal


@pytest.fixture(autouse=True)
def in_double_precision():
    with jax_settings():
        yield


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (jnp.sort, "sort"),
        (lambda v: v.at[jnp.argmax(v)[None]].set(0), "scatter at computed indices"),
        (lambda v: (v * 1j).real, "complex|real"),  # which comes first depends on the version of JAX
        (lambda v: v.astype(jnp.float16), "the type float16"),
        (jax.vmap(lambda x: lax.while_loop(lambda x: x < 9, lambda x: x + 1, x)), "while_loop under vmap"),
        (lambda v: (jax.debug.print("{}", v), v), "debug_"),
    ],
)
def test_what_has_no_translation_is_named(function, name):
    with pytest.raises(UnsupportedError, match=name):
        fused(function, normal(3))


def test_a_jaxpr_of_unknown_form_is_left_to_xla(monkeypatch):
    monkeypatch.setattr(
        "scanner.backends.fused.compiler.translation.scan_counts", lambda options: options["new"]
    )
    with pytest.raises(UnsupportedError, match=f"programs of JAX {jax.__version__}"):
        fused(lambda v: lax.map(jnp.sin, v), normal(3))


@pytest.mark.parametrize("call", ["parse_assembly", "JITLibraryBuilder"])
def test_a_refusal_of_llvm_is_left_to_xla(call, monkeypatch):
    def refuse(*arguments):
        raise RuntimeError("Operation not permitted")

    monkeypatch.setattr(f"llvmlite.binding.{call}", refuse)
    with pytest.raises(UnsupportedError, match=r"a way to compile here \(Operation not permitted"):
        fused(jnp.sin, normal(3))


def test_a_fault_in_the_traced_function_is_not_laid_on_jax():
    with pytest.raises(KeyError, match="missing"):
        fused_rows(lambda row: row["missing"], "faulty", False, {"x": np.ones(3)})


@pytest.mark.parametrize(
    ("processor", "machine"),
    [
        (Processor("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx512f"), 62),
        (Processor("x86_64-unknown-linux-gnu", "znver3", "+avx"), 62),
        (Processor("aarch64-unknown-linux-gnu", "neoverse-n1"), 183),
    ],
)
def test_a_whole_pass_compiles_for_other_processors(processor, machine):
    from scanner.backends.classifier import Classifier
    from scanner.backends.fused.kernel import compile_pass
    from scanner.inputs.model.built_in import built_in

    classifier = Classifier(built_in("saturated"))
    stage, given = classifier.passes[0], dict.fromkeys(classifier.defaults, np.float64())
    compiling = partial(compile_pass, classifier.system, stage.scheme)
    program = compiling(record_of(classifier.shared(stage)), record_of(given), processor)
    assert [binary.code[18] for binary in program.binaries] == [
        machine
    ] * 3  # ELF's code for the architecture
    assert program.binaries[1].width % processor.doubles == 0


def test_windows_gets_the_linker_that_llvmlite_has_there(monkeypatch):
    create, choices = machine.llvm.create_lljit_compiler, []

    def recorded(*arguments, use_jit_link, **others):
        choices.append(use_jit_link)
        return create(*arguments, use_jit_link=use_jit_link, **others)

    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(machine.llvm, "create_lljit_compiler", recorded)
    x = np.linspace(-1, 2, 9)
    np.testing.assert_allclose(fused_rows(jnp.exp, "on windows", False, x), np.exp(x), rtol=1e-14)
    assert choices == [False]
