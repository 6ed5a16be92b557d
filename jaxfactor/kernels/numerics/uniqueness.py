"""The update of residual variances that factor analysis needs, whichever side they are on."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import epsilon, matmul, sum_rows


def variance_floor(like: Array) -> float:
    """The least share of a series' second moment that is treated as residual."""
    return 1e-6 if like.dtype == jnp.float64 else 1e-4


def at_floor(share: Array) -> Array:
    """Which residual shares have reached the floor."""
    return share <= 1.01 * variance_floor(share)


def is_heywood(share: Array, slack: Array) -> Array:
    """Which series sit at the floor, or so near it that round-off hides the rest of the way."""
    return at_floor(share) | (share * slack < 64 * epsilon(share))


def is_imprecise(share: Array, slack: Array, kept: Array, is_doubtful: Any = False) -> Array:
    """Whether float32 leaves some share a quarter in doubt, or meets a fit that `is_doubtful`."""
    is_lost = jnp.any(kept & (share * slack**2 < 32 * epsilon(share)))
    return (is_lost | is_doubtful) & (share.dtype == jnp.float32)


def is_mostly_prior(share: Array, prior_part: Array, kept: Array, safeguarded: Array | None) -> Any:
    """Whether a safeguard's prior makes up most of some share.

    Such a share may lie between the floors of float32 and float64, which then needs no safeguard.
    """
    return safeguarded is not None and safeguarded & jnp.any(kept & (share < 1.2 * prior_part))


def share_from_log(log_share: Array) -> Array:
    """Residual shares, kept where a step can be taken from them."""
    return jnp.exp(jnp.clip(log_share, math.log(variance_floor(log_share)), 2))


def curvature(vectors: Float[Array, "K N"], slack: Float[Array, " N"]) -> Float[Array, " N"]:
    """A diagonal bound on the information about log residual variances.

    With P the projection off `vectors` and `slack` its diagonal, the information is P * P.
    Gershgorin's bound on its correlation form keeps a simultaneous update stable.
    """
    slack = jnp.maximum(slack, variance_floor(slack))
    scaled = vectors * lax.rsqrt(slack)[None, :]
    coupling = sum_rows(scaled * matmul(matmul(scaled, scaled.T), scaled))
    return slack**2 * (1 + jnp.maximum(coupling - sum_rows(scaled**2) ** 2, 0))


def scoring_step(
    share: Array, target: Array, information: Array, gain: Array | int = 0
) -> tuple[Array, Array]:
    """The next log residual shares, and the relative distance from a fixed point.

    The textbook update sets `share` to `target`. It crawls where a factor leans on one series,
    and never reaches a Heywood case. Dividing its move by the information keeps its fixed points
    and cures both. The target's error is a few round-offs, and `gain` more.
    """
    # A move within round-off is dropped, or the division would blow it up. Its derivative stays.
    move, noise = target - share, (8 + lax.stop_gradient(gain)) * epsilon(share)
    move = move - lax.stop_gradient(jnp.clip(move, -noise, noise))
    lowest = jnp.maximum(share / 4, variance_floor(share))
    proposal = jnp.clip(share + move / lax.stop_gradient(information), lowest, 4 * share)
    pinned = at_floor(share) & (move <= 0)
    distance = jnp.max(jnp.where(pinned, 0, jnp.abs(move) / share))
    return jnp.log(jnp.where(pinned, variance_floor(share), proposal)), distance
