"""When each asset of a panel trades. Every function takes NumPy or JAX arrays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

LONG_RUN = 10  # Of exact zeros. A thinly traded stock has shorter ones.
_CHANCE = 1e-6  # A run that the asset's other zeros make likelier than this is taken as real.
_FEW_OPEN = 0.1
_CLOSED_TOGETHER = 0.02  # The share of assets, and at least two, that no day's delistings reach.


def _module(array: Any) -> Any:
    return jnp if isinstance(array, jax.Array) else np


def _running_most(array: Any) -> Any:
    return jax.lax.cummax(array) if isinstance(array, jax.Array) else np.maximum.accumulate(array)


def _running_count(mask: Any) -> Any:
    return _module(mask).cumsum(mask, axis=0, dtype="int32")


def _is_filled(run: Any, other_zeros: Any, others: Any) -> Any:
    """Whether a run of zeros is too long to be chance, beside an asset's other returns."""
    share = (other_zeros + 1).astype("float32") / (others + 2).astype("float32")
    chance = run.astype("float32") * _module(run).log(share)
    return (run >= LONG_RUN) & (others > 0) & (chance < float(np.log(_CHANCE)))


def filled_zeros(returns: Float[Any, "T N"]) -> Bool[Any, "T N"]:
    """The long runs of exact zeros before an asset's first other return, and after its last."""
    module, zeros = _module(returns), returns == 0
    moves = ~module.isnan(returns) & ~zeros
    rows = module.arange(len(returns), dtype="int32")[:, None]
    first, from_end = (module.argmax(x, axis=0).astype("int32") for x in (moves, moves[::-1]))
    ends = [zeros & (rows < first[None, :]), zeros & (rows >= len(returns) - from_end[None, :])]
    other_zeros = (zeros & ~ends[0] & ~ends[1]).sum(axis=0)
    others = module.where(moves.any(axis=0), other_zeros + moves.sum(axis=0), 0)
    early, late = (x & _is_filled(x.sum(axis=0), other_zeros, others)[None, :] for x in ends)
    return early | late


def zero_runs(returns: Float[Any, "T N"]) -> Int[Any, "T N"]:
    """The exact zeros since each asset's last other return."""
    module, zeros = _module(returns), _running_count(returns == 0)
    moves = ~module.isnan(returns) & (returns != 0)
    return zeros - _running_most(module.where(moves, zeros, 0))


def is_stale(returns: Float[Any, "T N"]) -> Bool[Any, "T N"]:
    """Where a run of zeros has grown too long to be chance, by what is known until then."""
    run, seen = zero_runs(returns), ~_module(returns).isnan(returns)
    return _is_filled(run, _running_count(returns == 0) - run, _running_count(seen) - run)


def _is_open(seen: Bool[Any, "T N"], longest_closure: int) -> Bool[Any, " T"]:
    """A day on which only a few of the assets of the last days trade is closed too."""
    if not longest_closure:
        return seen.any(axis=1)
    counts = seen.sum(axis=1)
    recent = sliding_window_view(np.pad(counts, (longest_closure, 0)), longest_closure + 1).max(1)
    return counts > _FEW_OPEN * recent


def _periods_absent(seen: Bool[Any, "T N"], longest_closure: int) -> Int[Any, "T N"]:
    """The open periods since each asset's last return."""
    clock = _running_count(_is_open(seen, longest_closure))[:, None]
    return clock - _running_most(_module(seen).where(seen, clock, 0))


def _is_closed(absent: np.ndarray, is_listed: np.ndarray, longest: int) -> np.ndarray:
    """An absence is a closure if it is short, and others share it or the asset had one as long."""
    is_short = is_listed & (absent > 0) & (absent <= longest)
    ended = np.where(is_short[:-1] & (absent[1:] == 0), absent[:-1], 0)
    is_closed = absent <= _running_most(np.pad(ended, ((1, 0), (0, 0))))
    for row in np.flatnonzero((is_short & ~is_closed).any(axis=1)):
        spells = np.minimum(absent[row], longest + 1)
        counts = np.bincount(spells[is_listed[row]], minlength=spells.max() + 1)
        is_closed[row] |= (counts >= np.maximum(2, _CLOSED_TOGETHER * counts.cumsum()))[spells]
    return is_short & is_closed


def is_trading(returns: Float[Any, "T N"], longest_closure: int = 0) -> Bool[Any, "T N"]:
    """Whether each asset can be bought after each period, by what is known until then.

    A holiday of up to `longest_closure` periods is no delisting. That needs NumPy data.
    """
    seen = ~_module(returns).isnan(returns)
    absent, is_listed = _periods_absent(seen, longest_closure), _running_count(seen) > 0
    is_present = is_listed & (absent == 0)
    if longest_closure:
        is_present |= _is_closed(absent, is_listed, longest_closure)
    return is_present & ~is_stale(returns)
