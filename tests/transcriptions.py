"""The papers' methods in plain NumPy, with none of the library's shortcuts."""

import numpy as np
import scipy.linalg


class NotConvergedError(Exception):
    """The plain iteration did not settle, so it is no oracle for this panel."""


def top(matrix, k):
    size = len(matrix)
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=[size - k, size - 1])
    return values[::-1], vectors[:, ::-1]


def distance(first, second):
    """The sine of the largest angle between two column spaces."""
    first, second = (np.linalg.qr(np.asarray(part, float))[0] for part in (first, second))
    return np.linalg.norm(second - first @ (first.T @ second), 2)


def pairwise(x):
    """Chen, Connor and Korajczyk's equation 8."""
    seen, zeroed = (~np.isnan(x)).astype(float), np.nan_to_num(x)
    return zeroed @ zeroed.T / np.maximum(seen @ seen.T, 1)


def rp_pca(x, k, gamma, standardize=False):
    x = x / x.std(axis=0, ddof=1) if standardize else x
    mean = x.mean(axis=0)
    return x @ top(x.T @ x / len(x) + gamma * np.outer(mean, mean), k)[1]


def apc(x, k):
    return top(pairwise(x), k)[1]


def residual_variances(x, factors, variance):
    """Each asset's weighted squared residuals over its count less k."""
    result = []
    for column in (x / np.sqrt(variance)[:, None]).T:
        seen = ~np.isnan(column)
        design = (factors / np.sqrt(variance)[:, None])[seen]
        residuals = column[seen] - design @ np.linalg.lstsq(design, column[seen])[0]
        result.append(residuals @ residuals / (seen.sum() - factors.shape[1]))
    return np.array(result)


def apc_x(x, k):
    return apc(x / np.sqrt(residual_variances(x, apc(x, k), np.ones(len(x)))), k)


def left_vectors(x, k):
    if len(x) <= x.shape[1]:
        return top(x @ x.T, k)[1]
    return np.linalg.qr(x @ top(x.T @ x, k)[1])[0]


def em_fill(x, k, ridge=0.0, demean=False, steps=5000):
    """Stock and Watson's filling, with each fill shrunk by `ridge`."""
    gaps = np.isnan(x)
    centre = np.nanmean(x, axis=0) if demean else 0
    filled = np.nan_to_num(x - centre)
    for _ in range(steps):
        mean = filled.mean(axis=0) if demean else 0
        factors = left_vectors(filled - mean, k)
        fit = (1 - ridge) * (mean + factors @ (factors.T @ (filled - mean)))
        change = np.abs(fit - filled)[gaps].max(initial=0)
        filled = np.where(gaps, fit, filled)
        if change < 1e-10 * np.nanstd(x):
            return filled + centre
    raise NotConvergedError


def apc_em(x, k, **options):
    return left_vectors(em_fill(x, k, **options), k)


def pairwise_hfa(x, k, steps=3000, variance=None):
    """Jones's steps 1 to 6. Gives the factors and the variances."""
    tall = len(x) > x.shape[1] and not np.isnan(x).any()
    cross = pairwise(x)
    variance = np.diag(cross) / 2 if variance is None else variance
    for _ in range(steps):
        root = np.sqrt(variance)
        if tall:
            vectors, singular, _ = np.linalg.svd(x / root[:, None], full_matrices=False)
            values, vectors = singular[:k] ** 2 / x.shape[1], vectors[:, :k]
        else:
            values, vectors = top(cross / np.outer(root, root), k)
        factors = root[:, None] * vectors * np.sqrt(values - 1)
        previous, variance = variance, np.diag(cross) - (factors**2).sum(axis=1)
        if variance.min() <= 0:
            break
        if np.abs(variance / previous - 1).max() < 1e-10:
            return factors, variance
    raise NotConvergedError


def hfa_of_cells(x, k, start=None, steps=5000):
    """Plain EM on the observed cells of `x[:, i] = F @ b + e`. Gives F and the variances of e."""
    seen, zeroed = ~np.isnan(x), np.nan_to_num(x)
    squares = (zeroed**2).sum(axis=1)
    first = left_vectors(zeroed, k) * np.sqrt(squares.sum() / seen.sum())
    factors, variance = start or (first, squares / seen.sum(axis=1) / 2)
    for _ in range(steps):
        weighted = factors / variance[:, None]
        products = (weighted[:, :, None] * factors[:, None, :]).reshape(len(x), -1)
        doubt = np.linalg.inv(np.eye(k) + (seen.T @ products).reshape(-1, k, k))
        betas = np.einsum("njk,nk->nj", doubt, zeroed.T @ weighted)
        moments = doubt + betas[:, :, None] * betas[:, None, :]
        normal, cross = (seen @ moments.reshape(-1, k * k)).reshape(-1, k, k), zeroed @ betas
        factors = np.linalg.solve(normal, cross[:, :, None])[:, :, 0]
        previous, variance = variance, (squares - (factors * cross).sum(axis=1)) / seen.sum(axis=1)
        factors = factors @ np.linalg.cholesky(moments.mean(axis=0))
        if np.abs(variance / previous - 1).max() < 1e-11:
            return factors, variance
    raise NotConvergedError


def hfa(x, k, start=None):
    if np.isnan(x).any():
        return hfa_of_cells(x, k, start)
    return pairwise_hfa(x, k, variance=start and start[1])


def hfa_x(x, k, steps=200):
    scale, fit = np.ones(x.shape[1]), None
    for _ in range(steps):
        factors, variance = fit = hfa(x / np.sqrt(scale), k, fit)
        previous, scale = scale, residual_variances(x, factors, variance)
        if scale.min() < 1e-6 * scale.mean():
            break
        scale /= scale.mean()
        if np.abs(scale / previous - 1).max() < 1e-9:
            return factors, variance, scale
    raise NotConvergedError


def mlfa(x, k, steps=20000):
    """Stroyny's EM on the observed data. Gives the means, loadings and residual variances."""
    seen = ~np.isnan(x)
    mean, deviation = np.nanmean(x, axis=0), np.nanstd(x, axis=0)
    standard = np.nan_to_num((x - mean) / deviation)
    loadings = standard.T @ left_vectors(standard, k) / np.sqrt(len(x)) * deviation[:, None]
    variance, covariance = deviation**2 / 2, np.eye(k)
    zeroed = np.nan_to_num(x)
    for _ in range(steps):
        weighted = loadings / variance[:, None]
        products = (weighted[:, :, None] * loadings[:, None, :]).reshape(-1, k * k)
        posterior = np.linalg.inv(np.linalg.inv(covariance) + (seen @ products).reshape(-1, k, k))
        scores = np.einsum("tjk,tk->tj", posterior, (seen * (zeroed - mean)) @ weighted)
        design = np.column_stack([np.ones(len(x)), scores])
        moments = design[:, :, None] * design[:, None, :]
        moments[:, 1:, 1:] += posterior
        normal = (seen.T @ moments.reshape(len(x), -1)).reshape(-1, k + 1, k + 1)
        cross = zeroed.T @ design
        solved = np.linalg.solve(normal, cross[:, :, None])[:, :, 0]
        previous = variance
        variance = ((zeroed**2).sum(axis=0) - (solved * cross).sum(axis=1)) / seen.sum(axis=0)
        centre = scores.mean(axis=0)
        loadings, mean = solved[:, 1:], solved[:, 0] + solved[:, 1:] @ centre
        covariance = moments[:, 1:, 1:].mean(axis=0) - np.outer(centre, centre)
        if np.abs(variance / previous - 1).max() < 1e-11:
            return mean, loadings @ np.linalg.cholesky(covariance), variance
    raise NotConvergedError


def scores(x, mean, loadings, variance):
    root = np.sqrt(variance)
    rows = [((row - mean) / root, ~np.isnan(row)) for row in x]
    design = loadings / root[:, None]
    return np.array([np.linalg.lstsq(design[seen], row[seen])[0] for row, seen in rows])


def factors_of(name, x):
    """An estimator's three factors, with its defaults."""
    if name in ("pca", "rp_pca"):
        filled = em_fill(x, 3, ridge=0.02, demean=True)
        return rp_pca(filled, 3, -1 if name == "pca" else 10)
    if name == "mlfa":
        return scores(x, *mlfa(x, 3))
    result = globals()[name](x, 3)
    return result[0] if isinstance(result, tuple) else result


def criteria(earned, errors, returns):
    """Lettau and Pelger's Sharpe ratio, RMS pricing error and unexplained share of variance."""
    return (
        earned.mean() / earned.std(ddof=1),
        np.sqrt(np.mean(errors.mean(axis=0) ** 2)),
        errors.var(axis=0).sum() / returns.var(axis=0).sum(),
    )


def fading(periods, half_life):
    return 0.5 ** (np.arange(periods)[::-1] / half_life)


def fading_moments(x, half_life):
    """The mean, and the covariance that is unbiased under such weights."""
    weights = fading(len(x), half_life)
    covariance = np.cov(x.T, aweights=weights)
    return np.average(x, 0, weights), covariance


def fading_rp_pca(x, k, gamma, half_life):
    """The factors' weights and the assets' betas, with exponential weights on the periods."""
    weights, (mean, covariance) = fading(len(x), half_life), fading_moments(x, half_life)
    directions = top(x.T * weights @ x / weights.sum() + gamma * np.outer(mean, mean), k)[1]
    overlap = covariance @ directions
    return directions, overlap @ np.linalg.inv(directions.T @ overlap)


def ipca(x, traits, k, given, steps=400):
    """Alternating regressions on the cells themselves. Gives the weights and all the factors."""
    seen = ~np.isnan(x) & ~np.isnan(traits).any(axis=2)
    managed = np.stack([x[t, s] @ traits[t, s] for t, s in enumerate(seen)])
    width = k + given.shape[1]
    weights = np.linalg.svd(managed)[2][:width].T * (np.arange(width) < k)
    for _ in range(steps):
        latent = [
            np.linalg.lstsq(z[s] @ weights[:, :k], r[s] - z[s] @ weights[:, k:] @ g)[0]
            for r, z, s, g in zip(x, traits, seen, given, strict=True)
        ]
        factors = np.hstack([latent, given])
        design = (traits[:, :, :, None] * factors[:, None, None, :])[seen].reshape(seen.sum(), -1)
        weights = np.linalg.lstsq(design, x[seen])[0].reshape(weights.shape)
    return weights, factors
