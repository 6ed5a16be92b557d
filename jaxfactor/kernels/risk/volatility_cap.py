"""The best weights within a cap on volatility, by a search along the frontier.

The cap's multiplier adds to the risk aversion. That scales the means and the costs alike, by an
appetite from zero to one. On each face the weights are linear in it, and the variance quadratic.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.kernels.risk.bounded import Face, Problem, checked, find_face, unbounded_dual

_MOST_STEPS = 60


class Aim(NamedTuple):
    """What the weights aim at, in the problem's units.

    Attributes:
        tracking: The gains that make them follow the benchmark.
        means: The gains from the means.
        benchmark: The weights against which risk is measured.
        most_variance: The cap.
    """

    tracking: Float[Array, " N"]
    means: Float[Array, " N"]
    benchmark: Float[Array, " N"]
    most_variance: Float[Array, ""]

    def at(self, problem: Problem, appetite: Array) -> tuple[Problem, Array]:
        """The problem and its gains, for some appetite."""
        cost = None if problem.cost is None else appetite * problem.cost
        return problem._replace(cost=cost), self.tracking + appetite * self.means


class _Line(NamedTuple):
    """The weights on a face, and how far their variance and their appetite are from the cap's."""

    weights: Float[Array, " N"]
    slope: Float[Array, " N"]
    excess: Array
    step: Array


def _line(
    problem: Problem, aim: Aim, times: Callable[[Array], Array], face: Face, appetite: Array
) -> _Line:
    scaled, gains = aim.at(problem, appetite)
    weights, slope = scaled.on_face(face, gains), problem.on_face(face, aim.means, is_shift=True)
    active = weights - aim.benchmark
    room, rise = aim.most_variance - matmul(active, times(active)), matmul(slope, times(active))
    step = divide_or_zero(room, rise + sqrt_or_zero(rise**2 + room * matmul(slope, times(slope))))
    return _Line(weights, slope, -room / aim.most_variance, step)


class _Bracket(NamedTuple):
    appetite: Array  # The one that was tried last.
    following: Array
    low: Array
    high: Array
    dual: Array
    face: Face
    is_found: Array
    is_open: Array
    steps: Array


def capped_weights(problem: Problem, aim: Aim, times: Callable[[Array], Array]) -> Array:
    """The weights, or NaN if none meet the terms. `times` multiplies by the covariance."""
    fixed, fixed_aim = lax.stop_gradient((problem, aim))
    tol = epsilon(aim.means) ** 0.6

    def advance(last: _Bracket) -> _Bracket:
        appetite = last.following
        face, dual, is_solved = find_face(*fixed_aim.at(fixed, appetite), last.dual)
        *_, excess, step = lax.stop_gradient(_line(fixed, fixed_aim, times, face, appetite))
        low = jnp.where(excess < 0, appetite, last.low)
        high = jnp.where(excess < 0, last.high, appetite)
        middle = jnp.where(low > 0, jnp.sqrt(low * high), high / 16)
        guess = appetite + step
        is_inside = (low < guess) & (guess < high) & (last.steps % 4 < 3)
        following = jnp.where(is_inside, guess, jnp.where(jnp.isinf(high), 1, middle))
        is_found = is_solved & ((jnp.abs(excess) < tol) | ((appetite == 1) & (excess < 0)))
        is_open = is_solved & ~is_found & (high > 0) & (last.steps < _MOST_STEPS)
        following = jnp.minimum(following, 1)
        return _Bracket(
            appetite, following, low, high, dual, face, is_found, is_open, last.steps + 1
        )

    zero, no = jnp.zeros((), aim.means.dtype), jnp.bool_(False)
    dual = unbounded_dual(fixed, fixed_aim.tracking)
    shapes = jax.eval_shape(find_face, fixed, fixed_aim.means, dual)[0]
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    first = _Bracket(zero, zero, zero, zero + jnp.inf, dual, blank, no, ~no, jnp.int32(0))
    last = lax.stop_gradient(lax.while_loop(lambda last: last.is_open, advance, first))
    line = _line(problem, aim, times, last.face, last.appetite)
    # The last step is next to nothing, but gives the derivative of keeping to the cap.
    is_capped = (line.excess > -tol) & (jnp.abs(line.step) < tol**0.5 * last.appetite)
    weights = line.weights + jnp.where(is_capped, line.step, 0) * line.slope
    return checked(problem, weights, last.is_found)
