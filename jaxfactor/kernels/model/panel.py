"""A return panel made safe to compute on."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.numerics.columns import sum_squares
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.gram import gram, overlap_counts
from jaxfactor.kernels.numerics.operators import ScaledGram, ScaledMatrix, spread
from jaxfactor.kernels.numerics.regression import Regression, regress_columns, solve_normal
from jaxfactor.kernels.runtime.plan import settings

_LARGEST_SQUARE = 10_000


class Run(NamedTuple):
    """The periods of several windows. Under `vmap`, all their regressions are one banded product.

    Attributes:
        values: The returns less `centre`, with zeros in the gaps.
        mask: One in the other cells, or None if there are no gaps.
        centre: Without gaps, zero or each asset's mean over the periods that all the windows have.
        first: The row at which this window starts.
        means: This window's means.
        squares: Its sums of squared deviations from them.
        products: Its Gram matrix of `values`, on the side that the estimator needs.
        pairs: With gaps, its `pair_counts`.
    """

    values: Float[Array, "L N"]
    mask: Float[Array, "L N"] | None
    centre: Float[Array, " N"] | None
    first: Array
    means: Float[Array, " N"]
    squares: Float[Array, " N"]
    products: Float[Array, "S S"]
    pairs: Float[Array, "T T"] | None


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
        observations: `counts` before any period weights.
        period_weights: If given, of mean one. `values` and factors are then scaled by their roots.
        asset_weights: If given, of mean one.
        valid_weights: False if a weight is negative or infinite.
        rows: If given, the periods of a panel without gaps that are more than padding.
        run: If given, the panel is one window of it.
    """

    values: Float[Array, "T N"]
    observed: Float[Array, "T N"] | None
    periods: Bool[Array, " T"]
    assets: Bool[Array, " N"]
    varying: Bool[Array, " N"]
    counts: Float[Array, " N"]
    finite: Bool[Array, ""]
    observations: Float[Array, " N"]
    period_weights: Float[Array, " T"] | None = None
    asset_weights: Float[Array, " N"] | None = None
    valid_weights: Bool[Array, ""] | None = None
    rows: Bool[Array, " T"] | None = None
    run: Run | None = None

    @property
    def mask(self) -> Float[Array, "T N"] | None:
        """One in each cell that counts, marked as a constant so that derivatives skip it."""
        return lax.stop_gradient(self.observed)

    @property
    def seen(self) -> Float[Array, "T #N"]:
        """One in each cell that counts. Without gaps, it is one column for all the assets."""
        return self.periods.astype(self.values.dtype)[:, None] if self.mask is None else self.mask

    @property
    def unit_weights(self) -> Float[Array, " N"]:
        """One for each asset that shapes the factors, and zero for the rest."""
        return self.varying.astype(self.values.dtype)

    @property
    def importance(self) -> Float[Array, " N"]:
        """How much each asset shapes the factors: the user's weights, or else one or zero."""
        return self.unit_weights if self.asset_weights is None else self.asset_weights

    @property
    def constant(self) -> Float[Array, " T"]:
        """A series of ones over the periods kept, scaled as `values` are."""
        if self.period_weights is None:
            return self.periods.astype(self.values.dtype)
        return sqrt_or_zero(self.period_weights)

    def unweighted(self, series: Float[Array, "T J"]) -> Float[Array, "T J"]:
        """Undo the scaling by period weights."""
        if self.period_weights is None:
            return series
        return divide_or_zero(series, self.constant[:, None])

    @property
    def noise_weights(self) -> Float[Array, " T"]:
        """The variance of each period's noise in `values`, over that in the returns as given."""
        weights = self.constant if self.period_weights is None else self.period_weights
        return lax.stop_gradient(weights) if settings().weights_are_counts else weights

    def effective_periods(self, offset: Any = 0) -> Array:
        """How many periods of equal weight would give as precise a mean (Kish 1965).

        `offset` is how far the weights are inverse variances, which lose no precision.
        """
        count = jnp.sum(self.periods).astype(self.values.dtype)
        if self.period_weights is None:
            return count
        noise = jnp.sum(self.period_weights * self.noise_weights)
        return divide_or_zero(count**2, noise + offset * (count - noise))

    def variance(
        self, squares: Float[Array, " N"], lost: Array | int, offset: Any = 0
    ) -> Float[Array, " N"]:
        """Each asset's sum of squares over its degrees of freedom."""
        if self.period_weights is None:
            return divide_or_zero(squares, self.observations - lost)
        # This is `effective_periods` for each asset, over its own periods.
        noise = matmul(self.period_weights * self.noise_weights, self.seen)
        noise += offset * (divide_or_zero(self.counts**2, self.observations) - noise)
        effective = divide_or_zero(self.counts**2, noise)
        count = jnp.maximum(effective, jnp.minimum(lost + 1, self.observations))
        return divide_or_zero(divide_or_zero(squares * count, self.counts), count - lost)

    def recent_noise(self, squares: Float[Array, "T J"], lost: int, offset: Any = 0) -> Any:
        """How far the noise of the heaviest periods exceeds what `variance` implies for them.

        An estimate's error counts a period by its squared weight, and a variance by its weight.
        `squares` are the squared residuals of a regression on `lost` series, scaled as `values`.
        """
        if (weights := self.period_weights) is None:
            return 1
        noise = self.noise_weights
        powers = jnp.stack([weights, weights * noise, weights * noise**2])
        first, second, third = matmul(powers, self.seen)
        lean = divide_or_zero(second, first)
        # A regression fits its heaviest periods most closely.
        room = first - lost * lean
        if_even = divide_or_zero(second - lost * (2 * divide_or_zero(third, first) - lean**2), room)
        expected = if_even + offset * (divide_or_zero(first, self.observations) - if_even)
        found = divide_or_zero(matmul(noise, squares), jnp.sum(squares, axis=0))
        is_known = (room > lost * lean) & (found > 0) & (expected > 0)
        return jnp.where(is_known, divide_or_zero(found, expected), 1)

    def sum_squares(self, period_weights: Float[Array, " T"] | None = None) -> Float[Array, " N"]:
        """Each asset's sum of squared returns."""
        if self.run is not None and period_weights is None:
            return self.run.squares + self.counts * self.run.means**2
        kept = self.periods.astype(self.values.dtype)
        weights = kept if period_weights is None else kept * period_weights
        return sum_squares(self.values, weights=weights)

    def squares_about(self, means: Float[Array, " N"]) -> Float[Array, " N"]:
        """Each asset's sum of squared deviations from its own mean, which is given."""
        if self.run is not None:
            return self.run.squares
        if self.mask is None and self.period_weights is None:
            about_first = squares_about_first(self.values, self.rows)
            return about_first - self.counts * (means - self.values[0]) ** 2
        kept = self.periods.astype(means.dtype)
        return sum_squares(self.values, means, level=self.constant, mask=self.mask, weights=kept)

    def less(self, means: Float[Array, " N"]) -> Float[Array, "T N"]:
        """The values less a number for each asset, still zero in the gaps."""
        shift = jnp.outer(self.constant, means)
        return self.values - (shift if self.mask is None else shift * self.mask)

    def regress_on(
        self, design: Float[Array, "P T"], period_weights: Float[Array, " T"] | None = None
    ) -> Regression:
        """Each asset's time-series regression, over its own periods."""
        run = self.run
        if self.mask is None:
            weighted = design if period_weights is None else design * period_weights[None, :]
            return solve_normal(matmul(weighted, design.T)[:, :, None], self.products(weighted))
        if run is None:
            return regress_columns(self.values, self.mask, design, period_weights)
        in_run = partial(spread, first=run.first, length=len(run.values))
        return regress_columns(
            run.values, run.mask, *jax.tree.map(in_run, (design, period_weights))
        )

    def gram(
        self, by_period: Array, by_asset: Array, axis: int, offsets: Array | None = None
    ) -> ScaledGram:
        """The Gram matrix on one axis, after any offset is added to each asset, and both scales."""
        values, first = self.values, None
        if (run := self.run) is not None:
            values, first = run.values, run.first
            if run.centre is not None:
                offsets = run.centre if offsets is None else run.centre + offsets
        # An asset with no scale gets no offset, so that a constant one stays zero in a run.
        shift = None if offsets is None else (self.constant, jnp.where(by_asset != 0, offsets, 0))
        scales = (by_asset, by_period) if axis else (by_period, by_asset)
        return ScaledGram(values, *scales, axis, shift, first)

    def written(self, source: ScaledGram, is_rescaled: bool = False) -> ScaledMatrix:
        """Form a Gram matrix. Unless it `is_rescaled`, its scales are the panel's own weights."""
        if self.run is not None:
            return source.written(self.run.products)
        extras = self.observed, self.asset_weights, self.period_weights
        if is_rescaled or any(extra is not None for extra in extras):
            return source.written()
        # An asset that shapes no factor is constant, or left out. Its zeros need no scale.
        row = self.values[0 if self.rows is None else jnp.argmax(self.rows)]
        return source.written(is_plain=jnp.all(self.varying | (row == 0)) | bool(source.axis))

    def _unscaled(self) -> ScaledGram:
        by_period, by_asset = (jnp.ones(size, self.values.dtype) for size in self.values.shape)
        return self.gram(by_period, by_asset, 0)

    def products(self, series: Float[Array, "P T"]) -> Float[Array, "P N"]:
        """Each series' product with each asset."""
        return self._unscaled().product(series, 0)

    def combined(self, weights: Float[Array, "P N"]) -> Float[Array, "P T"]:
        """The returns of some portfolios."""
        return self._unscaled().product(weights, 1)

    def means(self) -> Float[Array, " N"]:
        """Each asset's mean."""
        if self.run is not None:
            return self.run.means
        return divide_or_zero(self._unscaled().product(self.constant, 0), self.counts)

    def centred(self) -> tuple["Panel", Float[Array, " N"]]:
        """The panel less each asset's mean, and those means."""
        return self._replace(values=self.less(means := self.means())), means

    def pair_counts(self) -> Float[Array, "#T #T"]:
        """How many varying assets each pair of periods shares."""
        if self.mask is None:
            return jnp.sum(self.importance).reshape(1, 1)
        if self.run is not None and self.run.pairs is not None:
            return self.run.pairs
        self.require_small_square()
        if self.asset_weights is None:
            return overlap_counts(self.mask, self.varying)
        return gram(self.mask, sqrt_or_zero(self.asset_weights))

    def require_small_square(self) -> None:
        """Refuse a matrix of periods that would dwarf the panel."""
        periods, assets = self.values.shape
        if periods > max(assets, _LARGEST_SQUARE):
            gigabytes = periods**2 * self.values.dtype.itemsize / 1e9
            raise ValueError(
                f"With gaps or period weights this method needs a {periods:,} x {periods:,} matrix "
                f"of periods ({gigabytes:.1f} GB a copy). Use pca, apc_em or mlfa, which work on "
                f"the assets instead, or fit at most {_LARGEST_SQUARE:,} periods. "
                "For a JAX array without gaps, pass balanced=True."
            )


def squares_about_first(returns: Array, rows: Array | None) -> Array:
    """Exactly zero for a constant asset. The compiler shares this pass between its two uses."""
    if rows is None:
        return sum_squares(returns, returns[0])
    return sum_squares(returns, returns[jnp.argmax(rows)], weights=rows.astype(returns.dtype))
