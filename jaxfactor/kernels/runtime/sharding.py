"""One program on several devices, each with its own part of the work."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_WHOLE, _SPLIT = PartitionSpec(), PartitionSpec("devices")


def _mesh(devices: Sequence[Any]) -> Mesh:
    return Mesh(np.array(devices), ("devices",))


def on_each_device(tree: Any, devices: Sequence[Any]) -> Any:
    """A copy that stays there for many calls."""
    place = devices[0] if len(devices) == 1 else NamedSharding(_mesh(devices), _WHOLE)
    return jax.device_put(tree, place)


def on_one_device(array: Any) -> Any:
    """An array that is spread over devices, gathered on the first. Any other stays as it is."""
    if not isinstance(array, jax.Array) or len(array.devices()) == 1:
        return array
    return jax.device_put(array, min(array.devices(), key=str))


def map_devices(
    function: Callable[[Any, Any], Any], shared: Any, parts: Any, devices: Sequence[Any]
) -> Any:
    """`function(shared, parts[i])` on device i, joined along the results' first axis."""

    def on_device(shared: Any, part: Any) -> Any:
        return function(shared, part[0])

    if len(devices) == 1:
        return on_device(shared, parts)
    specs: Any = {"in_specs": (_WHOLE, _SPLIT), "out_specs": _SPLIT}
    return jax.shard_map(on_device, mesh=_mesh(devices), check_vma=False, **specs)(shared, parts)


def part_of(tree: Any, device: Any, destination: Any) -> Any:
    """What one device computed in `map_devices`, moved to another."""

    def fetch(leaf: jax.Array) -> jax.Array:
        shard = next(shard for shard in leaf.addressable_shards if shard.device == device)
        return jax.device_put(shard.data, destination)

    return jax.tree.map(fetch, tree)
