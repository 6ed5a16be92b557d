"""Moving a series back in time."""

import jax.numpy as jnp
from jax import Array


def lagged(series: Array, lag: int) -> Array:
    """Each row holds that of `lag` periods earlier, and the first rows NaN."""
    if lag == 0:
        return series
    widths = [(lag, 0)] + [(0, 0)] * (series.ndim - 1)
    return jnp.pad(series, widths, constant_values=jnp.nan)[: len(series)]
