"""How a fit ended. Inside a kernel, failure is a value and never an exception."""

from enum import IntEnum
from typing import Any

import jax.numpy as jnp
from jax import Array


class Status(IntEnum):
    """The outcome of a fit. In a JAX result, `status` is an integer array of these codes."""

    OK = 0
    MAX_ITER = 1
    DIVERGED = 2
    RANK_DEFICIENT = 3
    UNIDENTIFIED = 4
    HEYWOOD = 5
    IMPRECISE = 6
    DOMINANT_ASSET = 7
    TOO_LITTLE_DATA = 20
    NOT_FINITE = 21
    INVALID_OPTION = 22
    COLLINEAR = 23
    DEPENDENT_ASSETS = 24
    NO_PORTFOLIO = 25
    TOO_FEW_ASSETS = 26
    NO_FACTORS = 27
    OTHER_INPUTS = 28
    NOT_ITS_SAMPLE = 29
    DOMINANT_PERIOD = 30
    TOO_MANY_ASSETS = 40
    SINGULAR = 41

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]

    @property
    def has_result(self) -> bool:
        """Whether the fit holds numbers. Otherwise they are all NaN."""
        return self < Status.TOO_LITTLE_DATA

    @property
    def is_undefined_test(self) -> bool:
        """Whether a test has its alphas, but no statistic."""
        return self >= Status.TOO_MANY_ASSETS


_MESSAGES = {
    Status.OK: "The fit succeeded.",
    Status.MAX_ITER: (
        "The iteration reached max_iter before it converged, and the result is its last iterate. "
        "Raise max_iter, lower k, or leave out short histories with a higher min_periods."
    ),
    Status.DIVERGED: (
        "The iteration diverged, and the result is its last finite iterate. Short histories are "
        "the usual cause: raise min_periods, or for apc_em set a ridge such as 0.05."
    ),
    Status.RANK_DEFICIENT: (
        "The panel's rank supports fewer than k factors, so the surplus factors and their "
        "loadings are zero. Lower k."
    ),
    Status.UNIDENTIFIED: (
        "Factor analysis with this k has more parameters than the data have moments, so many "
        "solutions fit equally well. Lower k."
    ),
    Status.TOO_LITTLE_DATA: (
        "Too little data is left: a fit needs k + 2 periods and k + 1 assets that are not "
        "constant. Lower k, min_periods or min_assets."
    ),
    Status.HEYWOOD: (
        "A residual variance fell to its floor, so a factor fits one asset or period and little "
        "else. Lower k or max_k, or look for duplicates and outliers."
    ),
    Status.IMPRECISE: (
        "A residual variance is too near zero for float32, or the likelihood too flat, so float64 "
        "may give another model. Fit in float64, or lower k."
    ),
    Status.DOMINANT_ASSET: (
        "One asset makes up much of a factor, so the errors are too small. Fit with "
        "standardize=True or with hfa_x, lower k, or use more assets."
    ),
    Status.DEPENDENT_ASSETS: (
        "Some asset is constant or a mix of the others, so their covariance has no inverse. "
        "Leave it out, or use another method."
    ),
    Status.NO_PORTFOLIO: (
        "The rule gave no portfolio: a weight is NaN or infinite, the bounds or limits cannot be "
        "met, or no mean within them is positive. Any holdings were kept."
    ),
    Status.TOO_FEW_ASSETS: "There are more factors than assets, so the factors cannot be priced.",
    Status.NO_FACTORS: (
        "The factors or the weights that were given are NaN throughout. In an estimator of your "
        "own, gaps are the usual cause: they reach it as NaN, as do the rows before the start of "
        "an expanding window."
    ),
    Status.OTHER_INPUTS: (
        "The model was not fitted to the characteristics or the factors in by_period, so their "
        "later values are unknown. Transform the whole table first, and pass that in by_period."
    ),
    Status.NOT_ITS_SAMPLE: (
        "The model was not fitted to these returns with these period_weights. Pass the ones that "
        "it was fitted to."
    ),
    Status.DOMINANT_PERIOD: (
        "One period has most of the fit's weight, so its errors are unknown. A period with few "
        "assets can be fitted almost exactly: raise min_assets, or use pca."
    ),
    Status.COLLINEAR: "A factor is constant, or a mix of the others. Leave it out.",
    Status.TOO_MANY_ASSETS: (
        "The test is undefined: it needs more complete periods than assets and factors together. "
        "Use fewer assets, such as portfolios, or judge the alphas one by one."
    ),
    Status.SINGULAR: (
        "The test is undefined: some mix of the assets has no residual, as when the factors are "
        "portfolios of these assets, or an asset is repeated or constant. Leave out one asset for "
        "each such factor."
    ),
    Status.NOT_FINITE: (
        "The returns hold an infinite value, a value whose square overflows, or a gap although "
        "balanced=True was passed. Mark missing values with NaN, and leave balanced unset."
    ),
    Status.INVALID_OPTION: (
        "An option is out of range: gamma is at least -1, ridge from 0 to 1, a weight or "
        "a prior at least 0."
    ),
}


def first_problem(*problems: tuple[Status, Any]) -> Array:
    """The code of the first problem that holds, or OK."""
    status = jnp.int32(Status.OK)
    for code, holds in reversed(problems):
        status = jnp.where(holds, jnp.int32(code), status)
    return status
