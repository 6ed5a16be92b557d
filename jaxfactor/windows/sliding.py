"""Estimators that carry work from one window to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfactor.estimators import pca
from jaxfactor.estimators.moments import PeriodMoments
from jaxfactor.model.panel import Panel
from jaxfactor.model.screening import screen
from jaxfactor.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import cold_start, leading_eigenpairs, nonzero_eigenvalues
from jaxfactor.numerics.gram import gram
from jaxfactor.windows.job import Data, Job

_MOST_CHANGES = 128  # Assets that may enter or leave before a fresh product is as quick.
_LONGEST_WINDOW = 2000
_NOT_SHARED = ("period_weights", "asset_weights", "half_life")


class _Carry(NamedTuple):
    """The last window's summed products and counts, its assets, and a Lanczos start."""

    products: Array
    pairs: Array
    included: Array
    start: Array
    fresh: Array


def _slide(
    previous: Array, carry: _Carry, rows: Array, included: Array, step: int, most: int
) -> Array:
    """A window's cross-products of periods, from those of the window `step` periods earlier."""
    change = included - carry.included
    changes = jnp.sum(change != 0)

    def update() -> Array:
        moved = jnp.roll(previous, (-step, -step), (0, 1))
        if most:
            chosen = jnp.nonzero(change, size=most)[0]
            signs = jnp.where(jnp.arange(most) < changes, change[chosen], 0)
            moved += matmul(rows[:, chosen] * signs[None, :], rows[:, chosen].T)
        newest = matmul(rows, (rows[-step:] * included[None, :]).T)
        return moved.at[:, -step:].set(newest).at[-step:].set(newest.T)

    stale = carry.fresh | (changes > most) | ~jnp.isfinite(jnp.trace(previous))
    return lax.cond(stale, lambda: gram(rows, included), update)


def _advance(carry: _Carry, returns: Array, panel: Panel, step: int) -> _Carry:
    included = panel.unit_weights
    if panel.mask is None:
        products = _slide(carry.products, carry, returns, included, step, 0)
        pairs = jnp.sum(included).reshape(1, 1)
    else:
        seen, most = jnp.isfinite(returns), min(_MOST_CHANGES, returns.shape[1])
        products = _slide(carry.products, carry, jnp.where(seen, returns, 0), included, step, most)
        pairs = _slide(carry.pairs, carry, seen.astype(included.dtype), included, step, most)
    return _Carry(products, pairs, included, jnp.roll(carry.start, -step, 0), jnp.bool_(False))


def _period_side(job: Job, options: dict[str, Any], carry: _Carry, panel: Panel) -> Any:
    kept, k = panel.constant, options["k"]
    matrix = divide_or_zero(carry.products * jnp.outer(kept, kept), carry.pairs)
    moments = PeriodMoments(jnp.diagonal(matrix), matrix, None, carry.pairs)
    limits = {name: options[name] for name in ("tol", "max_iter") if name in options}
    assert job.estimator.from_moments is not None
    return job.estimator.from_moments(panel, k, moments, **limits)


def _wide_components(scaled: pca.Scaled, k: int, gamma: Any, carry: _Carry) -> tuple[Any, Array]:
    """RP-PCA from the cross-products of periods, whose means are rescaled on both sides."""
    shift = pca.emphasis_of(gamma) - 1

    def tilt(columns: Array) -> Array:
        return columns + shift * jnp.mean(columns, axis=0, keepdims=True)

    values, vectors, start = leading_eigenpairs(tilt(tilt(carry.products).T), k, carry.start)
    scale = jnp.where(nonzero_eigenvalues(values), divide_or_zero(1, sqrt_or_zero(values)), 0)
    directions = matmul(tilt(vectors * scale[None, :]).T, scaled.values).T
    return pca.portfolio_model(scaled, directions, gamma), start


def can_slide(job: Job, data: Data) -> bool:
    """Whether `slide` serves this job."""
    options = job.settings(data)
    if data.grid or data.by_period or any(options.get(name) is not None for name in _NOT_SHARED):
        return False
    if job.step > job.window // 4 or job.window > _LONGEST_WINDOW:
        return False
    if job.estimator.is_components:
        return bool(options["balanced"])
    is_wide = job.window <= data.returns.shape[1]
    return job.estimator.from_moments is not None and (is_wide or not options["balanced"])


def slide(job: Job, data: Data, count: int, use: Callable[[Any, Array], Any]) -> Any:
    """`use(model, i)` for each of `count` windows."""
    options, (size, assets) = job.settings(data), (job.window, data.returns.shape[1])
    k, dtype = options["k"], data.returns.dtype
    is_pca = job.estimator.is_components
    keeps_products = not is_pca or (size < assets and not options["standardize"])
    gamma = jnp.asarray(options["gamma"], dtype) if "gamma" in options else None

    def fit(carry: _Carry, i: Array) -> tuple[_Carry, Any]:
        returns = data.rows(i * job.step, size).returns
        limits = options["min_periods"], options["min_assets"], options["balanced"]
        panel = screen(returns, k, *limits)
        if keeps_products:
            carry = _advance(carry, returns, panel, job.step)
        if not is_pca:
            return carry, use(_period_side(job, options, carry, panel), i)
        scaled = pca.scale_and_fill(panel, k, options["standardize"])
        if keeps_products:
            model, start = _wide_components(scaled, k, gamma, carry)
        else:
            model, start = pca.components(scaled, k, gamma, carry.start)
        return carry._replace(start=lax.stop_gradient(start)), use(model, i)

    square = jnp.zeros((size, size) if keeps_products else (0, 0), dtype)
    pairs = jnp.zeros((1, 1), dtype) if options["balanced"] else square
    start = cold_start(min(size, assets), dtype)
    first = _Carry(square, pairs, jnp.zeros(assets, dtype), start, jnp.bool_(True))
    return lax.scan(fit, first, jnp.arange(count))[1]
