"""Keeping parameters within bounds, by optimising free ones that map into them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

Bounds = Mapping[str, tuple[float | None, float | None]]

_KNOWN: Bounds = {
    "gamma": (-1, None),
    **dict.fromkeys(("half_life", "l1", "l2", "sharpe_prior", "huber", "drift"), (0, None)),
    **dict.fromkeys(("period_weights", "asset_weights"), (0, None)),
    **dict.fromkeys(("shrinkage", "ridge"), (0, 1)),
}
_MARGIN = 1e-3  # A start on a bound moves this far inside, where it has a gradient.


class Interval(NamedTuple):
    """The range of one parameter."""

    low: float
    high: float

    def bounded(self, free: Array) -> Array:
        """The parameter that a free value stands for."""
        if math.isinf(self.low):
            return free if math.isinf(self.high) else self.high - jnp.exp(free)
        if math.isinf(self.high):
            return self.low + jnp.exp(free)
        return self.low + (self.high - self.low) * jax.nn.sigmoid(free)

    def free(self, value: Array) -> Array:
        """The inverse of `bounded`."""
        above, below = (
            jnp.where(gap > 0, gap, _MARGIN) for gap in (value - self.low, self.high - value)
        )
        if math.isinf(self.low):
            return value if math.isinf(self.high) else jnp.log(below)
        return jnp.log(above if math.isinf(self.high) else above / below)


def intervals(parameters: Any, bounds: Bounds | tuple[Any, Any] | None) -> list[Interval]:
    """Each leaf's range: by the name of its key or field, or one pair for them all."""
    found, names = [], set()
    for path, leaf in jax.tree.leaves_with_path(parameters):
        path_names = [str(getattr(key, "key", getattr(key, "name", ""))) for key in reversed(path)]
        names.update(path_names)
        by_name = {**_KNOWN, **(bounds or {})} if not isinstance(bounds, tuple) else {}
        unnamed = bounds if isinstance(bounds, tuple) else (None, None)
        low, high = next((by_name[name] for name in path_names if name in by_name), unnamed)
        interval = Interval(-math.inf if low is None else low, math.inf if high is None else high)
        inside = (leaf >= interval.low) & (leaf <= interval.high) & jnp.isfinite(leaf)
        if interval.low >= interval.high or not (
            isinstance(inside, jax.core.Tracer) or inside.all()
        ):
            name = path_names[0] if path_names else "The parameter"
            raise ValueError(
                f"{name} starts at {leaf}, which is not from {interval.low} to {interval.high}."
            )
        found.append(interval)
    if isinstance(bounds, Mapping) and (unknown := set(bounds) - names):
        raise ValueError(f"bounds has {min(unknown)!r}, which is not one of the parameters.")
    return found
