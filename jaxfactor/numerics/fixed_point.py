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
    safeguarded: Array | None = None


class Safeguard(NamedTuple):
    """A remedy with which to start again, if the plain iteration fails.

    Attributes:
        applied: The data, from the plain data and whether the remedy is on.
        is_collapsing: A cheap test of a `fit` and the data, made after each step.
        has_collapsed: A test of the same arguments, made once at the end.
        dwell: The steps in a row for which `is_collapsing` must hold, if a fit can come back.
        excuses_stall: Whether a `fit` that did not converge is to be reported as it is.
    """

    applied: Callable[[Any, Array], Any]
    is_collapsing: Callable[[Any, Any], Array]
    has_collapsed: Callable[[Any, Any], Array]
    dwell: int = 1
    excuses_stall: Callable[[Any], Any] = lambda _: False


class Proof(NamedTuple):
    """For steps that trust their `hint`, so that only the last one need be checked.

    Attributes:
        holds: Tests, from the last `fit`, the data and the last hint, that the trust was deserved.
        careful: The first hint, from the plain one and whether every step must do without trust.
    """

    holds: Callable[[Any, Any, Any], Array]
    careful: Callable[[Any, Array], Any]


_PATIENCE = 300  # Extrapolation can wander for nearly this long, and still beat plain steps.
_LEAST_STALL = 200  # A lower `max_iter` is a user's wish to stop early, and no sign of a collapse.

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
    least_change: Array
    idle: Array  # Steps since the change last halved.
    collapsing: Array  # Steps in a row.


class _End(NamedTuple):
    state: Any
    last: Update
    iterations: Array
    diverged: Array


def _blank(shapes: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)


def _iterate(
    step: Step,
    can_circle: bool,
    start: Any,
    data: Any,
    hint: Any,
    tol: Array,
    max_iter: ArrayLike,
    is_collapsing: Callable[[Any], Any] = lambda _: False,
    dwell: int = 1,
) -> _End:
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
        remember, least_change, idle = accept & ~first, search.least_change, search.idle
        if can_circle:
            advances = (idle < _PATIENCE) & (first | (accepted.change < least_change / 2))
            least_change = jnp.where(advances, accepted.change, least_change)
            idle = jnp.where(advances, 0, idle + 1)
            remember &= idle < _PATIENCE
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
        collapsing = jnp.where(is_collapsing(accepted.fit), search.collapsing + 1, 0)
        return _Search(
            trial=image + correction,
            extrapolated=remember,
            state=state,
            image=image,
            accepted=accepted,
            history=history,
            stride=stride,
            iterations=search.iterations + 1,
            diverged=(~finite & ~search.extrapolated) | (collapsing >= dwell),
            least_change=least_change,
            idle=idle,
            collapsing=collapsing,
        )

    def unfinished(search: _Search) -> Array:
        hopeful = (search.iterations < max_iter) & ~search.diverged
        return (search.iterations == 0) | (hopeful & (search.accepted.change > tol))

    blank = _blank(jax.eval_shape(step, start, data, hint)._replace(state=None))
    history = anderson.no_history(flat)
    no, stride, count = jnp.bool_(False), jnp.ones((), flat.dtype), jnp.int32(0)
    blank, tallies = blank._replace(hint=hint), (count, no, stride, count, count)
    first = _Search(flat, no, flat, flat, blank, history, stride, *tallies)
    search = lax.while_loop(unfinished, advance, first)
    return _End(unflatten(search.state), search.accepted, search.iterations, search.diverged)


def until_proven(attempt: Callable[[Array], tuple[Any, Array]]) -> tuple[Any, Array]:
    """The result of `attempt(False)` if it says that it is proved, or else of `attempt(True)`.

    Also gives which it was. It is a loop, so that the attempt is compiled once.
    """
    attempt, no = jax.jit(attempt), jnp.bool_(False)

    def again(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        result, is_proven = attempt(state[1] > 0)
        return result, state[1] + 1, is_proven | (state[1] > 0)

    first = _blank(jax.eval_shape(attempt, no)[0]), jnp.int32(0), no
    result, attempts, _ = lax.while_loop(lambda state: ~state[2], again, first)
    return result, attempts > 1


def _with_proof(iterate: Any, proof: Proof, start: Any, data: Any, hint: Any, *rest: Any) -> _End:
    def attempt(is_careful: Array) -> tuple[_End, Array]:
        end = iterate(start, data, proof.careful(hint, is_careful), *rest)
        return end, proof.holds(end.last.fit, data, end.last.hint)

    return until_proven(attempt)[0]


def _with_safeguard(
    iterate: Any,
    safeguard: Safeguard,
    shapes: Update,
    start: Any,
    data: Any,
    hint: Any,
    tol: Array,
    max_iter: Any,
) -> tuple[_End, Array]:
    """A loop of one or two attempts, so that the iteration is compiled once."""

    def attempt(earlier: tuple[Array, Array, _End]) -> tuple[Array, Array, _End]:
        attempts, _, spent = earlier
        is_on = attempts > 0

        def is_collapsing(fit: Any) -> Array:
            return ~is_on & safeguard.is_collapsing(fit, data)

        given = safeguard.applied(data, is_on)
        end = iterate(start, given, hint, tol, max_iter, is_collapsing, safeguard.dwell)
        stalled = ~(end.last.change <= tol) & (max_iter >= _LEAST_STALL)
        stalled &= ~jnp.asarray(safeguard.excuses_stall(end.last.fit))
        failed = end.diverged | stalled | safeguard.has_collapsed(end.last.fit, data)
        return (
            attempts + 1,
            failed & ~is_on,
            end._replace(iterations=spent.iterations + end.iterations),
        )

    blank = _blank(_End(start, shapes, jnp.int32(0), jnp.bool_(False)))
    attempts, _, end = lax.while_loop(
        lambda state: state[1], attempt, (jnp.int32(0), jnp.bool_(True), blank)
    )
    return end, attempts > 1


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
    safeguard: Safeguard | None = None,
    proof: Proof | None = None,
    can_circle: bool = False,
) -> Solution:
    """Iterate `step(state, data, hint)` until its `change` is at most `tol`.

    Derivatives with respect to `data` come from the implicit function theorem, in either mode,
    so no iterate is stored. `step` must close over no traced value, and `fit` hold only floats.

    Where fixed points are not isolated, as when any rotation of one is another,
    `gauge(state, direction)` gives the part of a direction that only moves among them. It makes
    the implicit system regular. What the caller derives from `fit` must not depend on that part.

    Where the loss is no true objective, extrapolation `can_circle`. After many steps without
    progress, only plain ones are then taken.
    """
    step = jax.jit(step)  # One trace then serves the shapes, the loop and the derivative.
    dtype = ravel_pytree(start)[0].dtype
    default_tol = 1e-10 if dtype == jnp.float64 else 1e-6
    limit = jnp.asarray(default_tol if tol is None else tol, dtype)
    iterate, safeguarded = partial(_iterate, step, can_circle), None
    if proof is not None:
        iterate = partial(_with_proof, iterate, proof)
    fixed = lax.stop_gradient((start, data, hint, limit, max_iter))
    if safeguard is None:
        end = iterate(*fixed)
    else:
        shapes = jax.eval_shape(step, *fixed[:3])._replace(state=None)
        end, safeguarded = _with_safeguard(iterate, safeguard, shapes, *fixed)
        data = safeguard.applied(data, safeguarded)
    _, fit = _depend_on_data(step, gauge, data, (end.state, end.last.fit, end.last.hint))
    return Solution(fit, end.iterations, end.last.change <= limit, end.diverged, safeguarded)


def at_least(strength: float) -> Callable[[tuple, Array], tuple]:
    """A `Safeguard.applied` for data whose last item is the remedy's strength."""

    def applied(data: tuple, is_on: Array) -> tuple:
        *others, given = data
        return *others, jnp.where(is_on & (given < strength), strength, given)

    return applied


def rotation_gauge(basis: Array, direction: Array) -> Array:
    """The part of `direction` that rotates the rows of a (K, L) `basis` among themselves."""
    overlap = matmul(direction, basis.T)
    norms = jnp.sum(basis**2, axis=1)
    return matmul(divide_or_zero(overlap - overlap.T, norms[:, None] + norms[None, :]), basis)
