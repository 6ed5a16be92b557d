"""The shrinkage estimators that `risk_model` is raced against."""

import numpy as np
from sklearn.covariance import ledoit_wolf


def linear(x):
    """Ledoit and Wolf (2004)."""
    return ledoit_wolf(x)[0]


def _quadratic_inverse(centred, freedom):
    """Ledoit and Wolf's (2022) QIS, which smooths the inverse eigenvalues."""
    assets = centred.shape[1]
    _, singular, vectors = np.linalg.svd(centred, full_matrices=False)
    rank, ratio = min(assets, freedom), assets / freedom
    inverse, vectors = freedom / singular[:rank] ** 2, vectors[:rank]
    width = min(ratio, 1 / ratio) ** 0.7 / assets**0.35
    gaps = inverse[None, :] - inverse[:, None]
    kernel = inverse[None, :] / (gaps**2 + (width * inverse[None, :]) ** 2)
    stein = np.mean(kernel * gaps, axis=1)
    amplitude = stein**2 + np.mean(kernel * width * inverse[None, :], axis=1) ** 2
    if assets <= freedom:
        mix = (1 - ratio) ** 2 + 2 * ratio * (1 - ratio) * stein + ratio**2 * amplitude
        values, null = 1 / (inverse * mix), 0
    else:
        values, null = 1 / (inverse * amplitude), 1 / ((ratio - 1) * inverse.mean())
    shrunk = (vectors.T * (values - null)) @ vectors + null * np.eye(assets)
    return shrunk * np.sum(1 / inverse) / np.trace(shrunk)


def qis(x, lost=1):
    """QIS on the correlations."""
    centred = x - x.mean(axis=0)
    deviation = np.sqrt(np.sum(centred**2, axis=0) / (len(x) - lost))
    shrunk = _quadratic_inverse(centred / deviation, len(x) - lost)
    scale = deviation / np.sqrt(np.diag(shrunk))
    return shrunk * np.outer(scale, scale)


def market_and_qis(x):
    """De Nard, Ledoit and Wolf (2021), static: the market factor, and QIS on what it leaves."""
    centred = x - x.mean(axis=0)
    market = centred.mean(axis=1)
    betas = market @ centred / (market @ market)
    return market.var(ddof=1) * np.outer(betas, betas) + qis(centred - np.outer(market, betas), 2)


def denoised(x):
    """skfolio's, by the Marchenko-Pastur law."""
    from skfolio.moments import DenoiseCovariance

    return DenoiseCovariance().fit(x).covariance_


def changing_qis(x):
    """QIS on returns over their EWMA volatilities, clipped at 4.2, at today's volatilities."""
    centred, decay = x - x.mean(axis=0), 2 ** (-6 / len(x))
    variance, scores = centred.var(axis=0), np.empty_like(x)
    for t, row in enumerate(centred):
        scores[t] = np.clip(row / np.sqrt(variance), -4.2, 4.2)
        variance = decay * variance + (1 - decay) * row**2
    shrunk = qis(scores)
    scale = np.sqrt(variance / np.diag(shrunk))
    return shrunk * np.outer(scale, scale)
