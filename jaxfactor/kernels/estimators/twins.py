"""Two listings of one firm, whose residuals are nearly the same, get a factor of their own."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.fading import recency_weights
from jaxfactor.kernels.numerics.lanczos import generic_vectors

_SKETCH = 64  # Random mixes of the periods, which keep a correlation to about a tenth.
_MOST_AT_ONCE = 1024  # Among more assets, each meets only a block of others in each round.
_BLOCK, _ROUNDS = 128, 6
_LEVELS = 2**20
_LEAST_CORRELATION = 0.75
_LEAST_OWN = 0.002  # Of a twin's variance.


class Twins(NamedTuple):
    """The closest groups of assets, with the closest first.

    Attributes:
        members: The assets of each group. A group that was not found has none.
        own: The residual variance that each member does not share.
    """

    members: Bool[Array, "G N"]
    own: Float[Array, " N"]


def _nearest_within(rows: Float[Array, "... N D"]) -> tuple[Array, Array]:
    """For each row of length one, how like its nearest other it is, and that one's place."""
    size, products = rows.shape[-2], matmul(rows, rows.mT)
    own, other = (lax.broadcasted_iota(jnp.int32, products.shape, rows.ndim - i) for i in (2, 1))
    # Each product carries its place in its last digits, since `argmax` is ten times as slow.
    keys = jnp.where(own == other, 0, (_LEVELS * products).astype(jnp.int32) * size + other)
    return jnp.divmod(jnp.maximum(jnp.max(keys, axis=-1), 0), size)


def _nearest(series: Float[Array, "T N"], emphasis: Float[Array, " T"]) -> Int[Array, " N"]:
    """For each series, the one that is most like it, in time linear in the assets."""
    periods, assets = series.shape
    if periods > _SKETCH:
        series = matmul(generic_vectors(_SKETCH, periods, series.dtype) * emphasis[None], series)
    else:
        series *= emphasis[:, None]
    rows = divide_or_zero(series, jnp.linalg.norm(series, axis=0, keepdims=True)).T
    rows = rows.astype(jnp.float32)
    if assets <= _MOST_AT_ONCE:
        return _nearest_within(rows)[1]
    blocks = -(-assets // _BLOCK)
    bits, rows = math.ceil(math.log2(blocks)), jnp.pad(rows, ((0, -assets % _BLOCK), (0, 0)))
    powers = jnp.asarray([2.0**bit for bit in range(1, bits + 1)], rows.dtype)

    def meet(best: tuple[Array, Array], planes: Array) -> tuple[tuple[Array, Array], None]:
        # Series that are alike lie on the same sides of random planes (Charikar 2002).
        sides = matmul(rows, planes.T)
        key = matmul((sides[:, 1:] > 0).astype(rows.dtype), powers) + sides[:, 0]
        order = jnp.argsort(key).astype(jnp.int32).reshape(blocks, _BLOCK)
        likeness, place = _nearest_within(rows[order])
        other, is_nearer = jnp.take_along_axis(order, place, axis=1), likeness > best[0][order]
        found = (
            old.at[order].set(jnp.where(is_nearer, new, old[order]))
            for old, new in zip(best, (likeness, other), strict=True)
        )
        return (next(found), next(found)), None

    planes = generic_vectors(_ROUNDS * (bits + 1), rows.shape[1], rows.dtype)
    none = jnp.zeros(len(rows), jnp.int32), jnp.arange(len(rows), dtype=jnp.int32)
    return lax.scan(meet, none, planes.reshape(_ROUNDS, bits + 1, -1))[0][1][:assets]


def find_twins(
    scaled: Panel,
    beyond_market: Float[Array, "T N"],
    loadings: Float[Array, "K N"],
    residual: Float[Array, " N"],
    half_life: Array,
    most: int,
) -> Twins:
    """The assets whose spread has lately had far less risk than a model gives it.

    All is in units of today's volatilities, in which the returns are `scaled`.
    """
    # The search leans on the latest periods, which a recent second listing has too.
    emphasis = jnp.sqrt(recency_weights(scaled.constant, half_life / 2))
    partner = _nearest(*lax.stop_gradient((beyond_market, emphasis)))
    index = jnp.arange(len(partner), dtype=partner.dtype)
    both = scaled.seen if scaled.mask is None else scaled.mask * scaled.mask[:, partner]
    weights = recency_weights(scaled.constant, half_life)
    total = matmul(weights, both)
    squares = matmul(weights, both * (scaled.values - scaled.values[:, partner]) ** 2)
    spread, apart = (
        divide_or_zero(squares, total),
        jnp.sum((loadings - loadings[:, partner]) ** 2, 0),
    )
    unexplained = jnp.maximum(spread - apart, spread / 4)
    correlation = lax.stop_gradient(1 - divide_or_zero(unexplained, residual + residual[partner]))

    # Fisher's statistic must pass the largest that chance gives among all the pairs.
    freedom = divide_or_zero(total**2, matmul(weights**2, both)) - 3
    chance = 1 + jnp.sqrt(4 * jnp.log(jnp.sum(scaled.unit_weights) + 1))
    least = jnp.maximum(jnp.tanh(divide_or_zero(chance, sqrt_or_zero(freedom))), _LEAST_CORRELATION)
    is_linked = (correlation > least) & (freedom > 0) & (partner != index)
    is_linked &= scaled.varying & scaled.varying[partner]

    # A pair that is nearest to each other leads a group, which a third listing joins.
    is_mutual = is_linked & (partner[partner] == index)
    leader = jnp.where(is_mutual, jnp.minimum(index, partner), jnp.where(is_linked, partner, index))
    leader = leader[leader][leader]
    closeness, chosen = lax.top_k(jnp.where(is_mutual & (leader == index), correlation, 0), most)
    members = (leader[None, :] == chosen[:, None]) & (closeness > 0)[:, None]
    # An optimiser would lever a difference in loadings that came with no risk of its own.
    return Twins(members, jnp.maximum(jnp.maximum(spread / 2, apart), _LEAST_OWN))
