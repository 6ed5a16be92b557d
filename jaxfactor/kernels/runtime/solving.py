"""Solving first, and attaching the derivative afterwards.

A solver runs on constants. Its solution then passes through an identity whose derivative rule
says what being a solution implies. So no solver is differentiated through, or run twice.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jax.custom_derivatives import SymbolicZero

from jaxfactor.kernels.runtime.plan import ExecutionPath, path

_SOLUTION = "jaxfactor solution"
_is_solution = jax.checkpoint_policies.save_only_these_names(_SOLUTION)
_LARGEST_SHARE = 1 / 8  # Of the memory, for any one array that a gradient keeps.


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, with which a `vmap` on a CPU takes one lane at a time.

    A small problem then stays in the cache, and does not wait for the slowest. The function must
    close over no traced array, and its arguments must have no derivative.
    """

    def call(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        run = partial(jax.core.eval_jaxpr, program.jaxpr, program.consts)
        leaves = jax.custom_batching.sequential_vmap(lambda given: run(*given))(
            jax.tree.leaves(arguments)
        )
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    return call if path() is ExecutionPath.CPU else function


def as_solution(result: Any) -> Any:
    """A result that was costly to find, marked so that `recomputed` keeps it."""
    return jax.tree.map(partial(checkpoint_name, name=_SOLUTION), result)


def solved(solver: Callable[..., Any], *arguments: Any) -> Any:
    """A solver's result, as a solution that has no derivative."""
    return as_solution(solver(*lax.stop_gradient(arguments)))


def recomputed(function: Callable[..., Any], calls: int, memory: float) -> Callable[..., Any]:
    """A loop's body of which a gradient stores only solutions and normal draws, if they fit."""

    def is_kept(primitive: Any, *inputs: Any, **parameters: Any) -> bool:
        if primitive is not lax.erf_inv_p and not _is_solution(primitive, *inputs, **parameters):
            return False
        return calls * inputs[0].size * inputs[0].dtype.itemsize <= _LARGEST_SHARE * memory

    return jax.checkpoint(function, prevent_cse=False, policy=is_kept)


def move_of(function: Callable[..., Any], primals: tuple, tangents: tuple) -> Any:
    """A function's tangent, with no work for those that are None or symbolic zeros."""
    leaves, tree = jax.tree.flatten(primals)
    moves = {
        i: move
        for i, move in enumerate(_aligned(primals, tangents))
        if move is not None and not isinstance(move, SymbolicZero)
    }

    def of_moved(moved: dict[int, Any]) -> Any:
        return function(
            *jax.tree.unflatten(tree, [moved.get(i, leaf) for i, leaf in enumerate(leaves)])
        )

    return jax.jvp(of_moved, ({i: leaves[i] for i in moves},), (moves,))[1]


def _aligned(primals: Any, tangents: Any) -> list[Any]:
    """A tangent for each leaf of the primals. None can stand for those of a whole branch."""
    leaves: list[Any] = []

    def add(tangent: Any, primal: Any) -> None:
        leaves.extend([tangent] * len(jax.tree.leaves(primal)))

    jax.tree.map(add, tangents, primals, is_leaf=lambda x: x is None)
    return leaves


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def as_result_of(value: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """A value of `function(*arguments)` that was found in a quicker way, with its derivative."""
    return value


@partial(as_result_of.defjvp, symbolic_zeros=True)
def _as_result_of_jvp(function: Callable[..., Any], primals: tuple, tangents: tuple) -> tuple:
    value, *arguments = primals
    return as_result_of(value, function, *arguments), move_of(function, primals[1:], tangents[1:])
