"""Mean-variance weights within bounds and limits, by Newton's method on a small dual.

With covariance `B @ B.T + diag(d)`, the weights that minimise
`variance / 2 - gains @ w + cost @ abs(w - previous)` are

    clip(previous + soft((gains + y @ rows + B @ z) / d - previous, cost / d), lower, upper)

where `soft` shrinks toward zero, z is `-B.T @ w`, and y has a multiplier for each limited row. The
dual in y and z is concave and piecewise quadratic. Once its peak says which bounds and limits hold,
the weights are linear in the data, and that gives their derivatives.

A cap on turnover or on leverage is one more row, whose entries are the signs of the trades or of
the weights. Its multiplier adds to the cost, or is a second cost that is measured from zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Bool, Float

from jaxfactor.kernels.numerics.dense import diagonal, epsilon, matmul

_MOST_STEPS = 1000
_MOST_TRIALS = 60  # Of lengths for one step.
_DAMPING = 1e-3  # Of the slope. Where the dual is flat, a longer step would cost its digits.
_RIDGE = 64  # In units of round-off. Rows may be redundant, as sectors and the budget are.


class Face(NamedTuple):
    """Which constraints hold.

    Attributes:
        sides: For each asset, -1 at its lower bound, 1 at its upper, and 0 between.
        turns: With costs, the signs of each asset's weight and of its trade.
        is_free: The assets that neither a bound nor a cost holds in place.
        signs: For each unknown of the dual, 1 at its lower limit, -1 at its upper, and 0 between.
    """

    sides: Float[Array, " N"]
    turns: Float[Array, "2 N"] | None
    is_free: Bool[Array, " N"]
    signs: Float[Array, " P"]


class _Response(NamedTuple):
    """The best weights for some value of the dual, as in `Face`."""

    weights: Float[Array, " N"]
    is_free: Bool[Array, " N"]
    turns: Float[Array, "2 N"] | None


class Problem(NamedTuple):
    """A problem in units of the mean variance. An asset that cannot be held has bounds of zero.

    Attributes:
        design: The limited rows, of which the first is the budget's, and then the loadings.
        least: The lower limit of each row. It is zero for the loadings.
        most: The upper limit, likewise.
        is_factor: One for the rows that are loadings, and zero for the others.
        residual: The residual variances.
        lower: The least weights.
        upper: The largest weights.
        previous: The weights held now, if trading has a cost.
        cost: That cost, for each asset.
        has_ranges: Which rows may lie between their limits, or None if only the budget is limited.
        caps: If given, marks the rows of leverage and of turnover, which are zero in `design`.
    """

    design: Float[Array, "P N"]
    least: Float[Array, " P"]
    most: Float[Array, " P"]
    is_factor: Float[Array, " P"]
    residual: Float[Array, " N"]
    lower: Float[Array, " N"]
    upper: Float[Array, " N"]
    previous: Float[Array, " N"] | None = None
    cost: Float[Array, " N"] | None = None
    has_ranges: Bool[Array, " P"] | None = None
    caps: Float[Array, "2 P"] | None = None

    def variance(self, weights: Array) -> Array:
        """The variance of a portfolio."""
        common = matmul(self.is_factor, matmul(self.design, weights) ** 2)
        return common + matmul(self.residual, weights**2)

    def respond(self, pull: Array, dual: Array) -> _Response:
        """The best weights for a `pull`, which is the gains plus what the dual adds."""
        wanted, is_free, previous = pull / self.residual, jnp.bool_(True), self.previous
        if previous is not None and self.cost is not None:
            fee, toll = (0, 0) if self.caps is None else -matmul(self.caps, dual)
            fee, band = fee / self.residual, (self.cost + toll) / self.residual
            # A weight stays where it is within one band, and at zero within another.
            side = jnp.where(previous < 0, -1, 1).astype(pull.dtype)
            trade, size = wanted - previous - side * fee, wanted + side * band
            stays, is_out = jnp.abs(trade) < band, jnp.abs(size) < fee
            wanted -= jnp.clip(trade, -band, band) + jnp.clip(size, -fee, fee)
            wanted = jnp.where(stays, previous, jnp.where(is_out, 0, wanted))
            is_free = ~stays & ~is_out
        is_free &= (self.lower < wanted) & (wanted < self.upper)
        weights, turns = jnp.clip(wanted, self.lower, self.upper), None
        if previous is not None:
            held = jnp.stack([weights, weights - previous])
            turns = jnp.sign(jnp.where(is_free[None, :], jnp.stack([size, trade]), held))
        return _Response(weights, is_free, turns)

    def sizes(self, weights: Array) -> Float[Array, "2 N"]:
        """Each asset's part in the leverage and in the turnover."""
        assert self.previous is not None
        return jnp.abs(jnp.stack([weights, weights - self.previous]))

    def levels(self, weights: Array) -> Float[Array, " P"]:
        """The value of each row."""
        levels = matmul(self.design, weights)
        if self.caps is None:
            return levels
        return levels + matmul(jnp.sum(self.sizes(weights), axis=1), self.caps)

    def along(self, turns: Array | None) -> "Problem":
        """The problem whose caps are plain rows, which is this one while these signs hold."""
        if self.caps is None or turns is None or self.previous is None:
            return self
        most = self.most + self.caps[1] * matmul(turns[1], self.previous)
        return self._replace(design=self.design + matmul(self.caps.T, turns), most=most, caps=None)

    def targets(self, signs: Array) -> Array:
        """The limit at which each row is held."""
        return jnp.where(signs > 0, self.least, jnp.where(signs < 0, self.most, 0))

    def curvature(self, is_free: Array) -> Float[Array, "P P"]:
        """Minus the dual's Hessian, with a ridge that gives a direction where the dual is flat."""
        scaled = self.design * jnp.where(is_free, 1 / self.residual, 0)[None, :]
        matrix = matmul(scaled, self.design.T) + jnp.diag(self.is_factor)
        return matrix + jnp.diag(_RIDGE * epsilon(matrix) * (1 + diagonal(matrix)))

    def on_face(self, face: Face, gains: Array, is_shift: bool = False) -> Array:
        """The exact weights on a face, or their change with the gains."""
        if self.caps is not None:
            return self.along(face.turns).on_face(face, gains, is_shift)
        held = jnp.where(face.sides < 0, self.lower, jnp.where(face.sides > 0, self.upper, 0))
        if face.turns is not None and self.previous is not None and self.cost is not None:
            held = jnp.where((face.sides == 0) & (face.turns[1] == 0), self.previous, held)
            gains -= face.turns[1] * self.cost
        targets = 0 if is_shift else self.targets(face.signs)
        weights = jnp.where(face.is_free, gains / self.residual, 0 if is_shift else held)
        is_active, dual = face.signs != 0, jnp.zeros_like(self.least)
        root = _root_on(lax.stop_gradient(self).curvature(face.is_free), is_active)
        # The later steps remove the ridge's error, and supply the curvature's derivative.
        for _ in range(3):
            slope = targets - self.is_factor * dual - matmul(self.design, weights)
            step = cho_solve((root, True), jnp.where(is_active, slope, 0))
            dual += step
            weights += jnp.where(face.is_free, matmul(step, self.design) / self.residual, 0)
        return weights


def _root_on(matrix: Array, is_active: Array) -> Array:
    """The Cholesky factor of some rows and columns, with the identity in the others."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    block = jnp.where(is_active[:, None] & is_active[None, :], matrix, identity)
    return lax.linalg.cholesky(block, symmetrize_input=False)


class _Point(NamedTuple):
    """A value of the dual, with its signs and its slope within them."""

    dual: Float[Array, " P"]
    pull: Float[Array, " N"]
    response: _Response
    signs: Float[Array, " P"]
    slope: Float[Array, " P"]
    is_peak: Bool[Array, ""]


def _point(problem: Problem, gains: Array, dual: Array) -> _Point:
    pull = gains + matmul(dual, problem.design)
    weights, is_free, _ = response = problem.respond(pull, dual)
    levels, signs = problem.levels(weights), jnp.ones_like(dual)
    if problem.has_ranges is not None:
        broken = jnp.sign(jnp.clip(levels, problem.least, problem.most) - levels)
        signs = jnp.where(problem.has_ranges, jnp.where(dual == 0, broken, jnp.sign(dual)), 1)
    slope = jnp.where(signs == 0, 0, problem.targets(signs) - problem.is_factor * dual - levels)
    # A free weight is a difference of terms that can be far larger than itself.
    terms = jnp.where(is_free, (jnp.abs(gains) + jnp.sum(jnp.abs(dual))) / problem.residual, 0)
    eps = epsilon(dual)
    roundoff = jnp.sum(2 * eps * terms + eps**0.7 * jnp.abs(weights)) + eps**2
    # Where no asset is free the dual is flat, and a slope of round-off would take over the step.
    slope = jnp.where(jnp.abs(slope) <= roundoff / 16, 0, slope)
    return _Point(dual, pull, response, signs, slope, jnp.max(jnp.abs(slope)) <= roundoff)


def _room(problem: Problem, signs: Array, dual: Array, step: Array) -> Float[Array, " P"]:
    """How much of a step each multiplier can take before its sign would change."""
    assert problem.has_ranges is not None
    falls = problem.has_ranges & (signs * step < 0)
    return jnp.where(falls, jnp.abs(dual / jnp.where(falls, step, 1)), jnp.inf)


def _newton_step(problem: Problem, point: _Point) -> Float[Array, " P"]:
    """The step to the peak of the dual's present piece. A multiplier that reaches zero stays."""
    damping = jnp.full_like(point.slope, _DAMPING * jnp.max(jnp.abs(point.slope)))
    _, is_free, turns = point.response
    matrix = problem.along(turns).curvature(is_free) + jnp.diag(damping)

    def toward_peak(is_active: Array, taken: Array) -> Array:
        slope = jnp.where(is_active, point.slope - matmul(matrix, taken), 0)
        return cho_solve((_root_on(matrix, is_active), True), slope)

    start = point.signs != 0, jnp.zeros_like(point.dual)
    if problem.has_ranges is None:
        return toward_peak(*start)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        is_active, taken, _ = state
        step = toward_peak(is_active, taken)
        room = _room(problem, point.signs, point.dual + taken, step)
        length = jnp.minimum(jnp.min(room), 1)
        stops = room <= length
        taken = jnp.where(stops, -point.dual, taken + length * step)
        return is_active & ~stops, taken, jnp.any(stops)

    return lax.while_loop(lambda state: state[2], advance, (*start, jnp.bool_(True)))[1]


class _Search(NamedTuple):
    length: Array
    low: Array
    high: Array
    is_done: Array
    trials: Array


def _step_length(problem: Problem, point: _Point, step: Array) -> Array:
    """Where the dual about stops rising along a step, by Newton's method within a bracket."""
    move, first_rise = matmul(step, problem.design), matmul(step, point.slope)
    bend, weights = matmul(problem.is_factor, step**2), point.response.weights
    one = jnp.ones_like(first_rise)
    longest = jnp.inf * one
    if problem.has_ranges is not None:
        longest = jnp.min(_room(problem, point.signs, point.dual, step))

    def try_length(last: _Search) -> _Search:
        at = point.pull + last.length * move, point.dual + last.length * step
        (moved, is_free, turns), push = problem.respond(*at), move
        rise = first_rise - last.length * bend - matmul(move, moved - weights)
        if problem.caps is not None and turns is not None:
            fees, grown = matmul(problem.caps, step), problem.sizes(moved) - problem.sizes(weights)
            rise, push = rise - matmul(fees, jnp.sum(grown, axis=1)), move + matmul(fees, turns)
        fall = bend + matmul(push, jnp.where(is_free, push / problem.residual, 0))
        low = jnp.where(rise > 0, last.length, last.low)
        high = jnp.where(rise > 0, last.high, last.length)
        is_done = (rise > -first_rise / 50) & ((rise < first_rise / 5) | (last.length >= longest))
        guess = last.length + rise / fall
        middle = jnp.where(low > 0, jnp.sqrt(low) * jnp.sqrt(high), high / 16)
        middle = jnp.where(jnp.isinf(high), 16 * low, middle)
        is_inside = (low < guess) & (guess < high) & (last.trials % 4 < 3)
        length = jnp.minimum(jnp.where(is_inside, guess, middle), longest)
        return _Search(jnp.where(is_done, last.length, length), low, high, is_done, last.trials + 1)

    first = _Search(one, 0 * one, jnp.inf * one, jnp.bool_(False), jnp.int32(0))
    last = lax.while_loop(lambda x: ~x.is_done & (x.trials < _MOST_TRIALS), try_length, first)
    # If the dual rises without end, no portfolio meets the limits.
    return jnp.where(last.is_done, last.length, jnp.where(jnp.isinf(last.high), jnp.nan, last.low))


def find_face(problem: Problem, gains: Array, start: Array) -> tuple[Face, Array, Array]:
    """The face of the best weights, the dual's peak, and whether that was found."""
    # If no portfolio meets the limits, the dual grows until the gains are lost in its round-off.
    sizes = jnp.abs(gains) + problem.residual + (0 if problem.cost is None else problem.cost)
    runaway = jnp.max(sizes) / epsilon(gains) ** 0.6

    def advance(state: tuple[_Point, Array]) -> tuple[_Point, Array]:
        point, steps = state
        step = _newton_step(problem, point)
        length = _step_length(problem, point, step)
        dual = point.dual + length * step
        if problem.has_ranges is not None:
            dual = jnp.where(_room(problem, point.signs, point.dual, step) <= length, 0, dual)
        return _point(problem, gains, dual), steps + 1

    def is_open(state: tuple[_Point, Array]) -> Array:
        point, steps = state
        return ~point.is_peak & (jnp.max(jnp.abs(point.dual)) < runaway) & (steps < _MOST_STEPS)

    peak, _ = lax.while_loop(is_open, advance, (_point(problem, gains, start), jnp.int32(0)))
    weights, is_free, turns = peak.response
    sides = jnp.where(weights <= problem.lower, -1, jnp.where(weights >= problem.upper, 1, 0))
    return Face(sides.astype(weights.dtype), turns, is_free, peak.signs), peak.dual, peak.is_peak


def unbounded_dual(problem: Problem, gains: Array) -> Float[Array, " P"]:
    """The dual's peak with the budget as the only constraint, which is a start for `find_face`."""
    is_free, is_active = problem.lower < problem.upper, problem.is_factor.at[0].set(1) > 0
    levels = matmul(problem.design, jnp.where(is_free, gains / problem.residual, 0))
    root = _root_on(problem.curvature(is_free), is_active)
    return cho_solve((root, True), jnp.where(is_active, problem.least - levels, 0))


def checked(problem: Problem, weights: Array, is_found: Array) -> Array:
    """The weights with no round-off beyond their bounds, or NaN if they break a limit."""
    weights = weights + lax.stop_gradient(jnp.clip(weights, problem.lower, problem.upper) - weights)
    levels = problem.levels(weights)
    excess = jnp.maximum(problem.least - levels, levels - problem.most)
    slack = epsilon(weights) ** 0.5 * (jnp.sum(jnp.abs(weights)) + epsilon(weights) ** 0.25)
    is_within = jnp.all((excess <= slack) | (problem.is_factor > 0))
    is_ordered = jnp.all(problem.lower <= problem.upper) & jnp.all(problem.least <= problem.most)
    return jnp.where(is_found & is_within & is_ordered, weights, jnp.nan)


def best_weights(problem: Problem, gains: Float[Array, " N"]) -> Float[Array, " N"]:
    """The weights, or NaN if no portfolio meets the bounds and limits."""
    fixed, fixed_gains = lax.stop_gradient((problem, gains))
    face, _, is_found = find_face(fixed, fixed_gains, unbounded_dual(fixed, fixed_gains))
    return checked(problem, problem.on_face(face, gains), is_found)
