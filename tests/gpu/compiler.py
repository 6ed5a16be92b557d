"""XLA's GPU compiler, aimed at an H100 that need not be there. Its programs cannot be run."""

from functools import cache

import jax
import numpy as np
from jax.experimental import topologies

_CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 2**10,
    "threads_per_core_limit": 2**11,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 79 * 2**30,
    "memory_bandwidth": 3_350_000_000_000,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": {"major": 9},
}
_TARGET = {
    "platform_name": "CUDA",
    "device_description_str": "NVIDIA H100 80GB HBM3",
    "runtime_version": {"major": 13},
    "dnn_version_info": {"major": 9, "minor": 7},
    "gpu_device_info": _CARD,
}


def _as_text(message):
    return " ".join(
        f"{name} {{ {_as_text(value)} }}" if isinstance(value, dict) else f"{name}: {value!r}"
        for name, value in message.items()
    )


@cache
def _card():
    described = topologies.get_topology_desc(
        platform="cuda", topology="1x1x1", target_config=_as_text(_TARGET)
    )
    mesh = jax.sharding.Mesh(np.array(described.devices), ("card",))
    return jax.NamedSharding(mesh, jax.P())


def compiled(function, *arguments):
    """The program for arguments of these shapes and dtypes."""
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=_card()), arguments
    )
    return jax.jit(function).lower(*shapes).compile()
