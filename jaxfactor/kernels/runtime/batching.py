"""The one place that decides how many small problems run side by side."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxfactor.kernels.runtime.plan import MEMORY_BUDGET, ExecutionPath, memory_budget, path
from jaxfactor.kernels.runtime.solving import recomputed

# On a CPU, `vmap` pays only while a batch's arrays stay in the cache.
_CPU_CACHE_BYTES = 2**18
# A program that has every core to itself needs arrays large enough to be split among them.
SHARED_CACHE_BYTES = 2**22
# Thousands of small eigenproblems in one call have crashed many-core hosts.
_MOST_LANES = 256
# Scratch memory in largest arrays. The GPU compiler takes 2 to 10, gradients included.
_LIVE_ARRAYS = 12
# So many lanes fill any card, and leave room under CUDA's limit of 65,535 blocks along an axis.
_MOST_LANES_ON_ACCELERATOR = 2**14
# What cuSOLVER is reported to take for each matrix of a batched `eigh`, beside XLA's scratch.
# Up to 32 rows, jaxlib calls Jacobi's method instead, which takes a few kilobytes.
_EIGH_WORKSPACE, _MOST_JACOBI_ROWS = 2**21, 32

# From this much work, an older jaxlib hands a batch of LAPACK calls to its thread pool and waits.
# If every thread of the pool waits so, the process hangs. Such batches are avoided or kept apart.
_LAPACK_CAN_HANG = jax.__version_info__ < (0, 12)
_SPLIT_WORK = 200_000
_LAPACK_COSTS = {
    **dict.fromkeys(("cholesky", "lu", "triangular_solve"), 1),
    **dict.fromkeys(("geqrf", "geqp3", "householder_product", "ormqr", "qr"), 4),
    **dict.fromkeys(("eigh", "hessenberg", "tridiagonal"), 12),
    **dict.fromkeys(("eig", "schur", "svd"), 30),
}


class Footprint(NamedTuple):
    """What one run of a program asks of the machine.

    Attributes:
        largest: The bytes of its largest array.
        work: The cost of its costliest LAPACK call.
        batched_work: The same, among the calls on a batch of matrices.
        workspace: The most bytes that a GPU's eigensolver takes for itself in one call.
    """

    largest: int
    work: int
    batched_work: int
    workspace: int = 0

    def fits_in(self, memory: float) -> int:
        """How many such programs fit in some memory at once."""
        return max(1, int(memory // self.needed_by(1)))

    def needed_by(self, count: int) -> int:
        """The memory that some such programs take."""
        workspace = self.workspace if path() is ExecutionPath.ACCELERATOR else 0
        return count * (_LIVE_ARRAYS * self.largest + workspace)

    def can_hang(self) -> bool:
        """Whether running many such programs at once can leave no thread for their LAPACK calls."""
        return _LAPACK_CAN_HANG and self.batched_work >= _SPLIT_WORK

    def threads(self, cores: int, memory: float, spare: int = 0) -> int:
        """How many to run at once, with `spare` threads beyond the cores if that is safe."""
        safe = max(1, cores // 4) if self.can_hang() else cores + spare
        return min(safe, self.fits_in(memory))

    def lanes(self, memory: float, cache: int = _CPU_CACHE_BYTES) -> int:
        """How many to `vmap` together."""
        if path() is ExecutionPath.ACCELERATOR:
            return min(self.fits_in(memory), _MOST_LANES_ON_ACCELERATOR)
        most = min(_MOST_LANES, self.fits_in(memory), cache // self.largest)
        most = min(most, _SPLIT_WORK // (self.work + 1)) if _LAPACK_CAN_HANG else most
        return 2 ** int(math.log2(most)) if most >= 4 else 1


_FOOTPRINTS: WeakKeyDictionary[Jaxpr, Footprint] = WeakKeyDictionary()


def footprint(program: Jaxpr) -> Footprint:
    """What a traced program asks of the machine."""
    if program in _FOOTPRINTS:
        return _FOOTPRINTS[program]
    parts = [Footprint(8, 0, 0)]
    for equation in program.eqns:
        values: list[Any] = [value.aval for value in (*equation.invars, *equation.outvars)]
        made = [value for value in values[len(equation.invars) :] if hasattr(value, "size")]
        work = batch = workspace = 0
        if equation.primitive.name in _LAPACK_COSTS:
            *batches, rows, columns = values[0].shape
            is_solve = equation.primitive.name == "triangular_solve"
            cells = values[1].size if is_solve else values[0].size
            work = _LAPACK_COSTS[equation.primitive.name] * cells * min(rows, columns)
            batch = math.prod(batches)
            if equation.primitive.name == "eigh" and rows > _MOST_JACOBI_ROWS:
                workspace = batch * _EIGH_WORKSPACE
        largest = max((value.size * value.dtype.itemsize for value in made), default=0)
        parts.append(Footprint(largest, work, work * (batch > 1), workspace))
        parts += map(footprint, jaxprs_in_params(equation.params))
    return _FOOTPRINTS.setdefault(program, Footprint(*map(max, zip(*parts, strict=True))))


def side_by_side(function: Callable[[Any], Any], inputs: Any) -> Any:
    """`vmap`, except that a batch of one keeps its loops and branches as they are."""
    if len(jax.tree.leaves(inputs)[0]) > 1:
        return jax.vmap(function)(inputs)
    result = function(jax.tree.map(lambda leaf: leaf[0], inputs))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)


@jax.custom_batching.custom_vmap
def in_any_lane(holds: Any) -> Any:
    """A flag that all the lanes of a `vmap` share, so that a `cond` on it runs only one branch."""
    return holds


in_any_lane.def_vmap(lambda _, __, holds: (in_any_lane(jnp.any(holds)), False))


def map_batched(
    function: Callable[[Any], Any],
    inputs: Any,
    memory: float = MEMORY_BUDGET,
    cache: int = _CPU_CACHE_BYTES,
) -> Any:
    """`vmap` within a memory budget. A gradient stores only each batch's solutions."""
    function, inputs = jax.jit(function), jax.tree.map(jnp.asarray, inputs)
    count = len(jax.tree.leaves(inputs)[0])
    one = jax.tree.map(lambda leaf: leaf[0], inputs)
    most = footprint(jax.make_jaxpr(function)(one).jaxpr).lanes(memory_budget(memory), cache)
    if path() is ExecutionPath.ACCELERATOR and count <= most:
        return side_by_side(function, inputs)
    batches = -(-count // most)
    width = -(-count // batches)
    order = jnp.minimum(jnp.arange(batches * width), count - 1).reshape(batches, width)
    batch = recomputed(partial(side_by_side, function), batches, memory_budget(memory))
    results = lax.map(batch, jax.tree.map(lambda leaf: leaf[order], inputs))
    return jax.tree.map(lambda x: x.reshape(batches * width, *x.shape[2:])[:count], results)


def map_each(function: Callable[[Any], Any], inputs: Any) -> Any:
    """One at a time on a CPU, and as many as memory holds on an accelerator."""
    return (
        map_batched(function, inputs)
        if path() is ExecutionPath.ACCELERATOR
        else lax.map(function, inputs)
    )
