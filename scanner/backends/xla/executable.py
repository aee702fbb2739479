"""Any JAX function as a cached executable for one device."""

import io
import os
import pickle
from collections.abc import Callable, Hashable
from functools import cache
from importlib.metadata import distributions

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jaxtyping import PyTree

from scanner.backends.cache import Recipe, Result
from scanner.backends.fused.compiler.machine import host
from scanner.numerics.jax_versions import as_compiled, compiler_options, executable_on


def executable(
    name: Hashable,
    is_lasting: bool,
    build: Callable[[], Callable[..., Result]],
    device: jax.Device,
    subject: str = "",
) -> Callable[..., Result]:
    """The function that `build` returns, compiled for the shapes that it is called with.

    `name` tells functions apart. The other arguments are as in `Recipe`.
    """

    def call(*arguments: PyTree) -> Result:
        recipe = _XlaRecipe(name, is_lasting, build, arguments, device, subject)
        return recipe.use(lambda compiled: jax.block_until_ready(compiled(*arguments)))

    return call


class _XlaRecipe(Recipe[Compiled]):
    def __init__(
        self,
        name: Hashable,
        is_lasting: bool,
        build: Callable[[], Callable[..., object]],
        arguments: tuple[PyTree, ...],
        device: jax.Device,
        subject: str,
    ) -> None:
        shapes = jax.tree.map(lambda leaf: (np.shape(leaf), str(leaf.dtype)), arguments)
        self.key = name, repr(shapes), _toolchain(device)
        self.is_lasting, self.place, self.subject = is_lasting, device.id, subject
        self.build, self.arguments, self.device = build, arguments, device

    def compile(self) -> Compiled:
        sharding = jax.sharding.SingleDeviceSharding(self.device)
        lowered = jax.jit(self.build(), in_shardings=sharding, out_shardings=sharding).lower(*self.arguments)
        # Lowering sets up the libraries that custom calls need. Without it they crash the process.
        self.is_portable = "custom_call" not in lowered.as_text()
        return lowered.compile(compiler_options(self.device) or None)

    def dump(self, kernel: Compiled) -> bytes | None:
        # An executable that came from JAX's own cache loses its code when it is serialised again.
        if not self.is_portable or jax.config.values["jax_compilation_cache_dir"]:
            return None
        return pickle.dumps(serialize_executable.serialize(kernel))

    def load(self, content: bytes) -> Compiled:
        code, inputs, outputs = pickle.loads(content)
        return as_compiled(_Relocating(code, self.device).load(), inputs, outputs)


class _Relocating(pickle.Unpickler):
    """JAX's own loader insists on the device for which an executable was compiled."""

    def __init__(self, code: bytes, device: jax.Device) -> None:
        super().__init__(io.BytesIO(code))
        self.device = device

    def persistent_load(self, reference: tuple[str, bytes]) -> object:
        device = self.device
        if reference[0] != "exec":
            return {"device": device, "client": device.client}[reference[0]]
        return executable_on(device, reference[1])


@cache
def _toolchain(device: jax.Device) -> str:
    """Cluster nodes may share a home folder, but not a processor, a GPU or a version of CUDA.

    XLA compiles for the processor as LLVM sees it, with features that NumPy's list lacks.
    """
    facts = [device.platform, device.device_kind, device.client.platform_version, os.environ.get("XLA_FLAGS")]
    if device.platform != "cpu":
        installed = (f"{each.name} {each.version}" for each in distributions())
        facts += sorted(name for name in installed if name.replace("_", "-").startswith(("jax-", "nvidia-")))
    return repr((facts, host()))
