"""Lettau and Pelger's (2020) Figure 1: what theory says of RP-PCA on a weak factor."""

import math
from contextlib import nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfactor.api.kinds import Numbers
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.pricing.weak_limit import Design, limiting_correlation
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.precision import is_tracing

_LEAST = {
    "gamma": -1,
    "variance": 0,
    "sharpe": -math.inf,
    "noise_variance": 0,
    "assets": 1,
    "periods": 1,
}


@Compiled
def _each(correlation: Any, *numbers: Any) -> jax.Array:
    spectrum = jnp.ones(1) if correlation is None else jnp.linalg.eigvalsh(correlation)

    def at(gamma: Any, variance: Any, sharpe: Any, noise: Any, assets: Any, periods: Any) -> Any:
        strength = assets * variance / noise
        design = Design(1 + gamma, strength, sharpe, assets / periods, spectrum.astype(noise.dtype))
        is_valid = (gamma >= -1) & (variance >= 0) & (noise > 0) & (jnp.min(spectrum) > -1e-6)
        return jnp.where(is_valid, limiting_correlation(design), jnp.nan)

    dtype = jnp.result_type(*(x for x in numbers if jnp.issubdtype(x.dtype, jnp.floating)), float)
    points = jnp.broadcast_arrays(*(x.astype(dtype) for x in numbers))
    return jax.vmap(at)(*(x.ravel() for x in points)).reshape(points[0].shape)


def weak_factor_correlation(
    gamma: Real | Numbers,
    *,
    variance: Real | Numbers = 0.1,
    sharpe: Real | Numbers = 0.3,
    noise_variance: Real | Numbers = 4.0,
    assets: int | None = None,
    periods: int = 650,
    correlation: Numbers | None = None,
) -> Any:
    """The correlation of a weak factor with its RP-PCA estimate, in a large panel.

    The design is that of `simulate.weak_factors`, without the market. Arrays broadcast, and it
    works under `jit`, `vmap` and `grad`, so `tune` can find the best gamma.

    Args:
        gamma: RP-PCA's weight on the means. -1 is PCA.
        variance: The factor's variance, for loadings with a mean square of one.
        sharpe: The weak factor's Sharpe ratio, per period.
        noise_variance: The variance of each residual.
        assets: The number of assets: by default that of `correlation`, or else 370.
        periods: The number of periods.
        correlation: The residuals' correlation matrix. By default they are independent.

    Returns:
        The limit of the correlation in sample, which is zero for a factor that the noise hides.

    Source:
        Lettau and Pelger (2020), Proposition 2 and Figure 1.

    Example:
        >>> import jaxfactor as jf
        >>> jf.studies.weak_factor_correlation([-1, 10], variance=0.005, sharpe=0.6).round(2)
        array([0.  , 0.32])
    """
    shape = np.shape(correlation) if correlation is not None else None  # type: ignore[arg-type]
    if shape is not None and (
        len(shape) != 2 or shape[0] != shape[1] or assets not in (None, shape[0])
    ):
        raise ValueError(f"correlation must be assets by assets, not {shape}.")
    assets = (shape[0] if shape else 370) if assets is None else assets
    values: list[Any] = [gamma, variance, sharpe, noise_variance, assets, periods, correlation]
    on_host = not is_tracing() and not any(isinstance(x, jax.Array) for x in values)
    values = [x if x is None or isinstance(x, jax.Array) else np.asarray(x) for x in values]
    for (name, least), value in zip(_LEAST.items(), values, strict=False):
        if isinstance(value, np.ndarray) and not (np.isfinite(value) & (value >= least)).all():
            raise ValueError(f"{name} must be finite and at least {least}, not {value}.")
    with jax.enable_x64() if on_host else nullcontext():
        found = _each(values[-1], *values[:-1])
    if not on_host:
        return found
    if np.isnan(limits := np.array(found)).any():
        raise ValueError(
            "noise_variance must be above zero, and correlation positive semidefinite."
        )
    return limits[()]
