"""Telling a stale price, which only looks safe, from a bill or a quiet stock, which is."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul
from jaxfactor.kernels.numerics.fading import recent_mean

# A price is stale in part, and then wholly, if it is unchanged in these shares of the periods.
_RESTS, _RESTS_ON_A_TICK = (0.1, 0.5), (0.42, 0.56)
_MOSTLY = 0.65
_ROUNDOFF = 1e-4  # Of the typical asset's deviation.
_REPEATED = 0.02  # Of the mean change in an asset's return.
# Autocorrelations about zero: of a bill's return, and of a return that is all but minus a rate.
_BILL, _RATE = 0.4, 0.9
_LEAST_PAIRS = 12  # With fewer pairs of periods, returns repeat or persist by chance.
_SMALL = 0.08, 0.25  # Of the usual move. A tenth of a free price's moves lie between these.
_FEW_SMALL = 0.025  # Up to this share of such moves shows a tick, and twice as much shows none.


def _degree(share: Array, limits: tuple[float, float]) -> Array:
    return jnp.clip((share - limits[0]) / (limits[1] - limits[0]), 0, 1) ** 2


def _by_rests(panel: Panel, is_unchanged: Array, half_life: Array) -> Float[Array, " N"]:
    """Staleness from how often a price is unchanged, which a wide tick excuses up to a point.

    A price on a wide tick makes no move that is small beside its usual one.
    """

    def mean(cells: Array) -> Array:
        return recent_mean(jnp.where(cells, panel.seen, 0), panel.seen, panel.constant, half_life)

    sizes, rests = jnp.abs(lax.stop_gradient(panel.values)), mean(is_unchanged)
    moves = recent_mean(jnp.where(is_unchanged, 0, sizes), panel.seen, panel.constant, half_life)
    usual = divide_or_zero(moves, 1 - rests)[None, :]
    still, slight = (mean(sizes <= share * usual) for share in _SMALL)
    has_tick = jnp.clip(2 - divide_or_zero(slight - still, _FEW_SMALL * (1 - still)), 0, 1)
    # Two losses of one tick are no rest. But if most periods repeat, the loss is a rate.
    excused = _degree(jnp.where(rests > _MOSTLY, rests, still), _RESTS_ON_A_TICK)
    degree = _degree(rests, _RESTS)
    return degree + has_tick * jnp.minimum(excused - degree, 0)


def staleness_of(
    panel: Panel, means: Array, squares: Array, typical: Array, half_life: Array
) -> Float[Array, " N"]:
    """From zero for a price that moves, to one for a price that seldom does.

    An unchanged price gives a return of zero. Less a rate, it gives nearly the same loss again.
    `squares` are each asset's, about its mean.
    """
    values, seen = lax.stop_gradient(panel.values), panel.seen
    pairs, ones = seen[1:] * seen[:-1], jnp.ones(len(values) - 1, values.dtype)
    count, changes = matmul(ones, pairs), jnp.abs(values[1:] - values[:-1]) * pairs
    least = _REPEATED * divide_or_zero(matmul(ones, changes), count)
    repeats = (changes <= least[None, :]) & (pairs > 0) & (count >= _LEAST_PAIRS)[None, :]
    # Stored once, since XLA does not vectorise a loop that pads.
    edge = jnp.zeros_like(repeats[:1])
    repeats = lax.optimization_barrier(jnp.concatenate([edge, repeats & (values[1:] < 0), edge]))
    is_unchanged = repeats[:-1] | repeats[1:] | (jnp.abs(values) <= _ROUNDOFF * typical)
    degree = _by_rests(panel, is_unchanged, half_life)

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
