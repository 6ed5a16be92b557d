"""Kapetanios's estimators, as Onatski (2008, section 5) describes them. Both standardise."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.spectrum import all_below, largest_eigenvalues
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.selection.sample import (
    Evidence,
    components,
    first_true,
    less_first,
    sizes,
    spectrum,
    square,
    standardised,
)

_SUBSAMPLE_SHARE = 0.6
LEVEL = 0.05


def maximum_eigenvalue(panel: Panel, most: int, limit: Any) -> Evidence:
    """ME: remove components until the residuals' correlations look like those of noise."""
    panel = standardised(panel.centred()[0])
    rows, (assets, periods) = components(panel, most), sizes(panel)
    bound = (1 + jnp.sqrt(assets / periods)) ** 2 + 1

    def correlations(k: Array) -> Array:
        rest = less_first(panel, rows, k)
        # What is left of an asset that the components span is round-off, and stays small.
        spread = rest._replace(values=jnp.abs(rest.values) + 1e-6 * jnp.abs(panel.values))
        return square(standardised(rest, spread))

    def has_more(k: Array) -> Array:
        return (k < jnp.int32(limit)) & ~all_below(correlations(k), bound)

    k = lax.while_loop(has_more, lambda k: k + 1, jnp.int32(0))
    largest = map_each(lambda k: largest_eigenvalues(correlations(k), 1)[0], jnp.arange(most + 1))
    return Evidence(k, largest, bound)


def _scaled_eigenvalues(panel: Panel, most: int) -> Array:
    """Eigenvalues in units of Johnstone's (2001) scale for the largest eigenvalue of noise."""
    values, _, assets, periods = spectrum(panel, most + 1)
    roots = jnp.sqrt(jnp.stack([assets, periods]))
    return values * periods / (jnp.sum(roots) * jnp.sum(1 / roots) ** (1 / 3))


def subsampled_eigenvalues(
    panel: Panel, most: int, key: Array, subsamples: int, uniform: Any = jax.random.uniform
) -> Array:
    """The scaled eigenvalues of the panel, above those of each random subsample of its assets."""
    panel = standardised(panel.centred()[0])
    width = panel.values.shape[1]
    size = min(width, int(_SUBSAMPLE_SHARE * width) + 1)
    wanted = jnp.round(_SUBSAMPLE_SHARE * jnp.sum(panel.unit_weights))

    def of_subsample(key: Array) -> Array:
        chosen = jnp.argsort(jnp.where(panel.varying, uniform(key, (width,)), 2))[:size]
        part = panel._replace(
            values=panel.values[:, chosen],
            observed=None if panel.mask is None else panel.mask[:, chosen],
            varying=jnp.arange(size, dtype=wanted.dtype) < wanted,
        )
        return _scaled_eigenvalues(part, most)

    parts = map_each(of_subsample, jax.random.split(key, subsamples))
    return jnp.concatenate([_scaled_eigenvalues(panel, most)[None], parts])


def eigenvalue_distribution(scaled: Array, limit: Any) -> Evidence:
    """MED: the first k whose gap to eigenvalue `limit + 1` is no larger than subsamples give."""
    gaps = scaled - scaled[:, limit][:, None]
    p_values = jnp.mean((gaps[1:] >= gaps[:1]).astype(scaled.dtype), axis=0)
    return Evidence(first_true(p_values >= LEVEL, limit), p_values, LEVEL)
