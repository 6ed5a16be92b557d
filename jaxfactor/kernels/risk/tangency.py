"""The portfolio of the best Sharpe ratio within bounds, by a search along the frontier."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul
from jaxfactor.kernels.risk.bounded import Face, Problem, checked, find_face, unbounded_dual

_MOST_STEPS = 40


def _tangent_on_face(problem: Problem, face: Face, means: Array) -> tuple[Array, Array]:
    """The weights of the best Sharpe ratio there, and their variance over their mean, or zero."""
    safest = problem.on_face(face, jnp.zeros_like(means))
    appetite = divide_or_zero(problem.variance(safest), matmul(means, safest))
    return safest + appetite * problem.on_face(face, means, is_shift=True), appetite


class _Bracket(NamedTuple):
    appetite: Array
    low: Array
    high: Array
    dual: Array
    face: Face
    is_done: Array
    steps: Array


def best_sharpe(problem: Problem, means: Float[Array, " N"]) -> Float[Array, " N"]:
    """The point of the frontier whose appetite for the mean is its variance over its mean."""
    means = divide_or_zero(means, lax.stop_gradient(jnp.max(jnp.abs(means))))
    fixed, fixed_means = lax.stop_gradient((problem, means))

    def advance(last: _Bracket) -> _Bracket:
        gains = last.appetite * fixed_means
        face, dual, is_found = find_face(fixed, gains, last.dual)
        weights = fixed.on_face(face, gains)
        excess = matmul(gains, weights) / fixed.variance(weights) - 1
        low = jnp.where(excess < 0, last.appetite, last.low)
        high = jnp.where(excess < 0, last.high, last.appetite)
        _, guess = _tangent_on_face(fixed, face, fixed_means)
        middle = jnp.where(jnp.isinf(high), 4 * low, (low + high) / 2)
        appetite = jnp.where((guess > low) & (guess < high), guess, middle)
        is_done = is_found & (jnp.abs(excess) < epsilon(gains) ** 0.6)
        return _Bracket(appetite, low, high, dual, face, is_done, last.steps + 1)

    zeros, one = jnp.zeros_like(fixed_means), jnp.ones((), means.dtype)
    dual = unbounded_dual(fixed, zeros)
    blank = Face(zeros, None, zeros > 0, jnp.zeros_like(dual))
    first = _Bracket(dual[0], 0 * one, jnp.inf * one, dual, blank, jnp.bool_(False), jnp.int32(0))
    last = lax.while_loop(lambda x: ~x.is_done & (x.steps < _MOST_STEPS), advance, first)
    return checked(problem, _tangent_on_face(problem, last.face, means)[0], last.is_done)
