"""Chen, Connor and Korajczyk's (2017, section 2.1) parameters, from a user's own panel."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from jaxfactor.api.kinds import Numbers
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.simulate.economy import Calibration
from jaxfactor.tables.in_memory import with_dates_as_labels
from jaxfactor.tables.messages import counted, spell, warn
from jaxfactor.wrappers.calls.unlabel import aligned

_WINSORISED = 0.99


class _Subperiod(NamedTuple):
    span: tuple[Any, Any]
    factors: np.ndarray
    loadings: np.ndarray
    residuals: np.ndarray

    def squares(self) -> np.ndarray:
        return np.minimum(self.residuals**2, np.nanquantile(self.residuals**2, _WINSORISED))


def _subperiods(returns: Any, factors: Any, periods: int, min_periods: int) -> Iterator[_Subperiod]:
    """Regressions in consecutive subperiods, of which the last ends with the sample."""
    (returns, factors), labels = aligned(returns=(returns, "T N"), factors=(factors, "T K"))
    usable = ~np.isnan(factors).any(axis=1) & ~np.isnan(returns).all(axis=1)
    dates = labels.get("T", pd.RangeIndex(len(returns)))[usable]
    returns, factors = returns[usable].astype(float), factors[usable].astype(float)
    whole_number("min_periods", min_periods, factors.shape[1] + 2)
    if len(returns) < whole_number("periods", periods, min_periods):
        raise ValueError(f"periods is {periods}, but returns and factors share {len(returns)}.")
    if spare := len(returns) % periods:
        warn(f"Left out the first {counted(spare, 'periods')}, to make subperiods of {periods}.")
    for start in range(spare, len(returns), periods):
        rows = slice(start, start + periods)
        span, seen = (dates[rows][0], dates[rows][-1]), ~np.isnan(returns[rows])
        varies = np.fmax.reduce(returns[rows]) > np.fmin.reduce(returns[rows])
        kept = (seen.sum(axis=0) >= min_periods) & varies
        panel, seen = returns[rows][:, kept], seen[:, kept]
        if not seen.any(axis=1).all():
            raise ValueError(
                f"From {spell(span[0])} to {spell(span[1])}, some period has no asset with "
                f"{min_periods} observations. Lower min_periods, or cut those dates."
            )
        design = np.column_stack([np.ones(periods), factors[rows]])
        normal = np.einsum("tn,tj,tk->njk", seen, design, design, optimize=True)
        slopes = (np.linalg.pinv(normal) @ (np.nan_to_num(panel).T @ design)[:, :, None])[:, :, 0]
        yield _Subperiod(span, factors[rows], slopes[:, 1:], panel - design @ slopes.T)


def calibrate(
    returns: Numbers, factors: Numbers, *, periods: int = 60, min_periods: int = 36
) -> Calibration:
    """The parameters for `simulate.large_n` and `studies.large_n` that mimic a panel.

    A replication picks one subperiod, takes its factors, and draws its assets with replacement:
    betas, volatility and gaps together. Residual deviations and squared residuals are winsorised
    at their 99th percentile.

    Args:
        returns: Excess returns, periods by assets.
        factors: The factors to treat as true, in the same units.
        periods: The length of a subperiod, and so of a simulated panel.
        min_periods: Assets with fewer observations in a subperiod are left out of it.

    Returns:
        A `Calibration`: each subperiod's factors, betas, residual deviations and gaps.

    Source:
        Chen, Connor and Korajczyk (2017), section 2.1.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> factors = returns.mean(axis=1, keepdims=True)
        >>> jf.studies.calibrate(returns, factors).loadings.shape
        (1, 20, 1)
    """
    parts = []
    for subperiod in _subperiods(returns, factors, periods, min_periods):
        seen = ~np.isnan(subperiod.residuals)
        freedom = seen.sum(axis=0) - subperiod.factors.shape[1] - 1
        deviation = np.sqrt(np.nansum(subperiod.residuals**2, axis=0) / freedom)
        deviation = np.minimum(deviation, np.quantile(deviation, _WINSORISED))
        period_variance = np.nanmean(subperiod.squares(), axis=1)
        relative = np.sqrt(np.nanmean(subperiod.residuals**2 / period_variance[:, None], axis=0))
        relative = np.minimum(relative, np.quantile(relative, _WINSORISED))
        by_period = subperiod.factors, np.sqrt(period_variance), deviation.mean(), len(deviation)
        parts.append((*by_period, subperiod.loadings, deviation, relative, seen.T))
    widest = max(part[3] for part in parts)
    fields = [np.stack(field) for field in list(zip(*parts, strict=True))[:4]]
    for field in list(zip(*parts, strict=True))[4:]:
        fields.append(np.stack([np.resize(x, (widest, *x.shape[1:])) for x in field]))
    return Calibration(*fields)


def conditional_heteroskedasticity(
    returns: Numbers, factors: Numbers, *, periods: int = 60, min_periods: int = 36
) -> pd.DataFrame:
    """The paper's Table 2: does the average squared residual move with the factors?

    Regresses it on a constant and the factors' squares and cross-products, in each subperiod and
    then in all of them.

    Args:
        returns: Excess returns, periods by assets.
        factors: The factors to treat as true, in the same units.
        periods: The length of a subperiod.
        min_periods: Assets with fewer observations in a subperiod are left out of it.

    Returns:
        A row for each sample, with each product's coefficient and t-statistic, the R², and the
        F test that all slopes are zero.

    Source:
        Chen, Connor and Korajczyk (2017), Table 2.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> factors = returns.mean(axis=1, keepdims=True)
        >>> len(jf.studies.conditional_heteroskedasticity(returns, factors))
        1
    """
    parts = list(_subperiods(returns, factors, periods, min_periods))
    samples = [[part] for part in parts] + [parts] * (len(parts) > 1)
    left, right = np.triu_indices(parts[0].factors.shape[1])
    names = list(
        getattr(
            with_dates_as_labels("factors", factors),
            "columns",
            [f"F{j + 1}" for j in range(right.max() + 1)],
        )
    )
    terms = ["constant", *(f"{names[i]}*{names[j]}" for i, j in zip(left, right, strict=True))]
    if periods <= len(terms):
        raise ValueError(f"The test has {len(terms)} terms, so periods must be more than that.")
    rows = []
    for sample in samples:
        variance = np.concatenate([np.nanmean(subperiod.squares(), axis=1) for subperiod in sample])
        values = np.concatenate([subperiod.factors for subperiod in sample])
        design = np.column_stack([np.ones(len(values)), values[:, left] * values[:, right]])
        inverse, freedom = np.linalg.pinv(design), len(design) - len(terms)
        slopes = inverse @ variance
        unexplained = np.var(variance - design @ slopes)
        errors = np.sqrt(unexplained * len(design) / freedom * np.sum(inverse**2, axis=1))
        f = (np.var(variance) / unexplained - 1) * freedom / len(left)
        rows.append(
            {"start": sample[0].span[0], "end": sample[-1].span[1]}
            | {"r2": 1 - unexplained / np.var(variance), "f_statistic": f}
            | {"p_value": fdtrc(len(left), freedom, f)}
            | dict(zip(terms, slopes, strict=True))
            | {f"{term}_t": t for term, t in zip(terms, slopes / errors, strict=True)}
        )
    return pd.DataFrame(rows)
