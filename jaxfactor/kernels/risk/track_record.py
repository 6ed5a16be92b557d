"""Correcting a strategy's stated risks by how its earlier ones came true."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero

_HIDDEN = 2.5  # Times the variance that errors in the loadings could hide. Chosen on real stocks.
_LARGEST_SHOCK = 12  # In guessed volatilities. A larger one would rule the record for years.
_PRIOR_PERIODS = 6  # The weight of that first guess, beside the record.
_CALM_PERIODS = 50  # The weight of the model's figure, against a record that says it is too high.


def hidden_variance(weights: Array, residual_variance: Array, observations: Array) -> Array:
    """A guess at the variance that a model misses in a portfolio that was optimised on it.

    A loading's error is about the residual deviation over the root of the periods. An optimiser
    lines its positions up with those errors, so they add up and do not cancel.
    """
    errors = divide_or_zero(nan_to_zero(residual_variance), observations.astype(weights.dtype))
    return _HIDDEN * matmul(jnp.abs(weights), sqrt_or_zero(errors)) ** 2


def multipliers(
    earned: Float[Array, "W H"], stated: Float[Array, " W"], guessed: Float[Array, " W"]
) -> Float[Array, " W"]:
    """For each portfolio, the deviation of all earlier returns over their stated volatilities.

    Args:
        earned: Each portfolio's returns while it was held, with NaN for none.
        stated: Its volatility by the model.
        guessed: Its volatility by a guess, which stands in until there is a record.
    """
    stated, guessed = nan_to_zero(stated), nan_to_zero(guessed)
    most = _LARGEST_SHOCK * guessed[:, None]
    seen = ~jnp.isnan(earned) & (stated > 0)[:, None]
    scores = divide_or_zero(jnp.clip(nan_to_zero(earned), -most, most), stated[:, None])
    sums = jnp.stack([seen.astype(scores.dtype), scores, scores**2]).sum(axis=2)
    count, total, squares = jnp.cumsum(jnp.pad(sums[:, :-1], ((0, 0), (1, 0))), axis=1)

    def with_prior(periods: int, variance: Array | int) -> Array:
        return (squares + periods * variance - total**2 / (count + periods)) / (count + periods)

    variance = with_prior(_PRIOR_PERIODS, divide_or_zero(guessed, stated) ** 2)
    return sqrt_or_zero(jnp.maximum(variance, jnp.minimum(with_prior(_CALM_PERIODS, 1), 1)))
