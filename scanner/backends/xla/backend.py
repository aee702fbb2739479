"""Passes as XLA executables, which take batches of a fixed size."""

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import jax
import numpy as np

from scanner.arrays import Columns
from scanner.backends.contract import Batch, subject_of
from scanner.backends.stopwatch import timed
from scanner.backends.xla.barriers import computed_once
from scanner.backends.xla.executable import executable
from scanner.backends.xla.gpu import shared_gpu
from scanner.backends.xla.plan import cpu_capacity, cpu_plan, gpu_capacity, gpu_plan
from scanner.coordinates.system import System
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import Verdict


class XlaBackend:
    name = "xla"

    def __init__(self, system: System, model_name: str, device: jax.Device) -> None:
        self.system, self.model_name, self.device = system, model_name, device
        self.gpu = shared_gpu(device)

    def capacity(self, scheme: Scheme, count: int) -> int:
        if self.gpu:
            return gpu_capacity(scheme, self.system.dimension, count, self.gpu.can_hold)
        return cpu_capacity(scheme, self.system.dimension, count)

    def classify(self, scheme: Scheme, shared: Shared, given: Columns, capacity: int) -> Batch:
        plan = gpu_plan(capacity) if self.gpu else cpu_plan(capacity, self.system.dimension)
        identity, count, built_in = self.system.identity, len(given["R0"]), ""
        if plan.holds_constants:
            constants = (np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(shared.constants))
            built_in, shared = hashlib.sha256(b"".join(constants)).hexdigest(), shared._replace(constants={})

        def build() -> Callable[..., tuple[Verdict, jax.Array]]:
            # This imports diffrax, which a cached kernel does not need.
            from scanner.backends.xla.kernel import classify_batch

            kernel = partial(classify_batch, self.system, scheme, plan)
            return kernel if self.gpu else computed_once(kernel)

        name = identity or self.system, built_in, scheme, plan
        subject = subject_of(self.model_name, scheme) + " with XLA"
        kernel = executable(name, bool(identity), build, self.device, subject)
        with timed("sending"):
            # Repeats fill the batch, since padding must not slow an analysis.
            padded = {name: np.resize(column, capacity) for name, column in given.items()}
            arguments = jax.device_put((shared, padded, np.int32(count)), self.device)
        turn = self.gpu.turn if self.gpu else nullcontext()
        with timed("waiting for the device"), turn, timed("kernels on the device"):
            results = kernel(*arguments)
        with timed("fetching"):
            verdicts, lane_steps = jax.device_get(results)
        return Batch(jax.tree.map(lambda column: column[:count], verdicts), int(lane_steps))
