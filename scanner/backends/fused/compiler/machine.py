"""From LLVM's text to object code for a processor, and from that to a function that Python can call."""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from scanner.backends.fused.compiler.code import ALIGNMENT, ATTRIBUTES, IS_LLVM_15, Module, UnsupportedError
from scanner.backends.fused.compiler.queue import ARGUMENTS

# Subnormal numbers count as zero, as in XLA's code for a CPU: on some processors each costs 100 cycles.
# The first lines set that mode, and the last ones restore the caller's.
FLUSHING = {
    "x86_64": (
        "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
        "%old = alloca i32\n%new = alloca i32\ncall void @llvm.x86.sse.stmxcsr(ptr %old)\n"
        "%mode = load i32, ptr %old\n%flushing = or i32 %mode, 32832\nstore i32 %flushing, ptr %new\n"
        "call void @llvm.x86.sse.ldmxcsr(ptr %new)",
        "call void @llvm.x86.sse.ldmxcsr(ptr %old)",
    ),
    "aarch64": (
        "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
        "%mode = call i64 @llvm.aarch64.get.fpcr()\n%flushing = or i64 %mode, 16777216\n"
        "call void @llvm.aarch64.set.fpcr(i64 %flushing)",
        "call void @llvm.aarch64.set.fpcr(i64 %mode)",
    ),
}
SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5, ctypes.c_int64)

_libraries = count()
_using_llvm = threading.Lock()


class Processor(NamedTuple):
    triple: str
    name: str
    features: str = ""

    @property
    def architecture(self) -> str:
        return self.triple.partition("-")[0].replace("arm64", "aarch64")

    @property
    def doubles(self) -> int:
        """In one register."""
        features = self.features.split(",")
        return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


class Binary(NamedTuple):
    """A compiled queue, as it is cached."""

    code: bytes
    width: int
    scratch_bytes: int


@contextmanager
def _in_llvm() -> Iterator[None]:
    """If LLVM refuses, as on a system that forbids new machine code, XLA is left to do the work."""
    try:
        yield
    except RuntimeError as error:
        raise UnsupportedError(f"a way to compile here ({str(error).strip()})") from error


@cache
def host() -> Processor:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system tells, and the name then implies them
        features = ""
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def _machine(processor: Processor) -> llvm.TargetMachine:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(processor.triple).create_target_machine(
        processor.name, processor.features, opt=2, reloc="pic", codemodel="small"
    )


def _optimise(parsed: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """The translation has already merged repeats and hoisted them out of loops. More passes gain nothing."""
    if IS_LLVM_15:
        passes = llvm.create_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_aggressive_dead_code_elimination_pass()
        passes.add_cfg_simplification_pass()
        passes.run(parsed)
    else:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_aggressive_dce_pass()
        passes.add_simplify_cfg_pass()
        passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


@_in_llvm()
def assemble(module: Module, processor: Processor) -> Binary:
    declarations, before, after = FLUSHING.get(processor.architecture, ("", "", ""))
    entry = f"define i64 @entry({ARGUMENTS}) {ATTRIBUTES} {{\n{before}\n"
    entry += f"%turns = call i64 @queue({ARGUMENTS})\n{after}\nret i64 %turns\n}}"
    machine = _machine(processor)
    # LLVM 15 reads `ptr` only in a context with opaque pointers, for which llvmlite has no public call.
    context = (
        llvm.ContextRef(llvm.ffi.lib.LLVMPY_ContextCreate(True)) if IS_LLVM_15 else llvm.create_context()
    )
    parsed = llvm.parse_assembly(f"{module}\n{declarations}\n{entry}", context)
    parsed.triple, parsed.data_layout = processor.triple, str(machine.target_data)
    _optimise(parsed, machine)
    # LLVM's scheduler would put the registers of a wide vector one after another, where they were meant to
    # overlap. That costs a sixth of the speed. The option is the process's, so it is set back.
    with _using_llvm:
        llvm.set_option("scanner", "-enable-misched=false")
        try:
            return Binary(machine.emit_object(parsed), module.width, module.scratch_bytes)
        finally:
            llvm.set_option("scanner", "-enable-misched=true")


@cache
def _linker(platform: str) -> llvm.LLJIT:
    """On Windows llvmlite refuses JITLink, and has only LLVM's older linker."""
    return llvm.create_lljit_compiler(
        _machine(host()), use_jit_link=platform != "win32", suppress_errors=True
    )


class Routine:
    """A loaded queue. A call releases the interpreter lock, and several threads may make one at once."""

    def __init__(self, binary: Binary) -> None:
        self.width, self._scratch_bytes = binary.width, binary.scratch_bytes
        with _using_llvm, _in_llvm():
            library = llvm.JITLibraryBuilder().add_object_img(binary.code).add_current_process()
            self._library = library.export_symbol("entry").link(
                _linker(sys.platform), f"queue{next(_libraries)}"
            )
        self._entry = SIGNATURE(self._library["entry"])

    def __call__(self, shared: np.ndarray, source: np.ndarray, target: np.ndarray, tasks: np.ndarray) -> int:
        """The first three are rows of bytes, and each task is a row and a column. Gives the turns."""
        scratch = np.zeros(self._scratch_bytes + ALIGNMENT, np.uint8)
        tasks = np.ascontiguousarray(tasks, np.int64)
        aligned = scratch.ctypes.data + -scratch.ctypes.data % ALIGNMENT
        return int(
            self._entry(aligned, *(part.ctypes.data for part in (shared, source, target, tasks)), len(tasks))
        )
