"""Mean-variance weights within bounds, by Newton's method on a dual of k + 1 unknowns.

With covariance `B @ B.T + diag(d)`, the weights that minimise `variance / 2 - gains @ w` are
`clip((gains + level - B @ z) / d)`, where z is `B.T @ w` and the level makes them sum to one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul

_MOST_STEPS = 200
_BISECTIONS = 40


class Problem(NamedTuple):
    """A problem in units of the mean variance. An asset that cannot be held has bounds of zero."""

    loadings: Float[Array, "K N"]
    residual: Float[Array, " N"]
    lower: Float[Array, " N"]
    upper: Float[Array, " N"]

    @property
    def design(self) -> Float[Array, "P N"]:
        """What the dual's unknowns, the level and -z, multiply."""
        return jnp.concatenate([jnp.ones_like(self.residual)[None], self.loadings])

    def variance(self, weights: Array) -> Array:
        """The variance of a portfolio."""
        return jnp.sum(matmul(self.loadings, weights) ** 2) + matmul(self.residual, weights**2)

    def unclipped(self, dual: Array, gains: Array) -> Array:
        """The weights that the dual asks for."""
        return (gains + matmul(dual, self.design)) / self.residual

    def sides(self, dual: Array, gains: Array) -> Array:
        """-1 at the lower bound, 1 at the upper, and 0 between."""
        weights = self.unclipped(dual, gains)
        return jnp.where(weights <= self.lower, -1, jnp.where(weights >= self.upper, 1, 0))

    def slope(self, dual: Array, weights: Array, budget: float = 1) -> Array:
        """The gradient of the concave dual."""
        return (-dual).at[0].set(budget) - matmul(self.design, weights)

    def newton(self, is_free: Array, slope: Array) -> Array:
        """The step to the dual's peak, were the same weights to stay free."""
        scaled = jnp.where(is_free[None, :], self.design / self.residual[None, :], 0)
        # With no weight free the dual is linear in the level, so any curvature gives a direction.
        ridge = (
            jnp.ones_like(slope).at[0].set(jnp.where(jnp.any(is_free), 0, 1).astype(slope.dtype))
        )
        root = jnp.linalg.cholesky(matmul(scaled, self.design.T) + jnp.diag(ridge))
        return cho_solve((root, True), slope)

    def on_face(self, sides: Array, gains: Array, is_shift: bool = False) -> Array:
        """The exact weights with some held at their bounds, or their change with the gains."""
        held = jnp.where(sides < 0, self.lower, jnp.where(sides > 0, self.upper, 0))
        weights = jnp.where(sides == 0, gains / self.residual, 0 if is_shift else held)
        dual = jnp.zeros(len(self.design), weights.dtype)
        for _ in range(2):  # The second step removes the round-off of the first.
            step = self.newton(sides == 0, self.slope(dual, weights, 0 if is_shift else 1))
            dual += step
            weights += jnp.where(sides == 0, matmul(step, self.design) / self.residual, 0)
        return weights


def _solve_dual(problem: Problem, gains: Array, start: Array) -> tuple[Array, Array]:
    """The dual's peak, and whether it was found."""
    eps = epsilon(gains)

    def weights_at(dual: Array) -> Array:
        return jnp.clip(problem.unclipped(dual, gains), problem.lower, problem.upper)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        dual, _, steps = state
        sides, weights = problem.sides(dual, gains), weights_at(dual)
        slope = problem.slope(dual, weights)
        step = problem.newton(sides == 0, slope)
        is_exact = jnp.all(problem.sides(dual + step, gains) == sides) & jnp.any(sides == 0)
        is_flat = jnp.max(jnp.abs(slope)) <= 16 * eps**0.8 * jnp.sum(jnp.abs(weights))

        def rise(length: Array) -> Array:
            moved = dual + length * step
            return matmul(step, problem.slope(moved, weights_at(moved)))

        def narrow(search: tuple[Array, ...]) -> tuple[Array, ...]:
            length, low, high, count = search
            is_short = rise(length) > 0
            low, high = jnp.where(is_short, length, low), jnp.where(is_short, high, length)
            return jnp.where(jnp.isinf(high), 4 * low, (low + high) / 2), low, high, count + 1

        def is_rough(search: tuple[Array, ...]) -> Array:
            length, *_, count = search
            return (jnp.abs(rise(length)) > 0.1 * matmul(step, slope)) & (count < _BISECTIONS)

        is_done, one = is_exact | is_flat, jnp.ones((), dual.dtype)
        first: tuple[Array, ...] = one, 0 * one, jnp.inf * one, jnp.where(is_done, _BISECTIONS, 0)
        length = lax.while_loop(is_rough, narrow, first)[0]
        return dual + jnp.where(is_flat, 0, length) * step, is_done, steps + 1

    first = start, jnp.bool_(False), jnp.int32(0)
    dual, is_done, _ = lax.while_loop(lambda x: ~x[1] & (x[2] < _MOST_STEPS), advance, first)
    return dual, is_done


def _unbounded_dual(problem: Problem) -> Array:
    zero = jnp.zeros(len(problem.design), problem.residual.dtype)
    return problem.newton(problem.lower < problem.upper, zero.at[0].set(1))


def _checked(problem: Problem, weights: Array, is_found: Array) -> Array:
    weights = weights + lax.stop_gradient(jnp.clip(weights, problem.lower, problem.upper) - weights)
    is_invested = jnp.abs(jnp.sum(weights) - 1) <= epsilon(weights) ** 0.5 * jnp.sum(
        jnp.abs(weights)
    )
    return jnp.where(
        is_found & is_invested & jnp.all(problem.lower <= problem.upper), weights, jnp.nan
    )


def least_variance(problem: Problem) -> Float[Array, " N"]:
    """The weights, or NaN if no portfolio meets the bounds."""
    fixed, no_gains = lax.stop_gradient(problem), jnp.zeros_like(problem.residual)
    dual, is_found = _solve_dual(fixed, no_gains, _unbounded_dual(fixed))
    return _checked(problem, problem.on_face(fixed.sides(dual, no_gains), no_gains), is_found)


def _tangent_on_face(problem: Problem, sides: Array, means: Array) -> tuple[Array, Array]:
    """The weights of the best Sharpe ratio there, and their variance over their mean, or zero."""
    safest = problem.on_face(sides, jnp.zeros_like(means))
    appetite = divide_or_zero(problem.variance(safest), matmul(means, safest))
    return safest + appetite * problem.on_face(sides, means, is_shift=True), appetite


class _Bracket(NamedTuple):
    appetite: Array
    low: Array
    high: Array
    dual: Array
    sides: Array
    is_done: Array
    steps: Array


def best_sharpe(problem: Problem, means: Float[Array, " N"]) -> Float[Array, " N"]:
    """The point of the frontier whose appetite for the mean is its variance over its mean."""
    means = divide_or_zero(means, lax.stop_gradient(jnp.max(jnp.abs(means))))
    fixed, fixed_means = lax.stop_gradient((problem, means))

    def advance(last: _Bracket) -> _Bracket:
        gains = last.appetite * fixed_means
        dual, is_found = _solve_dual(fixed, gains, last.dual)
        sides = fixed.sides(dual, gains)
        weights = fixed.on_face(sides, gains)
        excess = matmul(gains, weights) / fixed.variance(weights) - 1
        low = jnp.where(excess < 0, last.appetite, last.low)
        high = jnp.where(excess < 0, last.high, last.appetite)
        _, guess = _tangent_on_face(fixed, sides, fixed_means)
        middle = jnp.where(jnp.isinf(high), 4 * low, (low + high) / 2)
        appetite = jnp.where((guess > low) & (guess < high), guess, middle)
        is_done = is_found & (jnp.abs(excess) < epsilon(gains) ** 0.6)
        return _Bracket(appetite, low, high, dual, sides, is_done, last.steps + 1)

    dual, one = _unbounded_dual(fixed), jnp.ones((), means.dtype)
    sides = fixed.sides(dual, 0 * fixed_means)
    first = _Bracket(dual[0], 0 * one, jnp.inf * one, dual, sides, jnp.bool_(False), jnp.int32(0))
    last = lax.while_loop(lambda x: ~x.is_done & (x.steps < _BISECTIONS), advance, first)
    return _checked(problem, _tangent_on_face(problem, last.sides, means)[0], last.is_done)
