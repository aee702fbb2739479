"""All that differs between the versions of JAX that the scanner supports."""

import os
import re
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Protocol, cast

import jax
import jax.experimental
import numpy as np
from jax.extend.core import Primitive
from jax.stages import Compiled
from jax.tree_util import PyTreeDef
from jaxlib import xla_client

VERSION = jax.__version_info__

enable_x64 = jax.enable_x64 if VERSION >= (0, 8) else vars(jax.experimental)["enable_x64"]

# The primitives that only call a jaxpr, with the option that holds it, and those that change no value.
CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vjp_call_jaxpr": "fun_jaxpr",
    "remat2": "jaxpr",
}
COPIES = ("copy", "copy_p", "device_put", "stop_gradient", "optimization_barrier")

Options = dict[str, str | bool]
CPU_OPTIONS: Options = {
    # So that barriers hold while loops are fused. Before 0.6, trying it prints a fatal error that is none.
    **({"xla_disable_hlo_passes": "cse_barrier_expander"} if VERSION >= (0, 6) else {}),
    "xla_cpu_prefer_vector_width": cast(bool, 512),  # JAX declares too narrow a type
    # These two halve the time to compile, and cost little speed.
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
}
# On loading, XLA takes LLVM's preferences for features that the processor lacks, and warns of any version.
FALSE_ALARMS = re.compile(rb"Target machine feature \+prefer-no-|PjRt-IFRT does not track XLA executable")

_redirecting = threading.Lock()


class _Groups(Protocol):
    def unpack(self) -> tuple[Sized, ...]: ...


class _Unloaded(Protocol):
    def load(self) -> object: ...


def name_of(primitive: Primitive) -> str:
    return "jit" if primitive.name == "pjit" else primitive.name


def frozen(options: Mapping[str, object]) -> Hashable:
    """Older versions leave some options as lists."""
    return tuple((key, tuple(value) if isinstance(value, list) else value) for key, value in options.items())


def scan_counts(options: Mapping[str, object]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_consts" in options:
        return cast(int, options["num_consts"]), cast(int, options["num_carry"])
    constants, carried, _ = cast(_Groups, options["ft_in"]).unpack()
    return len(constants), len(carried)


def branch_for_cpu(options: Mapping[str, object]) -> int:
    """Of a `platform_index`. The default is an entry without names, or before 0.6.1 one past the last."""
    platforms = cast(Sequence[Sequence[str] | None], options["platforms"])
    return next((at for at, names in enumerate(platforms) if not names or "cpu" in names), len(platforms))


@cache
def compiler_options(device: jax.Device) -> Options:
    """Those of `CPU_OPTIONS` that this version has."""

    def is_known(options: Options) -> bool:
        sharding = jax.sharding.SingleDeviceSharding(device)
        stored = jax.jit(lambda x: 2 * jax.lax.optimization_barrier(x + 1), in_shardings=sharding)
        try:
            stored.lower(np.float32(0)).compile(options)
        except Exception:  # its class differs too
            return False
        return True

    if device.platform != "cpu":
        return {}
    return {name: value for name, value in CPU_OPTIONS.items() if is_known({name: value})}


def executable_on(device: jax.Device, code: bytes) -> object:
    """A serialised XLA executable, which may have been compiled for another device of the same kind."""
    options = xla_client.CompileOptions()
    options.device_assignment = xla_client.DeviceAssignment.create(np.array([[device.id]]))
    devices = [xla_client.DeviceList((device,))] if VERSION >= (0, 6, 1) else []
    with _without_false_alarms() if VERSION >= (0, 8) else nullcontext():
        return device.client.deserialize_executable(code, *devices, options)


@contextmanager
def _without_false_alarms() -> Iterator[None]:
    """XLA writes them past Python. All else that is written meanwhile is passed on."""
    with _redirecting, tempfile.TemporaryFile() as caught, os.fdopen(os.dup(2), "wb") as original:
        os.dup2(caught.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original.fileno(), 2)
            caught.seek(0)
            original.writelines(line for line in caught if not FALSE_ALARMS.search(line))


def as_compiled(stored: tuple[object, ...], inputs: PyTreeDef, outputs: PyTreeDef) -> Compiled:
    """From the parts that `serialize_executable.serialize` gives, with the first unpickled."""
    unloaded, arguments, no_kwargs, constants = stored[1:] if isinstance(stored[0], int) else (*stored, [])
    loaded, described = cast(_Unloaded, unloaded).load(), inputs.unflatten(cast(list[object], arguments))
    construct: Callable[..., Compiled] = Compiled
    return construct(loaded, *([constants] if VERSION >= (0, 7, 1) else []), described, outputs, no_kwargs)
