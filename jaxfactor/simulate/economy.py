"""The economies of Chen, Connor and Korajczyk (2017, section 2.1)."""

import math
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxfactor.kernels.numerics.cpu.fusion import unfused
from jaxfactor.kernels.runtime.plan import ExecutionPath, path
from jaxfactor.kernels.runtime.tracing import may_be_differentiated
from jaxfactor.simulate import draws
from jaxfactor.simulate.simulated import Simulated, require_between, require_choice, require_size

FREEDOM = 5
TAILS = ("normal", "t", "t_unscaled")

# Monthly percent. Chosen, not estimated, to land on the accuracy that the paper reports.
_FACTOR_MEANS, _FACTOR_DEVIATIONS = [[0.6, 0.2, 0.3]], [[4.4, 2.9, 2.9]]
_BETA_MEANS, _BETA_DEVIATIONS = [[1, 0.85, 0.2]], [[0.7, 1.1, 1.1]]
_MEDIAN_DEVIATION, _LOG_SPREAD, _LARGEST_DEVIATION = 11, 0.55, 40
_PERIOD_SPREAD, _PERIOD_PERSISTENCE = 0.18, 0.45
_SHARE_WITH_GAPS, _LONGEST_GAP = 0.3, 0.4


class Calibration(NamedTuple):
    """An economy for `large_n`, as `studies.calibrate` estimates it for each subperiod."""

    factors: Float[Any, "W T K"]
    period_deviation: Float[Any, "W T"]
    mean_deviation: Float[Any, " W"]
    count: Int[Any, " W"]
    loadings: Float[Any, "W M K"]
    asset_deviation: Float[Any, "W M"]
    relative_deviation: Float[Any, "W M"]
    observed: Bool[Any, "W M T"]


class Economy(NamedTuple):
    """The parameters of one replication. Deviations have a row for each of the four cases."""

    factors: Float[Array, "T K"]
    loadings: Float[Array, "N K"]
    asset_deviation: Float[Array, "4 N"]
    period_multiplier: Float[Array, "4 T"]
    observed: Bool[Array, "N T"]

    def returns(self, shocks: Float[Array, "B T M"], case: ArrayLike) -> Float[Array, "B T M"]:
        """The complete panel of a case, in blocks of assets as the shocks are."""
        row, shape = jnp.asarray(case) - 1, (len(shocks), 1, shocks.shape[2])
        scale = (
            self.asset_deviation[row].reshape(shape) * self.period_multiplier[row][None, :, None]
        )
        pairs = zip(self.factors.T, self.loadings.T, strict=True)
        common = (factor[None, :, None] * betas.reshape(shape) for factor, betas in pairs)
        return sum(common) + scale * shocks.astype(scale.dtype)


def _mean_deviation() -> float:
    """The mean of the capped lognormal."""
    cap = math.log(_LARGEST_DEVIATION / _MEDIAN_DEVIATION) / _LOG_SPREAD
    below = math.exp(_LOG_SPREAD**2 / 2) * math.erfc((_LOG_SPREAD - cap) / math.sqrt(2))
    return (_MEDIAN_DEVIATION * below + _LARGEST_DEVIATION * math.erfc(cap / math.sqrt(2))) / 2


@partial(jax.jit, static_argnums=(1, 2))
def _default_economy(key: Array, assets: int, periods: int) -> Economy:
    economy = unfused(partial(_built_in, assets=assets, periods=periods))(key)
    # Its compiler would copy these draws into each of their uses.
    if path() is ExecutionPath.ACCELERATOR:
        return jax.tree.map(lax.optimization_barrier, economy)
    return economy


def _built_in(key: Array, assets: int, periods: int) -> Economy:
    keys = jax.random.split(key, 4)
    factors = jnp.array(_FACTOR_DEVIATIONS) * draws.normal(keys[0], (periods, 3))
    traits = draws.normal(keys[1], (assets, 4))
    loadings = jnp.array(_BETA_MEANS) + jnp.array(_BETA_DEVIATIONS) * traits[:, :3]
    by_asset = jnp.minimum(
        _MEDIAN_DEVIATION * jnp.exp(_LOG_SPREAD * traits[:, 3]), _LARGEST_DEVIATION
    )
    common = jnp.full_like(by_asset, _mean_deviation())
    moving = draws.correlate(draws.normal(keys[2], (periods, 1)), _PERIOD_PERSISTENCE)[:, 0]
    moving = jnp.exp(_PERIOD_SPREAD * moving)
    moving, steady = moving / jnp.sqrt(jnp.mean(moving**2)), jnp.ones_like(moving)

    has_gap, at_start, length = draws.uniform(keys[3], (assets, 3)).T[:, :, None]
    length = jnp.where(has_gap < _SHARE_WITH_GAPS, length * round(_LONGEST_GAP * periods), 0)
    date = jnp.arange(periods, dtype=length.dtype)[None, :]
    return Economy(
        jnp.array(_FACTOR_MEANS) + factors,
        loadings,
        jnp.stack([common, by_asset, common, by_asset]),
        jnp.stack([steady, steady, moving, moving]),
        jnp.where(at_start < 0.5, date, periods - 1 - date) >= length,
    )


def _resampled(key: Array, assets: int, calibration: Calibration) -> Economy:
    window_key, asset_key = jax.random.split(key)
    window = draws.integers(window_key, (), len(calibration.count))
    subperiod = jax.tree.map(lambda field: jnp.asarray(field)[window], calibration)
    chosen = draws.integers(asset_key, (assets,), subperiod.count)
    level = jnp.sqrt(jnp.mean(subperiod.period_deviation**2))
    moving, steady = subperiod.period_deviation / level, jnp.ones_like(subperiod.period_deviation)
    deviations = [
        jnp.full(assets, subperiod.mean_deviation),
        subperiod.asset_deviation[chosen],
        jnp.full(assets, level),
        subperiod.relative_deviation[chosen] * level,
    ]
    multipliers = jnp.stack([steady, steady, moving, moving])
    return Economy(
        subperiod.factors,
        subperiod.loadings[chosen],
        jnp.stack(deviations),
        multipliers,
        subperiod.observed[chosen],
    )


def draw_economy(key: Array, assets: int, periods: int, calibration: Calibration | None) -> Economy:
    """Fresh parameters, or the calibration's assets drawn with replacement."""
    key = jax.random.fold_in(key, 0)
    if calibration is None:
        return _default_economy(key, assets, periods)
    if calibration.factors.shape[1] != periods:
        raise ValueError(
            f"periods is {periods}, but the calibration has {calibration.factors.shape[1]}."
        )
    return _resampled(key, assets, calibration)


def draw_shocks(
    key: Array, assets: int, periods: int, tails: str, block: int | None = None
) -> Array:
    """Independent shocks, of unit variance unless they are unscaled.

    They are assets by periods, or with a `block`, as `draws.in_blocks` would cut those.
    """
    key = jax.random.fold_in(key, 1)
    if tails == "normal":
        return draws.normal(key, (assets, periods), jnp.float32, block)
    shocks = draws.student(key, (assets, periods), FREEDOM, block)
    return shocks if tails == "t" else shocks * math.sqrt(FREEDOM / (FREEDOM - 2))


@partial(jax.jit, static_argnums=(0, 1, 2, 3, 4))
def _simulated(
    assets: int,
    periods: int,
    tails: str,
    has_gaps: bool,
    is_rho_traced: bool,
    key: Array,
    case: Array,
    rho: Array | None,
    calibration: Calibration | None,
) -> Simulated:
    """Draw the panel under one `jit`, so that an experiment that is traced again reuses it."""
    economy = draw_economy(key, assets, periods, calibration)
    if rho is None:
        shocks = draw_shocks(key, assets, periods, tails, assets)
    else:
        shocks = draw_shocks(key, assets, periods, tails)
        if is_rho_traced:
            shocks = shocks.astype(float)  # A derivative in rho deserves the full precision.
        shocks = draws.correlate(shocks, rho).T[None]
    returns = economy.returns(shocks, case)[0]
    if has_gaps:
        returns = jnp.where(economy.observed.T, returns, jnp.nan)
    deviations = economy.asset_deviation[case - 1], economy.period_multiplier[case - 1]
    return Simulated(returns, economy.factors, economy.loadings, *deviations)


def large_n(
    key: Array,
    assets: int,
    periods: int = 60,
    *,
    case: int = 1,
    rho: float = 0.0,
    tails: Literal["normal", "t", "t_unscaled"] = "normal",
    panel: Literal["balanced", "unbalanced"] = "balanced",
    calibration: Calibration | None = None,
) -> Simulated:
    """A panel from Chen, Connor and Korajczyk's (2017) design, in monthly percent.

    One key gives the same factors and shocks in every case, and a larger panel starts with the
    assets of a smaller one.

    Args:
        key: A JAX random key.
        assets: The number of assets.
        periods: The number of periods. The paper has 60 and 120.
        case: Residual variance is constant (1), or differs by asset (2), period (3) or both (4).
        rho: The correlation of neighbouring assets' residuals.
        tails: Normal shocks, or Student t with five degrees of freedom: "t" has the normal ones'
            variance, and "t_unscaled" 5/3 of it, as the paper's results suggest that its own have.
        panel: Whether some assets have gaps.
        calibration: A result of `studies.calibrate`. By default, the built-in three-factor economy.

    Returns:
        A `Simulated`: the `returns`, and the true `factors`, `loadings`, `asset_deviation` and
        `period_multiplier`.

    Source:
        Chen, Connor and Korajczyk (2017).

    Example:
        >>> import jax, jaxfactor as jf
        >>> jf.simulate.large_n(jax.random.key(0), 500, case=4).returns.shape
        (60, 500)
    """
    require_size("assets", assets)
    require_size("periods", periods)
    require_choice("case", case, (1, 2, 3, 4))
    require_between("rho", rho, -1, 1)
    require_choice("tails", tails, TAILS)
    require_choice("panel", panel, ("balanced", "unbalanced"))
    design = assets, periods, tails, panel == "unbalanced", may_be_differentiated(rho)
    is_independent = isinstance(rho, int | float) and rho == 0
    return _simulated(*design, key, case, None if is_independent else rho, calibration)
