"""The fixed point of a user's own step, which knows nothing of losses, scales or hints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import get_opaque_trace_state

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.prediction import has_result
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import divide_or_zero
from jaxfactor.kernels.numerics.fixed_point import Solution, Update, fixed_point

_NEGLIGIBLE = 1e-6  # A solution below this share of its start counts as zero.
_ENDINGS: ContextVar[tuple[Any, list[Solution]] | None] = ContextVar("endings", default=None)


def _largest(array: Array) -> Array:
    return jnp.max(jnp.abs(array), initial=0)


def _scaled_step(state: Any, data: tuple[Callable[[Any], Any], Any, Any], _: None) -> Update:
    """One step, with each array of the state in units of its start."""
    step, units, floors = data
    value = step(jax.tree.map(jnp.multiply, state, units))
    image = jax.tree.map(jnp.divide, value, units)
    changes, squares = [], []
    leaves = map(jax.tree.leaves, lax.stop_gradient((state, image, floors)))
    for old, new, floor in zip(*leaves, strict=True):
        size = jnp.maximum(jnp.maximum(_largest(new), _largest(old)), floor)
        changes.append(divide_or_zero(_largest(new - old), size))
        squares.append(jnp.sum((new - old) ** 2))
    # With no objective to lower, an extrapolation may at most double the squared residual.
    residual = jnp.sum(jnp.stack(squares))
    return Update(image, value, jnp.max(jnp.stack(changes)), residual, residual)


def solve_step(step: Callable[[Any], Any], start: Any, tol: Any, max_iter: Any) -> Solution:
    """The solution of `x = step(x)`. The step is a pytree, whose leaves are all that it reads."""
    start = lax.stop_gradient(start)
    units = jax.tree.map(lambda x: jnp.where(_largest(x) > 0, _largest(x), 1), start)
    first = jax.tree.map(jnp.divide, start, units)
    floors = jax.tree.map(lambda x: _NEGLIGIBLE * _largest(x), first)
    solution = fixed_point(
        _scaled_step, first, (step, units, floors), tol=tol, max_iter=max_iter, can_circle=True
    )
    return solution._replace(converged=solution.converged & ~solution.diverged)


@contextmanager
def endings() -> Iterator[list[Solution]]:
    """Collect the solutions that are reported here, outside any further transformation."""
    found: list[Solution] = []
    token = _ENDINGS.set((get_opaque_trace_state(), found))
    try:
        yield found
    finally:
        _ENDINGS.reset(token)


def report(solution: Solution) -> None:
    """Tell the estimator that is being traced, if there is one, how an iteration ended."""
    if (open_list := _ENDINGS.get()) is not None and open_list[0] == get_opaque_trace_state():
        open_list[1].append(solution)


def with_ending(model: FactorModel, solution: Solution) -> FactorModel:
    """The model with a further iteration's steps, and with its failure as the status."""
    failure = jnp.where(solution.diverged, jnp.int32(Status.DIVERGED), jnp.int32(Status.MAX_ITER))
    return replace(
        model,
        status=jnp.where(has_result(model) & ~solution.converged, failure, model.status),
        converged=model.converged & solution.converged,
        iterations=model.iterations + solution.iterations,
    )
