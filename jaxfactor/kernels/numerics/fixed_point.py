"""The one iteration driver: safeguarded Anderson acceleration, differentiated implicitly."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxfactor.kernels.numerics import anderson
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul
from jaxfactor.kernels.numerics.linear_solve import solve_linear
from jaxfactor.kernels.numerics.subspace import Settled, Subspace
from jaxfactor.kernels.runtime.batching import in_any_lane
from jaxfactor.kernels.runtime.solving import in_turn, move_of, solved


class Update(NamedTuple):
    """What one step of an algorithm reports.

    Attributes:
        state: The next state: a pytree of floats of order one, free of the data's units.
        fit: Whatever the caller needs at the solution, computed from the state stepped from.
        change: How far that state is from a fixed point, beyond round-off.
        loss: What the plain iteration lowers, at that state. An extrapolation must lower it too.
        roundoff: The error in `loss`.
        hint: The eigenvectors from which the next step starts, if the steps need any.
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


_PATIENCE = 300  # Extrapolation can wander for nearly this long, and still beat plain steps.
_LEAST_STALL = 200  # A lower `max_iter` is a user's wish to stop early, and no sign of a collapse.

Step = Callable[[Any, Any, Any], Update]
Gauge = Callable[[Any, Any], Any]
Proof = Callable[[Any, Any, Subspace], Array]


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
    goes_on: Array  # Under `vmap`, a lane that has ended accepts no more steps.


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
    blank: Update,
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
        accept = first | (search.goes_on & finite & ~(search.extrapolated & worse))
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
        diverged = (~finite & ~search.extrapolated) | (collapsing >= dwell)
        diverged = jnp.where(search.goes_on, diverged, search.diverged)
        iterations = search.iterations + search.goes_on.astype(jnp.int32)
        return _Search(
            trial=image + correction,
            extrapolated=remember,
            state=state,
            image=image,
            accepted=accepted,
            history=history,
            stride=stride,
            iterations=iterations,
            diverged=diverged,
            least_change=least_change,
            idle=idle,
            collapsing=collapsing,
            goes_on=(iterations < max_iter) & ~diverged & (accepted.change > tol),
        )

    history = anderson.no_history(flat)
    no, stride, count = jnp.bool_(False), jnp.ones((), flat.dtype), jnp.int32(0)
    blank, tallies = blank._replace(hint=hint), (count, no, stride, count, count, ~no)
    first = _Search(flat, no, flat, flat, blank, history, stride, *tallies)
    search = lax.while_loop(lambda search: in_any_lane(search.goes_on), advance, first)
    return _End(unflatten(search.state), search.accepted, search.iterations, search.diverged)


def until_proven(attempt: Callable[[Array], tuple[Any, Array]]) -> tuple[Any, Array]:
    """Make a quick attempt, and then an exact one if the first does not prove its result.

    Also gives which it was. It is a loop, so that the attempt is compiled once.
    """
    attempt, no = jax.jit(attempt), jnp.bool_(False)

    def again(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        result, is_proven = attempt(state[1] > 0)
        return result, state[1] + 1, is_proven | (state[1] > 0)

    first = _blank(jax.eval_shape(attempt, no)[0]), jnp.int32(0), no
    result, attempts, _ = lax.while_loop(lambda state: ~state[2], again, first)
    return result, attempts > 1


def _attempts(
    iterate: Any,
    safeguard: Safeguard | None,
    proof: Proof | None,
    blank: _End,
    start: Any,
    data: Any,
    hint: Any,
    tol: Array,
    max_iter: Any,
) -> tuple[_End, Array]:
    """The iteration, again with exact eigenvectors or a safeguard if it needs either.

    Also gives whether the safeguard is on. It is a loop, so that the iteration is compiled once.
    Under `vmap`, a lane that needs neither only repeats its last attempt.
    """

    def attempt(earlier: tuple[Any, ...]) -> tuple[Any, ...]:
        _, is_exact, is_on, spent, _ = earlier
        first = hint if proof is None else hint._replace(is_exact=is_exact)
        given, unproven, failed, guard = data, no, no, dict[str, Any]()
        if safeguard is not None:
            given, guard = safeguard.applied(data, is_on), {"dwell": safeguard.dwell}
            guard["is_collapsing"] = lambda fit: ~is_on & safeguard.is_collapsing(fit, data)
        end = iterate(start, given, first, tol, max_iter, **guard)
        if proof is not None:
            unproven = ~is_exact & ~proof(end.last.fit, given, end.last.hint)
        if safeguard is not None:
            stalled = ~(end.last.change <= tol) & (max_iter >= _LEAST_STALL)
            stalled &= ~jnp.asarray(safeguard.excuses_stall(end.last.fit))
            failed = end.diverged | stalled | safeguard.has_collapsed(end.last.fit, data)
            failed &= ~is_on & ~unproven
        spent += jnp.where(failed, end.iterations, 0)
        return in_any_lane(unproven | failed), is_exact | unproven, is_on | failed, spent, end

    no = jnp.bool_(False)
    if safeguard is None and proof is None:
        return iterate(start, data, hint, tol, max_iter), no
    first = ~no, no, no, jnp.int32(0), _blank(blank)
    _, _, is_on, spent, end = lax.while_loop(lambda state: state[0], attempt, first)
    return end._replace(iterations=spent + end.iterations), is_on


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _as_fixed_point(step: Step, gauge: Gauge | None, data: Any, solution: Any) -> Any:
    """A state, its fit and its hint, with the derivatives that being a fixed point implies."""
    return solution


@partial(_as_fixed_point.defjvp, symbolic_zeros=True)
def _implicit_jvp(step: Step, gauge: Gauge | None, primals: Any, tangents: Any) -> Any:
    data, (state, fit, hint) = primals[0], _as_fixed_point(step, gauge, *primals)
    # Any eigenvectors join the state, so that one linear system gives the moves of both.
    unknown = state, None if hint is None else hint.block
    unflatten = ravel_pytree(unknown)[1]

    def advance(unknown: Any, data: Any) -> Any:
        settled = None if hint is None else Settled(*hint)._replace(block=unknown[1])
        update = step(unknown[0], data, settled)
        values, block = (None, None) if hint is None else update.hint.pairs
        return (update.state, block), (update.fit, values)

    _, along_state = jax.linearize(partial(advance, data=data), unknown)
    forcing, direct = move_of(partial(advance, unknown), (data,), tangents[:1])

    def operator(flat: Array) -> Array:
        direction = unflatten(flat)
        image, block = jax.tree.map(jnp.subtract, direction, along_state(direction)[0])
        if gauge is not None:
            image = jax.tree.map(jnp.add, image, gauge(state, direction[0]))
        return ravel_pytree((image, block))[0]

    moves = unflatten(
        lax.custom_linear_solve(operator, ravel_pytree(forcing)[0], solve_linear, solve_linear)
    )
    fit_dot, values_dot = jax.tree.map(jnp.add, direct, along_state(moves)[1])
    hint_dot = None if hint is None else tangents[1][2]._replace(values=values_dot, block=moves[1])
    return (state, fit, hint), (moves[0], fit_dot, hint_dot)


def fixed_point(
    step: Step,
    start: Any,
    data: Any,
    *,
    tol: ArrayLike | None,
    max_iter: ArrayLike,
    hint: Subspace | None = None,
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

    Steps that follow eigenvectors from a `hint` trust them. `proof(fit, data, hint)` then checks
    the last step's, and if that fails, the iteration is repeated with a full `eigh` in each step.

    Where the loss is no true objective, extrapolation `can_circle`. After many steps without
    progress, only plain ones are then taken.
    """
    step = jax.jit(step)  # One trace then serves the shapes, the loop and the derivative.
    dtype = ravel_pytree(start)[0].dtype
    default_tol = 1e-10 if dtype == jnp.float64 else 1e-6
    limit = jnp.asarray(default_tol if tol is None else tol, dtype)

    def solve(start: Any, data: Any, hint: Any, *limits: Any) -> tuple[_End, Array]:
        shapes = jax.eval_shape(step, start, data, hint)._replace(state=None)
        blank = _End(start, shapes, jnp.int32(0), jnp.bool_(False))
        iterate = partial(_iterate, step, can_circle, _blank(shapes))
        return _attempts(iterate, safeguard, proof, blank, start, data, hint, *limits)

    end, is_on = solved(
        solve if hint is None else in_turn(solve), start, data, hint, limit, max_iter
    )
    if safeguard is not None:
        data = safeguard.applied(data, is_on)
    _, fit, _ = _as_fixed_point(step, gauge, data, (end.state, end.last.fit, end.last.hint))
    safeguarded = None if safeguard is None else is_on
    return Solution(fit, end.iterations, end.last.change <= limit, end.diverged, safeguarded)


def at_least(strength: float) -> Callable[[tuple, Array], tuple]:
    """A remedy that raises the data's last item, such as a ridge, to at least this strength."""

    def applied(data: tuple, is_on: Array) -> tuple:
        *others, given = data
        return *others, jnp.where(is_on & (given < strength), strength, given)

    return applied


def rotation_gauge(basis: Array, direction: Array) -> Array:
    """The part of `direction` that rotates the rows of a (K, L) `basis` among themselves."""
    overlap = matmul(direction, basis.T)
    norms = jnp.sum(basis**2, axis=1)
    return matmul(divide_or_zero(overlap - overlap.T, norms[:, None] + norms[None, :]), basis)
