"""Principal components that carry work from one window to the next, on a CPU."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfactor.estimators import pca
from jaxfactor.model.screening import screen
from jaxfactor.numerics.dense import diagonal, divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import cold_start, leading_eigenpairs, nonzero_eigenvalues
from jaxfactor.numerics.gram import gram
from jaxfactor.windows.job import Job, WindowData


class _Carry(NamedTuple):
    """The last window's cross-products of periods, its assets, and a Lanczos start."""

    products: Array
    included: Array
    start: Array


def _advance(carry: _Carry, rows: Array, included: Array, step: int) -> _Carry:
    """A window's cross-products, from those of the window `step` periods earlier."""

    def update() -> Array:
        latest = lax.optimization_barrier(rows[-step:] * included[None, :])
        # With a single row on the left, XLA would read the window across its rows.
        newest = matmul(rows, latest.T).T if step == 1 else matmul(latest, rows.T)
        return jnp.block([[carry.products[step:, step:], newest[:, :-step].T], [newest]])

    is_finite = jnp.isfinite(jnp.sum(diagonal(carry.products)))
    stale = jnp.any(included != carry.included) | ~is_finite
    products = lax.cond(stale, lambda: gram(rows, included), update)
    return _Carry(products, included, jnp.roll(carry.start, -step, 0))


def _wide_components(scaled: pca.Scaled, k: int, gamma: Any, carry: _Carry) -> tuple[Any, Array]:
    """RP-PCA from the cross-products of periods, whose means are rescaled on both sides."""
    shift = pca.emphasis_of(gamma) - 1

    def tilt(columns: Array) -> Array:
        return columns + shift * jnp.mean(columns, axis=0, keepdims=True)

    # This tilts both sides in one pass.
    means = matmul(carry.products, jnp.full_like(carry.start, 1 / len(carry.start)))
    lift = shift * (means + shift * jnp.mean(means) / 2)
    tilted = carry.products + (lift[:, None] + lift[None, :])
    values, vectors, start = leading_eigenpairs(tilted, k, carry.start)
    scale = jnp.where(nonzero_eigenvalues(values), divide_or_zero(1, sqrt_or_zero(values)), 0)
    directions = matmul(tilt(vectors * scale[None, :]).T, scaled.values).T
    return pca.portfolio_model(scaled, directions, gamma), start


def slide(job: Job, data: WindowData, count: int, use: Callable[[Any, Array], Any]) -> Any:
    """`use(model, i)` for each of `count` windows without gaps."""
    options, (size, assets) = job.settings(data), (job.window, data.returns.shape[1])
    k, dtype = options["k"], data.returns.dtype
    keeps_products = size < assets and not options["standardize"]
    gamma = jnp.asarray(options["gamma"], dtype) if "gamma" in options else None

    def fit(carry: _Carry, i: Array) -> tuple[_Carry, Any]:
        returns = data.rows(i * job.step, size).returns
        panel = screen(returns, k, options["min_periods"], options["min_assets"], True)
        scaled = pca.scale_and_fill(panel, k, options["standardize"])
        if keeps_products:
            carry = _advance(carry, returns, panel.unit_weights, job.step)
            model, start = _wide_components(scaled, k, gamma, carry)
        else:
            model, start = pca.components(scaled, k, gamma, carry.start)
        return carry._replace(start=lax.stop_gradient(start)), use(model, i)

    square = jnp.zeros((size, size) if keeps_products else (0, 0), dtype)
    first = _Carry(square, jnp.zeros(assets, dtype), cold_start(min(size, assets), dtype))
    return lax.scan(fit, first, jnp.arange(count))[1]
