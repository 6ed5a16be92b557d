"""Keeping the signs and order of latent factors from one window to the next."""

from dataclasses import fields, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.model.bases import change_basis
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.rotation import nearest_rotation
from jaxfactor.numerics.cpu.products import row_products
from jaxfactor.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero

_ALWAYS_KEPT = ("status", "converged", "iterations", "periods_used", "method")


def _matching(cosines: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """The signed permutation that pairs the most alike factors first."""
    size = len(cosines)

    def pair(_: Array, basis: Array) -> Array:
        free = jnp.all(basis == 0, axis=1)[:, None] & jnp.all(basis == 0, axis=0)[None, :]
        row, column = jnp.divmod(jnp.argmax(jnp.where(free, jnp.abs(cosines), -1)), size)
        return basis.at[row, column].set(jnp.where(cosines[row, column] < 0, -1, 1))

    return lax.fori_loop(0, size, pair, jnp.zeros_like(cosines))


def _follow(previous: Array, model: FactorModel, rule: str) -> tuple[Array, FactorModel]:
    """`previous` holds the last loadings, with the assets along its rows."""
    loadings = nan_to_zero(model.loadings).T
    overlap = row_products(loadings, previous)
    usable = jnp.any(overlap != 0)
    overlap = jnp.where(usable, overlap, jnp.eye(len(overlap), dtype=overlap.dtype))
    if rule == "procrustes":
        basis = nearest_rotation(overlap)
    else:
        lengths = [sqrt_or_zero(jnp.sum(x**2, axis=1)) for x in (loadings, previous)]
        cosines = jnp.where(
            usable, divide_or_zero(overlap, jnp.outer(lengths[0], lengths[1])), overlap
        )
        basis = _matching(lax.stop_gradient(cosines))
    # A window with no result leaves the next to follow the last that had one.
    latest = jnp.where(jnp.any(loadings != 0), matmul(basis.T, loadings), previous)
    return latest, change_basis(model, basis, basis)


def first_state(results: Any, rule: str | None) -> Any:
    """What `follow` starts from, given the shapes of a segment. None if there is no aligning."""
    if rule is None or not isinstance(results, FactorModel) or not results.is_latent:
        return None
    _, *grid, assets, k = results.loadings.shape
    return jnp.zeros((*grid, k, assets), results.loadings.dtype) if k else None


def follow(
    rule: str | None, wanted: tuple[str, ...] | None, previous: Any, results: Any, repeats: Any
) -> tuple[Any, Any]:
    """Align a segment's models, after its first `repeats`, and keep the fields wanted."""
    if previous is not None:

        def align(state: Array, model: FactorModel) -> Any:
            if state.ndim > 2:
                return jax.vmap(align)(state, model)
            return _follow(state, model, str(rule))

        def advance(state: Array, inputs: tuple[FactorModel, Array]) -> tuple[Array, FactorModel]:
            later, model = align(state, inputs[0])
            return jnp.where(inputs[1], later, state), model

        # Only what has a factor axis passes through the loop.
        names = ("factors", "loadings", "factor_weights", "factor_mean", "factor_covariance")
        turning = only(results, names, keep=("method",))
        is_new = jnp.arange(len(results.factors)) >= repeats
        previous, turned = lax.scan(advance, previous, (turning, is_new))
        results = replace(results, **{name: getattr(turned, name) for name in names})
    return previous, results if wanted is None else only(results, wanted)


def only(results: Any, wanted: tuple[str, ...], keep: tuple[str, ...] = _ALWAYS_KEPT) -> Any:
    """A result with None in the other fields, or a dict without them."""
    names = (
        list(results) if isinstance(results, dict) else [field.name for field in fields(results)]
    )
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"fields has {unknown[0]!r}, but the result has {', '.join(names)}.")
    if isinstance(results, dict):
        return {name: results[name] for name in wanted}
    return replace(results, **{name: None for name in names if name not in wanted + keep})
