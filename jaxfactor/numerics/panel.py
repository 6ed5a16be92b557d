"""A return panel made safe to compute on, and the rules for what is left out of it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxfactor.numerics.dense import divide_or_zero, matmul
from jaxfactor.numerics.gram import overlap_counts
from jaxfactor.numerics.regression import Regression, normal_equations, solve_normal

_LARGEST_SQUARE = 10_000


class Panel(NamedTuple):
    """Returns with zeros in the cells that are missing or left out.

    Attributes:
        values: The returns.
        observed: One in the cells that count and zero elsewhere, or None if all of them count.
        periods: The periods kept.
        assets: The assets kept.
        varying: The assets kept that are not constant. Only they shape the factors.
        counts: Each asset's number of observations in the periods kept.
        finite: False if the input held an infinity, or a gap that it was said not to have.
    """

    values: Float[Array, "T N"]
    observed: Float[Array, "T N"] | None
    periods: Bool[Array, " T"]
    assets: Bool[Array, " N"]
    varying: Bool[Array, " N"]
    counts: Float[Array, " N"]
    finite: Bool[Array, ""]

    @property
    def mask(self) -> Float[Array, "T N"] | None:
        """`observed`, marked as a constant so that derivative rules spend nothing on it."""
        return lax.stop_gradient(self.observed)

    @property
    def unit_weights(self) -> Float[Array, " N"]:
        """One for each asset that shapes the factors, and zero for the rest."""
        return self.varying.astype(self.values.dtype)

    def sum_squares(self, period_weights: Float[Array, " T"] | None = None) -> Float[Array, " N"]:
        """Each asset's sum of squared returns."""
        squares = self.values**2
        if period_weights is not None:
            squares = squares * period_weights[:, None]
        return jnp.sum(squares, axis=0)

    def squares_about(self, means: Float[Array, " N"]) -> Float[Array, " N"]:
        """Each asset's sum of squared deviations from its own mean, which is given."""
        if self.mask is None:
            return _squares_about_first(self.values) - self.counts * (means - self.values[0]) ** 2
        return jnp.sum((self.values - means[None, :] * self.mask) ** 2, axis=0)

    def regress_on(
        self, design: Float[Array, "P T"], period_weights: Float[Array, " T"] | None = None
    ) -> Regression:
        """Each asset's time-series regression, over its own periods."""
        return solve_normal(*normal_equations(self.values, self.mask, design, period_weights))

    def centred(self) -> tuple["Panel", Float[Array, " N"]]:
        """The panel less each asset's mean, and those means."""
        means = divide_or_zero(jnp.sum(self.values, axis=0), self.counts)
        shift = means[None, :] if self.mask is None else means[None, :] * self.mask
        return self._replace(values=self.values - shift), means

    def pair_counts(self) -> Float[Array, "#T #T"]:
        """How many varying assets each pair of periods shares."""
        if self.mask is None:
            return jnp.sum(self.unit_weights).reshape(1, 1)
        periods, assets = self.values.shape
        if periods > max(assets, _LARGEST_SQUARE):
            gigabytes = periods**2 * self.values.dtype.itemsize / 1e9
            raise ValueError(
                f"With gaps this method needs a {periods:,} x {periods:,} matrix of periods "
                f"({gigabytes:.1f} GB a copy). Use pca, apc_em or mlfa, which work on the "
                f"assets instead, or fit at most {_LARGEST_SQUARE:,} periods. "
                "For a JAX array without gaps, pass balanced=True."
            )
        return overlap_counts(self.mask, self.varying)


def _squares_about_first(returns: Array) -> Array:
    """Exactly zero for a constant asset. The compiler shares this pass between its two uses."""
    return jnp.sum((returns - returns[:1]) ** 2, axis=0)


def _median_of_positive(counts: Array) -> Array:
    positive = jnp.sum(counts > 0)
    middle = len(counts) - 1 - jnp.stack([(positive - 1) // 2, positive // 2])
    return jnp.mean(jnp.sort(counts)[middle])


def _screen_balanced(returns: Array, k: int, min_periods: ArrayLike, min_assets: Array) -> Panel:
    periods, assets = returns.shape
    kept = jnp.full(assets, periods >= min_periods)
    squares = _squares_about_first(returns)
    varying = kept & (squares != 0)
    enough = jnp.sum(varying) >= jnp.maximum(min_assets, k + 1)
    counts = jnp.full(assets, periods, returns.dtype)
    finite = jnp.all(jnp.isfinite(squares))
    return Panel(returns, None, jnp.full(periods, enough), kept, varying, counts, finite)


def _screen_gaps(returns: Array, k: int, min_periods: ArrayLike, min_assets: Array) -> Panel:
    data = lax.stop_gradient(returns)
    present = ~jnp.isnan(data)

    def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
        periods = state[0]
        cells = present & periods[:, None]
        ones = cells.astype(jnp.float32)
        counts = jnp.sum(ones, axis=0)
        highest = jnp.max(jnp.where(cells, data, -jnp.inf), axis=0)
        lowest = jnp.min(jnp.where(cells, data, jnp.inf), axis=0)
        assets = counts >= jnp.asarray(min_periods, jnp.float32)
        varying = assets & (highest > lowest)
        widths = matmul(ones, varying.astype(jnp.float32))
        least = jnp.where(min_assets > 0, min_assets.astype(jnp.float32), state[4])
        least = jnp.where(least > 0, least, _median_of_positive(widths) / 10)
        kept = widths >= jnp.maximum(least, k + 1)
        return kept, assets, varying, counts, least, jnp.any(kept != periods)

    # Leaving out a period can leave an asset too short, and the reverse, so repeat until stable.
    every_period, every_asset = jnp.ones(len(data), bool), jnp.ones(data.shape[1], bool)
    no_counts = jnp.zeros(data.shape[1], jnp.float32)
    start = (every_period, every_asset, every_asset, no_counts, jnp.float32(0), jnp.bool_(True))
    periods, assets, varying, counts, _, _ = lax.while_loop(lambda state: state[-1], narrow, start)
    cells = present & periods[:, None] & assets[None, :]
    counts = jnp.where(assets, counts, 0).astype(data.dtype)
    values = jnp.where(cells, returns, 0)
    finite = ~jnp.any(jnp.isinf(data))
    return Panel(values, cells.astype(data.dtype), periods, assets, varying, counts, finite)


def most_factors(shape: tuple[int, ...]) -> int:
    """The largest k that a panel of this shape can carry."""
    return min(shape[0] - 2, shape[1] - 1)


def check_sizes(shape: tuple[int, ...], k: int) -> None:
    """Refuse a panel too small for k factors."""
    most = most_factors(shape)
    if most < 0:
        raise ValueError(f"returns needs at least 2 periods and 1 asset, not shape {shape}.")
    if k > most:
        raise ValueError(
            f"k must be at most {most} for {shape[0]:,} periods of {shape[1]:,} assets, not {k}: "
            "a fit needs k + 2 periods and k + 1 assets."
        )


def screen(
    returns: Float[Array, "T N"],
    k: int,
    min_periods: ArrayLike | None,
    min_assets: ArrayLike | None,
    balanced: bool,
) -> Panel:
    """Leave out assets with too few periods and periods with too few assets.

    No limit goes below what a fit needs: k + 2 periods for an asset, k + 1 assets for a period.
    """
    check_sizes(returns.shape, k)
    least_periods = jnp.maximum(0 if min_periods is None else min_periods, k + 2)
    least_assets = jnp.asarray(0) if min_assets is None else jnp.maximum(min_assets, 1)
    return (_screen_balanced if balanced else _screen_gaps)(returns, k, least_periods, least_assets)
