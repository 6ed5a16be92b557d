"""The path of `state = kept * state + added`, which an exponentially weighted mean follows."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float


def by_doubling(
    kept: Float[Array, "T #N"], added: Float[Array, "T N"], start: Array
) -> tuple[Float[Array, "T N"], Float[Array, " N"]]:
    """With no loop over the periods: each round joins spans of twice the length."""
    sums = jnp.concatenate([start[None, :], added])
    kept, span = jnp.pad(kept, ((1, 0), (0, 0))), 1
    while span < len(sums):
        earlier, before = (jnp.pad(x[:-span], ((span, 0), (0, 0))) for x in (sums, kept))
        sums, kept, span = sums + kept * earlier, kept * before, 2 * span
    return sums[:-1], sums[-1]


def by_recursion(
    kept: Float[Array, "T #N"], added: Float[Array, "T N"], start: Array
) -> tuple[Float[Array, "T N"], Float[Array, " N"]]:
    """One period at a time."""
    today, before = lax.scan(lambda state, x: (x[0] * state + x[1], state), start, (kept, added))
    return before, today
