"""Exponentially weighted means, with no loop over the periods."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, matmul


def fading_path(
    values: Float[Array, "T N"], seen: Float[Array, "T #N"], start: Array, half_life: Any
) -> tuple[Float[Array, "T N"], Float[Array, " N"]]:
    """The mean that was known before each period, and the one after the last.

    Each value that is `seen` moves the mean toward itself, from `start`. The weights are summed
    as they grow, so the half-life must be at least a fiftieth of the periods seen.
    """
    counts = jnp.cumsum(seen, axis=0)
    growth = jnp.exp2((counts - seen) / half_life)
    rate = jnp.exp2(1 / half_life) - 1
    terms = values * (rate * seen * growth)
    # Shifted and not subtracted, so that an outlier leaves no round-off in the mean before it.
    sums = start[None, :] + jnp.cumsum(jnp.pad(terms, ((1, 0), (0, 0))), axis=0)
    return sums[:-1] / growth, sums[-1] * jnp.exp2(-counts[-1] / half_life)


def recency_weights(kept: Float[Array, " T"], half_life: Any) -> Float[Array, " T"]:
    """Weights that halve with age, and average one over the periods kept."""
    count = jnp.sum(kept)
    weights = kept * jnp.exp2((jnp.cumsum(kept) - count) / half_life)
    return divide_or_zero(weights * count, jnp.sum(weights))


def recent_mean(
    values: Float[Array, "T N"], seen: Float[Array, "T #N"], kept: Array, half_life: Any
) -> Float[Array, " N"]:
    """Each column's mean under `recency_weights`. The values are zero where they are not seen."""
    weights = recency_weights(kept, half_life)
    return divide_or_zero(matmul(weights, values), matmul(weights, seen))
