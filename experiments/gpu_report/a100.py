"""An A100 that exists only for the compiler, and a pass compiled for it."""

from functools import cache, partial

import jax
import numpy as np
from jax.experimental import topologies

from scanner.backends.classifier import Classifier
from scanner.backends.xla.kernel import classify_batch
from scanner.backends.xla.plan import FULL_BATCH, Plan, gpu_capacity, gpu_plan
from scanner.engine.passes import Pass
from scanner.numerics.platforms import jax_settings

BANDWIDTH = 1_555_200_000_000  # bytes a second
MEMORY = 42_331_013_120  # bytes
FACTS = {
    "clock_rate_ghz": 1.41,
    "core_count": 108,
    "fpus_per_core": 64,
    "device_memory_size": MEMORY,
    "memory_bandwidth": BANDWIDTH,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}


@cache
def a100() -> jax.Device:
    facts = " ".join(f"{name}: {value}" for name, value in FACTS.items())
    target = (
        f'platform_name: "CUDA" device_description_str: "NVIDIA A100" gpu_device_info {{ {facts} }} '
        "runtime_version { major: 12 minor: 9 } dnn_version_info { major: 9 minor: 7 }"
    )
    return topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices[0]


def compile_for_a100(classifier: Classifier, stage: Pass) -> tuple[Plan, jax.stages.Compiled]:
    """At the size of a full batch."""
    system, sharding = classifier.system, jax.sharding.SingleDeviceSharding(a100())
    plan = gpu_plan(
        gpu_capacity(stage.scheme, system.dimension, FULL_BATCH, lambda size: size < 0.75 * MEMORY)
    )
    shared = classifier.shared(stage)
    shared = shared._replace(constants={}) if plan.holds_constants else shared
    arguments = shared, classifier.completed({"R0": np.ones(plan.capacity)}), np.int32(0)
    with jax_settings():
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), arguments)
        return plan, jax.jit(partial(classify_batch, system, stage.scheme, plan)).lower(*shapes).compile()
