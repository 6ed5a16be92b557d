"""Tests of k factors against more, which stop at the first k that is not rejected."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc, gammaincc

from jaxfactor.kernels.estimators.apc import asset_variances
from jaxfactor.kernels.estimators.mlfa import maximum_likelihood
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, sqrt_or_zero
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.selection.kapetanios import LEVEL
from jaxfactor.kernels.selection.sample import (
    Evidence,
    components,
    first_true,
    less_first,
    sizes,
    square,
)


def connor_korajczyk(panel: Panel, most: int) -> Evidence:
    """Their 1993 test: does one more APC-X factor lower the next period's squared residuals?"""
    rows, (assets, periods) = components(panel, most + 1), sizes(panel)

    def mean_squares(k: Array) -> Array:
        first = jnp.where((jnp.arange(most + 1) < k)[:, None], rows, 0)
        deviation = sqrt_or_zero(asset_variances(panel, first.T)[0])
        scaled = panel._replace(values=divide_or_zero(panel.values, deviation[None, :]))
        rest = less_first(panel, components(scaled, most + 1), k)
        weights = panel.unit_weights[None, :]
        counts = jnp.sum(weights if panel.mask is None else weights * panel.mask, axis=1)
        k = k.astype(assets.dtype)
        freedom = 1 - (k + 1) / periods - k / assets
        return divide_or_zero(jnp.sum(weights * rest.values**2, axis=1), counts) / freedom

    squares = map_each(mean_squares, jnp.arange(most + 2))
    squares = squares[:, jnp.argsort(~panel.periods, stable=True)]
    changes = squares[:-1, :-1:2] - squares[1:, 1::2]
    pairs = jnp.floor(periods / 2)
    used = (jnp.arange(changes.shape[1], dtype=pairs.dtype) < pairs)[None, :]
    mean = jnp.sum(jnp.where(used, changes, 0), axis=1) / pairs
    variance = jnp.sum(jnp.where(used, changes - mean[:, None], 0) ** 2, axis=1) / (pairs - 1)
    tail = (
        betainc(
            lax.stop_gradient(pairs - 1) / 2,
            0.5,
            1 / (1 + divide_or_zero(mean**2 * pairs / (pairs - 1), variance)),
        )
        / 2
    )
    p_values = jnp.where(mean > epsilon(mean) * jnp.max(squares), tail, 1 - tail)
    return Evidence(first_true(p_values > LEVEL, most), p_values, LEVEL)


def likelihood_ratio(panel: Panel, most: int) -> tuple[Evidence, Any, Any]:
    """Factor analysis against any covariance, with Bartlett's correction, on complete periods.

    Also gives the statistics, and whether every fit up to the count converged.
    """
    centred, (assets, periods) = panel.centred()[0], sizes(panel)
    deviation = sqrt_or_zero(divide_or_zero(centred.sum_squares(), periods)) * panel.unit_weights
    standard = centred._replace(values=divide_or_zero(centred.values, deviation[None, :]))
    root = jnp.linalg.cholesky(square(standard) + jnp.diag(1 - panel.unit_weights))
    is_regular = jnp.min(jnp.diagonal(root)) ** 2 > 256 * epsilon(root)
    saturated = jnp.where(is_regular, assets + 2 * jnp.sum(jnp.log(jnp.diagonal(root))), jnp.nan)

    def deviance(k: Array) -> tuple[Array, Array]:
        solution = maximum_likelihood(standard, most, k, tol=None, max_iter=2000)
        return solution.fit.deviance, solution.converged

    deviances, converged = map_each(deviance, jnp.arange(most + 1))
    k = jnp.arange(most + 1, dtype=assets.dtype)
    statistics = (periods - 1 - (2 * assets + 5) / 6 - 2 * k / 3) * (
        deviances / periods - saturated
    )
    freedom = lax.stop_gradient((assets - k) ** 2 - assets - k) / 2
    p_values = gammaincc(freedom / 2, jnp.maximum(statistics, 0) / 2)
    count = first_true(p_values > LEVEL, most)
    settled = jnp.all(converged | (jnp.arange(most + 1, dtype=count.dtype) > count))
    return Evidence(count, p_values, LEVEL), statistics, settled
