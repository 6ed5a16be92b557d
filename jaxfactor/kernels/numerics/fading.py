"""Exponentially weighted means."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu import fading
from jaxfactor.kernels.numerics.cpu.choice import on_cpu_only
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul

LONGEST_SPAN = 252  # Periods. A default half-life is a share of the sample, up to this length.


def recurrence(
    kept: Float[Array, "T #N"], added: Float[Array, "T N"], start: Array
) -> tuple[Float[Array, "T N"], Float[Array, " N"]]:
    """The state before each step of `state = kept * state + added`, and after the last."""
    arrays = kept, added, start
    return on_cpu_only(fading.by_recursion, fading.by_doubling, *arrays, even_if_small=True)


def fading_path(
    values: Float[Array, "T N"], seen: Float[Array, "T #N"], start: Array, half_life: Any
) -> tuple[Float[Array, "T N"], Float[Array, " N"]]:
    """The mean that was known before each period, and the one after the last.

    Each value that is `seen` moves the mean toward itself, from `start`.
    """
    rate = -jnp.expm1(-math.log(2) / half_life) * seen
    return recurrence(1 - rate, rate * values, start)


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
