"""Filling a panel's gaps, so that they neither pass for factors nor hide any.

A pairwise matrix takes each entry over other periods. The sampling error of the strong factors then
leaks into it, and looks like more factors. Fills lie in the factors' span, and leak nothing.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators.completion import fit_low_rank
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.dense import divide_or_zero, sqrt_or_zero
from jaxfactor.kernels.selection.criteria import EDGE_POINTS, from_spectrum
from jaxfactor.kernels.selection.limits import DEFAULT_MAX_K, largest_max_k
from jaxfactor.kernels.selection.sample import Spectrum, sizes, spectrum

_RIDGE = 0.005  # It keeps the fills of short histories bounded.
_TOL, _MOST_STEPS = 1e-7, 100


class _Search(NamedTuple):
    """The next k to try, and what the last one gave."""

    k: Array
    fills: Float[Array, "T N"]
    squares: Array
    shows_more: Array
    goes_on: Array


def as_complete(panel: Panel, values: Float[Array, "T N"]) -> Panel:
    """The panel with these values in every cell. It still knows how many were observed."""
    counts = jnp.where(panel.assets, jnp.sum(panel.constant), 0)
    return panel._replace(values=values, observed=None, counts=counts, rows=panel.periods)


def filled(panel: Panel, most: int, has_means: bool, standardize: bool = False) -> Panel:
    """The panel filled from k factors, for the first k at which it then shows no more than k.

    They are counted as `k="auto"` counts them. Where lives barely overlap, too few factors can
    smear the spectrum, so one more must also fail to fit the observed cells much better. No
    derivative passes through a fill.
    """
    if panel.mask is None:
        return panel
    fixed = lax.stop_gradient(panel)
    centred, means = fixed.centred()
    deviation = panel.unit_weights
    if standardize:
        deviation = sqrt_or_zero(fixed.variance(centred.sum_squares(), 1)) * panel.unit_weights
    fixed, means = (centred, means) if has_means else (fixed, jnp.zeros_like(means))
    fixed = fixed._replace(values=divide_or_zero(fixed.values, deviation[None, :]))
    is_gap = (panel.mask == 0) & panel.periods[:, None] & panel.assets[None, :]

    shape = panel.values.shape
    method = "ed" if largest_max_k("ed", shape, has_means) >= 3 else "er"
    most = min(max(most, DEFAULT_MAX_K), largest_max_k(method, shape, has_means))
    if not most:
        return panel
    ridge = jnp.asarray(_RIDGE, means.dtype)
    solve = partial(fit_low_rank, intercept=has_means, ridge=ridge, tol=_TOL, max_iter=_MOST_STEPS)

    cells = jnp.sum(fixed.counts * fixed.unit_weights)
    longer, shorter = jnp.max(jnp.stack(sizes(fixed))), jnp.min(jnp.stack(sizes(fixed)))
    # Twice Bai and Ng's second penalty, for the cells that there are.
    penalty = 2 * (longer + shorter) / cells * jnp.log(cells / longer + 1)

    def completed(fills: Array) -> Panel:
        whole = as_complete(fixed, jnp.where(is_gap, fills, fixed.values))
        return whole.centred()[0] if has_means else whole

    def advance(last: _Search) -> _Search:
        fit = solve(fixed, most, used=last.k, guess=completed(last.fills).values).fit.values()
        squares = jnp.sum(jnp.where(fixed.seen > 0, fixed.values - fit, 0) ** 2)
        is_needed = last.shows_more | (squares * jnp.exp(penalty) < last.squares)
        fills = jnp.where(is_needed, (1 - _RIDGE) * fit, last.fills)
        eigenvalues = spectrum(completed(fills), most + EDGE_POINTS)
        shows_more = from_spectrum(method, eigenvalues, most, most).k > last.k
        return _Search(last.k + 1, fills, squares, shows_more, is_needed & (last.k < most))

    blank, has_gaps = jnp.zeros_like(fixed.values), jnp.any(is_gap)
    first = _Search(jnp.int32(0), blank, jnp.zeros_like(cells), has_gaps, has_gaps)
    fills = lax.while_loop(lambda search: search.goes_on, advance, first).fills
    return as_complete(
        panel, jnp.where(is_gap, fills * deviation[None, :] + means[None, :], panel.values)
    )


def with_missing_noise(eigenvalues: Spectrum, seen: Panel, most: int) -> Spectrum:
    """The spectrum of a filled panel, with the noise that the fills lack added to its trace."""
    cells = eigenvalues.assets * eigenvalues.periods
    observed = jnp.sum(seen.observations * seen.unit_weights)
    noise = eigenvalues.trace - jnp.sum(eigenvalues.values[:most])
    lacking = noise * divide_or_zero(cells - observed, observed)
    return eigenvalues._replace(trace=eigenvalues.trace + lacking)
