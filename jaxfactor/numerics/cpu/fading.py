"""The path of an exponentially weighted mean."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float


def by_running_sums(
    values: Float[Array, "T N"], seen: Float[Array, "T #N"], start: Array, half_life: Any
) -> tuple[Float[Array, "T N"], Float[Array, " N"]]:
    """With no loop over the periods. The weights are summed as they grow."""
    counts = jnp.cumsum(seen, axis=0)
    growth = jnp.exp2((counts - seen) / half_life)
    rate = jnp.exp2(1 / half_life) - 1
    terms = values * (rate * seen * growth)
    # Shifted and not subtracted, so that an outlier leaves no round-off in the mean before it.
    sums = start[None, :] + jnp.cumsum(jnp.pad(terms, ((1, 0), (0, 0))), axis=0)
    return sums[:-1] / growth, sums[-1] * jnp.exp2(-counts[-1] / half_life)


def by_recursion(
    values: Float[Array, "T N"], seen: Float[Array, "T #N"], start: Array, half_life: Any
) -> tuple[Float[Array, "T N"], Float[Array, " N"]]:
    """One period at a time. XLA's running sums transpose the panel, in a dozen kernels."""
    rate = -jnp.expm1(-jnp.log(2) / half_life)

    def step(mean: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        value, is_seen = period
        return mean + rate * is_seen * (value - mean), mean

    today, before = lax.scan(step, start, (values, seen))
    return before, today
