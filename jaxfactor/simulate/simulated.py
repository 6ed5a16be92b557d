"""What every simulator gives, and the checks of what it takes."""

import numbers
from typing import Any, NamedTuple

import jax
from jax import Array
from jaxtyping import Float


class Simulated(NamedTuple):
    """A panel `factors @ loadings.T + residuals`, in JAX's default precision.

    Attributes:
        returns: Periods by assets, NaN for gaps.
        factors: The true factors.
        loadings: The true betas.
        asset_deviation: Each asset's residual standard deviation, before `period_multiplier`.
        period_multiplier: What multiplies every residual in each period.
    """

    returns: Float[Array, "T N"]
    factors: Float[Array, "T K"]
    loadings: Float[Array, "N K"]
    asset_deviation: Float[Array, " N"]
    period_multiplier: Float[Array, " T"]


def require_size(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a known whole number."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Refuse a known value that is not one of the choices."""
    if not isinstance(value, jax.core.Tracer) and value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def require_between(name: str, value: Any, low: float, high: float) -> None:
    """Refuse a known value outside an open interval."""
    if not isinstance(value, jax.core.Tracer) and not low < value < high:
        raise ValueError(f"{name} must be above {low} and below {high}, not {value!r}.")
