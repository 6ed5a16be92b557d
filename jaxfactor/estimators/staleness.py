"""Telling a stale price, which only looks safe, from a bill or a quiet stock, which is."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.model.panel import Panel
from jaxfactor.numerics.dense import divide_or_zero, matmul
from jaxfactor.numerics.fading import recent_mean

# A price is stale in part, and then wholly, if it is unchanged in these shares of the periods.
_PARTLY, _WHOLLY = 0.1, 0.5
_ROUNDOFF = 1e-4  # Of the typical asset's deviation.
_REPEATED = 0.02  # Of the mean change in an asset's return.
# Autocorrelations about zero: of a bill's return, and of a return that is all but minus a rate.
_BILL, _RATE = 0.4, 0.9
_LEAST_PAIRS = 12  # With fewer pairs of periods, returns repeat or persist by chance.
_SMALL = 0.15, 0.45  # Of the usual move. A fifth of a free price's moves lie between these.
_FEW_SMALL = 0.04  # Up to this share of such moves shows a tick, and twice as much shows none.
_RESTS_PER_MOVE = 4  # A price that rests for longer is stale, whatever its tick.


def _owed_to_ticks(panel: Panel, moves: Float[Array, "T N"], half_life: Array) -> Array:
    """The share of unchanged periods that rounding to a wide tick could explain.

    Such a price makes no move that is small beside its usual one, while a stale price does.
    """

    def mean(cells: Array) -> Array:
        return recent_mean(cells.astype(moves.dtype), panel.seen, panel.constant, half_life)

    moving = mean(moves > 0)
    usual = divide_or_zero(mean(moves), moving)[None, :]
    small = divide_or_zero(mean((moves > _SMALL[0] * usual) & (moves < _SMALL[1] * usual)), moving)
    return _RESTS_PER_MOVE * moving * jnp.clip(2 - small / _FEW_SMALL, 0, 1)


def staleness_of(
    panel: Panel, means: Array, squares: Array, typical: Array, half_life: Array
) -> Float[Array, " N"]:
    """From zero for a price that moves, to one for a price that seldom does.

    An unchanged price gives a return of zero. Less a rate, it gives nearly the same loss again.
    `squares` are each asset's, about its mean.
    """
    values, seen, kept = lax.stop_gradient(panel.values), panel.seen, panel.constant
    pairs, ones = seen[1:] * seen[:-1], jnp.ones(len(values) - 1, values.dtype)
    count, changes = matmul(ones, pairs), jnp.abs(values[1:] - values[:-1]) * pairs
    least = _REPEATED * divide_or_zero(matmul(ones, changes), count)
    repeats = (changes <= least[None, :]) & (pairs > 0) & (count >= _LEAST_PAIRS)[None, :]
    # Stored once, since XLA does not vectorise a loop that pads.
    edge = jnp.zeros_like(repeats[:1])
    repeats = lax.optimization_barrier(jnp.concatenate([edge, repeats & (values[1:] < 0), edge]))
    is_unchanged = repeats[:-1] | repeats[1:] | (jnp.abs(values) <= _ROUNDOFF * typical)
    share = recent_mean(jnp.where(is_unchanged, seen, 0), seen, kept, half_life)
    share -= _owed_to_ticks(panel, jnp.where(is_unchanged, 0, jnp.abs(values)), half_life)
    degree = jnp.clip((share - _PARTLY) / (_WHOLLY - _PARTLY), 0, 1) ** 2

    mean_square = lax.stop_gradient(divide_or_zero(squares, panel.counts) + means**2)
    persistence = jnp.where(
        count >= _LEAST_PAIRS,
        1 - divide_or_zero(matmul(ones, changes**2), 2 * count * mean_square),
        0,
    )
    gains = means > 0
    degree = jnp.where(~gains & (persistence > _RATE), 1, degree)
    degree = jnp.where(gains & (persistence > _BILL), 0, degree) * panel.unit_weights
    return lax.optimization_barrier(degree)  # Otherwise XLA compiles it into each use.
