"""A panel with known factors, and the errors of its principal components in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from scipy import stats


def economy(periods=120, assets=80, seed=0):
    """Two factors, and noise that differs by period and by asset."""
    rng = np.random.default_rng(seed)
    factors, betas = rng.normal(0.3, [3, 2], (periods, 2)), rng.normal([1, 0], 1, (assets, 2))
    scale = 2 * rng.uniform(0.7, 1.4, assets) * rng.uniform(0.7, 1.4, (periods, 1))
    return factors @ betas.T + scale * rng.normal(size=scale.shape), factors


RETURNS, FACTORS = economy()
GAPS = np.where(np.random.default_rng(1).random(RETURNS.shape) < 0.2, np.nan, RETURNS)
WEIGHTS = 0.5 ** (np.arange(120)[::-1] / 40)


def bartlett(periods, lags):
    distance = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    return np.maximum(1 - distance / (lags + 1), 0)


def as_errors(model, of_factors, of_loadings):
    f, b = model.factors, model.loadings
    common = np.einsum("ik,tkl,il->ti", b, of_factors, b)
    common += np.einsum("tk,ikl,tl->ti", f, of_loadings, f)
    factors, loadings = (np.sqrt(np.einsum("akk->ak", x)) for x in (of_factors, of_loadings))
    return SimpleNamespace(factors=factors, loadings=loadings, common=np.sqrt(common))


def large_sample_errors(model, returns, precision, lags):
    """Bai's (2003) sandwiches with no correction, each on its own observed cells."""
    residuals = returns - model.alpha - model.factors @ model.loadings.T
    seen, residuals = ~np.isnan(returns), np.nan_to_num(residuals)
    design, kernel = np.c_[np.ones(len(returns)), model.factors], bartlett(len(returns), lags)
    of_factors, of_loadings = [], []
    for present, row in zip(seen, residuals, strict=True):
        weighted = model.loadings.T * precision * present
        scores = np.linalg.solve(weighted @ model.loadings, weighted * row)
        of_factors.append(scores @ scores.T)
    for present, column in zip(seen.T, residuals.T, strict=True):
        scores = np.linalg.solve(design.T * present @ design, design.T * column)[1:]
        of_loadings.append(scores @ kernel @ scores.T)
    return as_errors(model, np.array(of_factors), np.array(of_loadings))


def corrected_parts(model, returns, weights):
    """Every correction for `pca` of a complete panel, from the two whole projections."""
    f, b = model.factors, model.loadings
    design = np.c_[np.ones(len(f)), f]
    slopes = np.linalg.solve(design.T * weights @ design, design.T * weights)
    over_time, over_assets = design @ slopes, b @ np.linalg.pinv(b)
    noise = (returns - over_time @ returns) / np.sqrt(1 - np.diag(over_assets))
    level = (noise**2 / (noise**2).sum(axis=0)).sum(axis=1)
    noise /= np.sqrt((np.eye(len(f)) - over_time) ** 2 @ level / level)[:, None]
    own = (noise**2).sum(axis=1)[:, None] * slopes[1:].T @ np.linalg.inv(b.T @ b)
    linear = np.linalg.solve(f.T * weights @ f, f.T * weights @ own)
    stretch = np.eye(len(linear)) + linear + linear @ linear
    holdings = np.linalg.pinv(b).T @ stretch
    covariance = np.einsum("ik,ti,il->tkl", holdings, noise**2, holdings)
    bias = (own - f @ linear) @ stretch
    return SimpleNamespace(
        slopes=slopes[1:], noise=noise, holdings=holdings, covariance=covariance, bias=bias
    )


def corrected_errors(model, returns, weights, lags):
    parts, kernel = corrected_parts(model, returns, weights), bartlett(len(returns), lags)
    scores = [parts.slopes * column for column in parts.noise.T]
    of_factors = parts.covariance + np.einsum("tk,tl->tkl", parts.bias, parts.bias)
    freedom = weights.sum() ** 2 / np.sum(weights**2) - model.factors.shape[1] - 1
    margin = (stats.t.ppf(0.975, freedom) / stats.norm.ppf(0.975)) ** 2
    return as_errors(model, of_factors, margin * np.array([x @ kernel @ x.T for x in scores]))


def spanning(observed, model, returns):
    """The statistic, p-value and t-ratios of one observed factor, for `pca` of a complete panel."""
    parts = corrected_parts(model, returns, np.ones(len(returns)))
    design = np.c_[np.ones(len(returns)), model.factors - parts.bias]
    slopes = np.linalg.lstsq(design, observed)[0][1:]
    precision = 1 / (parts.covariance @ slopes @ slopes)
    normal = design.T * precision @ design - np.pad(parts.covariance.T @ precision, (1, 0))
    coefficients = np.linalg.solve(normal, design.T * precision @ observed)
    slopes = coefficients[1:]
    ratios = (observed - design @ coefficients) / np.sqrt(parts.covariance @ slopes @ slopes)

    def shares(x):
        return x / x.sum(axis=-1, keepdims=True)

    held = parts.holdings @ slopes
    taken = shares(held * (parts.covariance @ slopes @ model.loadings.T))
    own = (taken * (2 * shares(held**2 * model.residual_variance) - taken)).sum(axis=1)
    spread = 1 - (shares((held * parts.noise) ** 2) ** 2).sum(axis=1).mean()
    total = np.sum(ratios**2 / (1 - own + own * ratios**2))
    freedom = len(design) - design.shape[1]
    return total / freedom, stats.chi2.sf(total / spread, freedom / spread), ratios
