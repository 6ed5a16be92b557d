"""Rolling fits and backtests as NumPy loops."""

import numpy as np

from bench import numpy_fits
from bench.numpy_fits import top

_BY_ASSET = (
    "loadings",
    "factor_weights",
    "alpha",
    "residual_variance",
    "total_variance",
    "r_squared",
)


def rolling(name, x, window, k, min_periods=None):
    """Each window's whole model, with signs that follow the window before."""
    count, assets = len(x) - window + 1, x.shape[1]
    out = {field: np.full((count, assets), np.nan) for field in _BY_ASSET[2:]}
    out |= {field: np.full((count, assets, k), np.nan) for field in _BY_ASSET[:2]}
    out["factors"] = np.empty((count, window, k))
    seen = np.cumsum(np.vstack([np.zeros(assets), ~np.isnan(x)]), axis=0) if min_periods else None
    previous = None
    for i in range(count):
        kept = slice(None) if seen is None else seen[i + window] - seen[i] >= min_periods
        model = getattr(numpy_fits, name)(x[i : i + window, kept], k)
        if previous is not None:
            signs = np.sign(np.einsum("tk,tk->k", model["factors"][:-1], previous[1:]))
            for field in ("factors", *_BY_ASSET[:2]):
                model[field] *= signs
        previous = out["factors"][i] = model["factors"]
        for field in model.keys() & _BY_ASSET:
            out[field][i, kept] = model[field]
    return out


def backtest(x, window, k, gammas):
    """Returns, weights and errors. A window's Gram matrix is shared between the gammas."""
    count, assets = len(x) - window, x.shape[1]
    returns = np.empty((count, len(gammas)))
    weights, errors = np.empty((2, count, len(gammas), assets))
    for i in range(count):
        past, later = x[i : i + window], x[i + window]
        mean = past.mean(axis=0)
        centred = past - mean
        wide = window < assets
        square = centred @ centred.T if wide else centred.T @ centred
        overlap = centred @ mean
        for j, gamma in enumerate(gammas):
            lift = np.sqrt(gamma + 1)
            if wide:
                matrix = square + lift * np.add.outer(overlap, overlap) + lift**2 * (mean @ mean)
                values, vectors = top(matrix, k)
                directions = centred.T @ vectors + lift * np.outer(mean, vectors.sum(axis=0))
                directions /= np.sqrt(values)
            else:
                directions = top(square + window * lift**2 * np.outer(mean, mean), k)[1]
            deviations = centred @ directions
            inverse = np.linalg.inv(deviations.T @ deviations)
            betas = inverse @ deviations.T @ centred
            weights[i, j] = directions @ (inverse @ (mean @ directions)) * (window - 1)
            returns[i, j] = later @ weights[i, j]
            errors[i, j] = later - np.linalg.solve(betas @ betas.T, betas @ later) @ betas
    return returns, weights, errors
