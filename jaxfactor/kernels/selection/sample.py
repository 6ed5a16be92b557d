"""The matrix whose eigenvalues the criteria look at."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.eigen import leading_eigenpairs
from jaxfactor.kernels.numerics.gram import gram, overlap_counts
from jaxfactor.kernels.numerics.perturbation import nonzero_eigenvalues
from jaxfactor.kernels.numerics.qr import orthonormalize
from jaxfactor.kernels.numerics.spectrum import largest_eigenvalues


class Spectrum(NamedTuple):
    """The largest eigenvalues of `X.T @ X / T`, the sum of all of them, and the sizes of X."""

    values: Float[Array, " E"]
    trace: Array
    assets: Array
    periods: Array


class Evidence(NamedTuple):
    """A count, the criterion at 0, 1, 2 ... factors, and any level that decides."""

    k: Array
    criterion: Float[Array, " M"]
    threshold: Array | float = jnp.nan


def sizes(panel: Panel) -> tuple[Array, Array]:
    """The numbers of assets and periods that count."""
    return jnp.sum(panel.unit_weights), jnp.sum(panel.constant**2)


def standardised(panel: Panel, centred: Panel | None = None) -> Panel:
    """Each asset over its deviation, with divisor T - 1. `centred` defaults to the panel itself."""
    variance = panel.variance((centred or panel).sum_squares(), 1)
    return panel._replace(values=divide_or_zero(panel.values, sqrt_or_zero(variance)[None, :]))


def square(panel: Panel) -> Array:
    """A matrix on the smaller side with the spectrum of `X.T @ X / T`. Gaps are taken pairwise."""
    (assets, periods), (rows, columns) = sizes(panel), panel.values.shape
    weights = panel.unit_weights
    if rows <= columns:
        products = gram(panel.values, weights)
        return divide_or_zero(divide_or_zero(products * assets, panel.pair_counts()), periods)
    products = gram(panel.values.T, jnp.ones(rows, weights.dtype)) * jnp.outer(weights, weights)
    pairs = periods if panel.mask is None else overlap_counts(panel.mask.T, panel.periods)
    return divide_or_zero(products, pairs)


def spectrum(panel: Panel, count: int) -> Spectrum:
    """Padded with NaN if the panel has fewer than `count` eigenvalues."""
    matrix = square(panel)
    values = largest_eigenvalues(matrix, min(count, len(matrix)))
    values = jnp.pad(values, (0, count - len(values)), constant_values=jnp.nan)
    return Spectrum(values, jnp.trace(matrix), *sizes(panel))


def components(panel: Panel, count: int) -> Float[Array, "K T"]:
    """The leading principal components as orthonormal rows, or zeros beyond the rank."""
    values, vectors, _ = leading_eigenpairs(square(panel), count)
    if len(vectors) != len(panel.values):
        vectors = orthonormalize(matmul(panel.values, vectors))
    return jnp.where(nonzero_eigenvalues(values)[:, None], vectors.T, 0)


def less_first(panel: Panel, rows: Float[Array, "K T"], k: Array) -> Panel:
    """The residuals on the first k rows."""
    design = jnp.where((jnp.arange(len(rows), dtype=k.dtype) < k)[:, None], rows, 0)
    slopes = matmul(design, panel.values) if panel.mask is None else panel.regress_on(design)[0]
    residuals = panel.values - matmul(design.T, slopes)
    return panel._replace(values=residuals if panel.mask is None else residuals * panel.mask)


def first_true(holds: Array, limit: Array | int) -> Array:
    """The first position at which something holds, or the limit."""
    return jnp.minimum(jnp.argmax(jnp.append(holds, True)), limit).astype(jnp.int32)
