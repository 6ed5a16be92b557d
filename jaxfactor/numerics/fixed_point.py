"""The one iteration driver: safeguarded Anderson acceleration, differentiated implicitly."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxfactor.numerics import anderson
from jaxfactor.numerics.dense import divide_or_zero, matmul
from jaxfactor.numerics.linear_solve import solve_linear


class Update(NamedTuple):
    """What one step of an algorithm reports.

    Attributes:
        state: The next state: a pytree of floats of order one, free of the data's units.
        fit: Whatever the caller needs at the solution, computed from the state stepped from.
        change: How far that state is from a fixed point, beyond round-off.
        loss: What the plain iteration lowers, at that state. An extrapolation must lower it too.
        roundoff: The error in `loss`.
        hint: Speeds up the next step without changing its result.
    """

    state: Any
    fit: Any
    change: Array
    loss: Array
    roundoff: Array
    hint: Any = None


class Solution(NamedTuple):
    """The last finite iterate's `fit`, and how the iteration ended."""

    fit: Any
    iterations: Array
    converged: Array
    diverged: Array


Step = Callable[[Any, Any, Any], Update]
Gauge = Callable[[Any, Any], Any]


class _Search(NamedTuple):
    trial: Array
    extrapolated: Array
    state: Array
    image: Array
    accepted: Update
    history: anderson.History
    stride: Array
    iterations: Array
    diverged: Array


def _iterate(
    step: Step, start: Any, data: Any, hint: Any, tol: Array, max_iter: ArrayLike
) -> tuple[Any, _Search]:
    flat, unflatten = ravel_pytree(start)

    def advance(search: _Search) -> _Search:
        update = step(unflatten(search.trial), data, search.accepted.hint)
        image = ravel_pytree(update.state)[0]
        update = update._replace(state=None)
        first = search.iterations == 0
        finite = jnp.isfinite(update.loss + update.change + jnp.sum(image))
        worse = update.loss > search.accepted.loss + search.accepted.roundoff
        accept = first | (finite & ~(search.extrapolated & worse))
        state, image, accepted = jax.tree.map(
            partial(jnp.where, accept),
            (search.trial, image, update),
            (search.state, search.image, search.accepted),
        )

        residual = image - state
        remember = accept & ~first
        history, correction = anderson.extrapolate(
            search.history,
            image - search.image,
            residual - (search.image - search.state),
            residual,
            remember,
        )

        # Anderson's method is drawn to saddle points too. Where it would turn back against the
        # plain step, go on along that step instead, twice as far each time.
        onward = jnp.sum((residual + correction) * residual) > 0
        stride = jnp.where(remember & ~onward, 2 * search.stride, 1)
        correction = jnp.where(onward, correction, (stride - 1) * residual)
        return _Search(
            trial=image + correction,
            extrapolated=remember,
            state=state,
            image=image,
            accepted=accepted,
            history=history,
            stride=stride,
            iterations=search.iterations + 1,
            diverged=~finite & ~search.extrapolated,
        )

    def unfinished(search: _Search) -> Array:
        hopeful = (search.iterations < max_iter) & ~search.diverged
        return (search.iterations == 0) | (hopeful & (search.accepted.change > tol))

    shapes = jax.eval_shape(step, start, data, hint)._replace(state=None)
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    history = anderson.no_history(flat)
    no, stride, count = jnp.bool_(False), jnp.ones((), flat.dtype), jnp.int32(0)
    first = _Search(flat, no, flat, flat, blank._replace(hint=hint), history, stride, count, no)
    search = lax.while_loop(unfinished, advance, first)
    return unflatten(search.state), search


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _depend_on_data(step: Step, gauge: Gauge | None, data: Any, solved: Any) -> tuple[Any, Any]:
    """The state and fit in `solved`, given the derivatives that being a fixed point implies."""
    state, fit, _ = solved
    return state, fit


@_depend_on_data.defjvp
def _implicit_jvp(step: Step, gauge: Gauge | None, primals: Any, tangents: Any) -> Any:
    (data, solved), (data_dot, _) = primals, tangents
    state, fit = _depend_on_data(step, gauge, data, solved)
    hint = solved[2]
    unflatten = ravel_pytree(state)[1]

    _, along_state = jax.linearize(lambda moved: step(moved, data, hint)[:2], state)
    _, (forcing, fit_dot) = jax.jvp(
        lambda moved: step(state, moved, hint)[:2], (data,), (data_dot,)
    )

    def operator(direction: Array) -> Array:
        image = direction - ravel_pytree(along_state(unflatten(direction))[0])[0]
        if gauge is None:
            return image
        return image + ravel_pytree(gauge(state, unflatten(direction)))[0]

    state_dot = unflatten(
        lax.custom_linear_solve(operator, ravel_pytree(forcing)[0], solve_linear, solve_linear)
    )
    return (state, fit), (state_dot, jax.tree.map(jnp.add, fit_dot, along_state(state_dot)[1]))


def fixed_point(
    step: Step,
    start: Any,
    data: Any,
    *,
    tol: ArrayLike | None,
    max_iter: ArrayLike,
    hint: Any = None,
    gauge: Gauge | None = None,
) -> Solution:
    """Iterate `step(state, data, hint)` until its `change` is at most `tol`.

    Derivatives with respect to `data` come from the implicit function theorem, in either mode,
    so no iterate is stored. `step` must close over no traced value, and `fit` hold only floats.

    Where fixed points are not isolated, as when any rotation of one is another,
    `gauge(state, direction)` gives the part of a direction that only moves among them. It makes
    the implicit system regular. What the caller derives from `fit` must not depend on that part.
    """
    step = jax.jit(step)  # One trace then serves the shapes, the loop and the derivative.
    dtype = ravel_pytree(start)[0].dtype
    default_tol = 1e-10 if dtype == jnp.float64 else 1e-6
    limit = jnp.asarray(default_tol if tol is None else tol, dtype)
    state, search = _iterate(step, *lax.stop_gradient((start, data, hint, limit, max_iter)))
    last = search.accepted
    _, fit = _depend_on_data(step, gauge, data, (state, last.fit, last.hint))
    return Solution(fit, search.iterations, last.change <= limit, search.diverged)


def rotation_gauge(basis: Array, direction: Array) -> Array:
    """The part of `direction` that rotates the rows of a (K, L) `basis` among themselves."""
    overlap = matmul(direction, basis.T)
    norms = jnp.sum(basis**2, axis=1)
    return matmul(divide_or_zero(overlap - overlap.T, norms[:, None] + norms[None, :]), basis)
