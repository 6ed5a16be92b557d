"""Keeping the signs and order of latent factors from one window to the next."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.model.bases import TURNING, anchors, change_basis
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.rotation import nearest_rotation
from jaxfactor.kernels.numerics.dense import (
    divide_or_zero,
    matmul,
    nan_to_zero,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.kernels.runtime.plan import ExecutionPath, path

_STATIC = ("method", "observed_count")
_ALWAYS_KEPT = ("status", "converged", "iterations", "periods_used", *_STATIC)


def _matching(cosines: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """The signed permutation that pairs the most alike factors first."""

    def pair(_: Array, basis: Array) -> Array:
        taken = sum_rows(jnp.abs(basis.T))[:, None] + sum_rows(jnp.abs(basis))[None, :]
        best = jnp.argmax(jnp.where(taken == 0, jnp.abs(cosines), -1))
        is_best = jnp.arange(basis.size).reshape(basis.shape) == best
        return jnp.where(is_best, jnp.where(cosines < 0, -1, 1), basis)

    return lax.fori_loop(0, len(cosines), pair, jnp.zeros_like(cosines))


def _turn(loadings: Array, previous: Array, rule: str) -> tuple[Array, Array, Array]:
    """The basis that brings loadings nearest earlier ones, their likeness, and if there is any."""
    overlap = matmul(loadings, previous.T)
    usable = jnp.any(overlap != 0)
    overlap = jnp.where(usable, overlap, jnp.eye(len(overlap), dtype=overlap.dtype))
    if rule == "procrustes":
        return nearest_rotation(overlap), overlap, usable
    lengths = [sqrt_or_zero(jnp.sum(x**2, axis=1)) for x in (loadings, previous)]
    cosines = jnp.where(usable, divide_or_zero(overlap, jnp.outer(lengths[0], lengths[1])), overlap)
    return _matching(lax.stop_gradient(cosines)), cosines, usable


def _with_observed(bases: Array, observed: int) -> Array:
    """Bases of the latent factors, extended so that the observed ones stay as they are."""
    if not observed:
        return bases
    size = bases.shape[-1] + observed
    fixed = jnp.diag((jnp.arange(size) >= bases.shape[-1]).astype(bases.dtype))
    padded = jnp.pad(bases, [(0, 0)] * (bases.ndim - 2) + [(0, observed)] * 2)
    return padded + jnp.broadcast_to(fixed, padded.shape)


def matched(model: FactorModel, like: FactorModel) -> FactorModel:
    """The same fit, with the signs and order whose `anchors` are nearest those of another."""
    rows, target = (nan_to_zero(anchors(x)) for x in (model, like))
    if not len(rows):
        return model
    basis = _with_observed(_turn(rows, target, "previous")[0], model.observed_count)
    return change_basis(model, basis, basis)


def _bases_in_turn(previous: Array, loadings: Array, is_new: Array, rule: str) -> tuple[Any, Any]:
    """The last aligned loadings, and each window's basis."""

    def advance(previous: Array, window: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, is_new = nan_to_zero(window[0]), window[1]
        basis, _, _ = _turn(rows, previous, rule)
        # A window with no result leaves the next to follow the last that had one.
        return jnp.where(is_new & jnp.any(rows != 0), matmul(basis.T, rows), previous), basis

    return lax.scan(advance, previous, (loadings, is_new))


def _times(left: Float[Array, "W K K"], right: Float[Array, "W K L"]) -> Float[Array, "W K L"]:
    """Each window's matrix product, written out so that it needs no launch of its own."""
    return sum_rows(jnp.moveaxis(left[:, :, :, None] * right[:, None], 2, 0))


def _composed(turns: Float[Array, "W K K"], resets: Float[Array, "W K K"]) -> Array:
    """`basis[i] = turns[i] @ basis[i - 1] + resets[i]` from the identity, by a parallel scan."""

    def combine(early: tuple[Array, Array], late: tuple[Array, Array]) -> tuple[Array, Array]:
        return _times(late[0], early[0]), _times(late[0], early[1]) + late[1]

    turned, reset = lax.associative_scan(combine, (turns, resets))
    return turned + reset


def _bases_at_once(previous: Array, loadings: Array, is_new: Array, rule: str) -> tuple[Any, Any]:
    """`_bases_in_turn` with no loop. Each window turns toward the last one's raw loadings."""
    loadings = nan_to_zero(loadings)
    counted = is_new & jnp.any(loadings != 0, axis=(1, 2))
    history = jnp.concatenate([previous[None], loadings])
    latest = lax.cummax(jnp.where(counted, jnp.arange(1, len(history)), 0))
    earlier = history[jnp.pad(latest[:-1], (1, 0))]
    turns, cosines, usable = jax.vmap(partial(_turn, rule=rule))(loadings, earlier)

    identity = jnp.eye(len(previous), dtype=previous.dtype)[None]
    counted, usable = counted[:, None, None], usable[:, None, None]
    turns = jnp.where(counted, jnp.where(usable, turns, 0), identity)
    resets = jnp.where(counted & ~usable, identity, 0)
    if rule != "procrustes":
        # A factor that resembles none before it has a place in the order, but keeps its own sign.
        order = jnp.concatenate([identity, _composed(jnp.abs(turns), resets)[:-1]])
        unlike = jnp.where(counted & (cosines == 0), turns, 0)
        turns, resets = turns - unlike, resets + _times(unlike, order)
    bases = _composed(turns, resets)
    last = _times(bases[-1:].mT, history[latest[-1:]])[0]
    return last, jnp.where(counted, bases, identity)


def first_state(results: Any, rule: str | None, zeros: Any = jnp.zeros) -> Any:
    """What `follow` starts from, given the shapes of a segment. None if there is no aligning."""
    if rule is None or not isinstance(results, FactorModel) or not results.is_latent:
        return None
    _, *grid, k, size = (rows := jax.eval_shape(anchors, results)).shape
    return zeros((*grid, k, size), rows.dtype) if k else None


def find_bases(
    rule: str, observed: int, previous: Array, loadings: Array, repeats: Any
) -> tuple[Array, Array]:
    """The next state, and the bases that align a segment's windows after its first `repeats`.

    The state and the loadings are `anchors`, which leave out so many `observed` factors.
    """
    is_new = jnp.arange(len(loadings)) >= repeats
    find = _bases_at_once if path() is ExecutionPath.ACCELERATOR else _bases_in_turn
    find = partial(find, is_new=is_new, rule=rule)
    for _ in range(previous.ndim - 2):
        find = jax.vmap(find, (0, 1), (0, 1))
    state, bases = find(previous, loadings)
    return state, _with_observed(bases, observed)


def follow(
    rule: str | None, wanted: tuple[str, ...] | None, previous: Any, results: Any, repeats: Any
) -> tuple[Any, Any]:
    """Align a segment's models, and keep the fields wanted."""
    if previous is not None:
        previous, bases = find_bases(
            str(rule), results.observed_count, previous, anchors(results), repeats
        )
        turn = change_basis
        for _ in range(bases.ndim - 2):
            turn = jax.vmap(turn)
        turned = turn(only(results, TURNING, keep=_STATIC), bases, bases)
        results = replace(results, **{name: getattr(turned, name) for name in TURNING})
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
