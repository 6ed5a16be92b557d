"""The one place that decides how many small problems run side by side."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Jaxpr, jaxprs_in_params

MEMORY_BUDGET = 2**30  # Bytes.

# On a CPU, `vmap` pays only while a batch's arrays stay in the cache.
_CPU_CACHE_BYTES = 2**18
# Thousands of small eigenproblems in one call have crashed many-core hosts.
_MOST_LANES = 256
_LIVE_ARRAYS = 8


def largest_array(program: Jaxpr) -> int:
    """The bytes of the largest array that a traced program computes."""
    sizes = [8]
    for equation in program.eqns:
        values: list[Any] = [variable.aval for variable in equation.outvars]
        sizes += [value.size * value.dtype.itemsize for value in values if hasattr(value, "size")]
        sizes += map(largest_array, jaxprs_in_params(equation.params))
    return max(sizes)


def problems_in(memory: float, largest: int) -> int:
    """How many problems fit in some memory at once, going by their largest array."""
    return max(1, int(memory // (_LIVE_ARRAYS * largest)))


def lanes(largest: int, memory: float = MEMORY_BUDGET) -> int:
    """How many problems to `vmap` together, given the bytes of the largest array of one."""
    most = min(_MOST_LANES, problems_in(memory, largest))
    if jax.default_backend() == "cpu":
        most = min(most, _CPU_CACHE_BYTES // largest)
    return 2 ** int(math.log2(most)) if most >= 4 else 1


def side_by_side(function: Callable[[Any], Any], inputs: Any) -> Any:
    """`vmap`, except that a batch of one keeps its loops and branches as they are."""
    if len(jax.tree.leaves(inputs)[0]) > 1:
        return jax.vmap(function)(inputs)
    result = function(jax.tree.map(lambda leaf: leaf[0], inputs))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)


def map_batched(function: Callable[[Any], Any], inputs: Any, memory: float = MEMORY_BUDGET) -> Any:
    """`vmap` within a memory budget. A gradient recomputes each batch instead of storing it."""
    function = jax.jit(function)
    count = len(jax.tree.leaves(inputs)[0])
    one = jax.tree.map(lambda leaf: leaf[0], inputs)
    most = lanes(largest_array(jax.make_jaxpr(function)(one).jaxpr), memory)
    batches = -(-count // most)
    width = -(-count // batches)
    order = jnp.minimum(jnp.arange(batches * width), count - 1).reshape(batches, width)
    batch = jax.checkpoint(lambda chosen: side_by_side(function, chosen), prevent_cse=False)
    results = lax.map(batch, jax.tree.map(lambda leaf: leaf[order], inputs))
    return jax.tree.map(lambda x: x.reshape(batches * width, *x.shape[2:])[:count], results)
