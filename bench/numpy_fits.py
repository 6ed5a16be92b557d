"""The estimators as a careful NumPy user writes them: on the smaller side, with no waste."""

import numpy as np
import scipy.linalg


def top(matrix, k):
    size = len(matrix)
    values, vectors = scipy.linalg.eigh(
        matrix, subset_by_index=[size - k, size - 1], check_finite=False
    )
    return values[::-1], vectors[:, ::-1]


def cross_products(x):
    """The mean cross-products of periods, and the panel and mask for `whole_model`."""
    if not np.isnan(x.sum()):
        return x @ x.T / x.shape[1], x, None
    seen = ~np.isnan(x)
    zeroed, mask = np.where(seen, x, 0), seen.astype(float)
    return zeroed @ zeroed.T / np.maximum(mask @ mask.T, 1), zeroed, mask


def regress(x, mask, design):
    """Each asset's coefficients on a design, and its products with it."""
    cross = design.T @ x
    if mask is None:
        return np.linalg.inv(design.T @ design) @ cross, cross
    size = design.shape[1]
    normal = mask.T @ (design[:, :, None] * design[:, None, :]).reshape(len(x), -1)
    return np.linalg.solve(normal.reshape(-1, size, size), cross.T[:, :, None])[:, :, 0].T, cross


def whole_model(x, mask, factors):
    """What a FactorModel holds, from sums of squares and with no matrix of residuals."""
    solved, cross = regress(x, mask, np.column_stack([np.ones(len(x)), factors]))
    counts = len(x) if mask is None else mask.sum(axis=0)
    squares = np.einsum("tn,tn->n", x, x)
    residual = squares - np.einsum("kn,kn->n", solved, cross)
    total = squares - cross[0] ** 2 / counts
    sign = np.sign(solved[1:].sum(axis=1))
    return {
        "factors": factors * sign,
        "loadings": solved[1:].T * sign,
        "alpha": solved[0],
        "residual_variance": residual / (counts - len(solved)),
        "total_variance": total / (counts - 1),
        "r_squared": 1 - residual / total,
        "factor_weights": cross[1:].T @ (np.linalg.inv(solved[1:] @ cross[1:].T) * sign),
        "factor_mean": factors.mean(axis=0) * sign,
        "factor_covariance": np.cov(factors * sign, rowvar=False),
    }


def apc(x, k):
    cross, x, mask = cross_products(x)
    return whole_model(x, mask, top(cross, k)[1])


def top_of_panel(x, k):
    """The leading eigenpairs of `x @ x.T`, from the smaller of its two Gram matrices."""
    if x.shape[0] <= x.shape[1]:
        return top(x @ x.T, k)
    values, by_asset = top(x.T @ x, k)
    return values, x @ by_asset / np.sqrt(values)


def pca(x, k):
    directions = top_of_panel((x - x.mean(axis=0)).T, k)[1]
    return whole_model(x, None, x @ directions)


def tall_hfa(x, k, tol=1e-10):
    """Without gaps, each step can work on the assets' side."""
    diagonal = np.mean(x**2, axis=1)
    variance = diagonal / 2
    for _ in range(1000):
        previous, root = variance, np.sqrt(variance)[:, None]
        values, vectors = top_of_panel(x * (1 / (root * x.shape[1] ** 0.5)), k)
        factors = root * vectors * np.sqrt(np.maximum(values - 1, 0))
        variance = np.maximum(diagonal - np.sum(factors**2, axis=1), 1e-6 * diagonal)
        if np.abs(variance / previous - 1).max() < tol:
            break
    return whole_model(x, None, np.linalg.qr(factors)[0])


def joreskog(cross, k, variance):
    """One step of Jones's iteration: the factors, and the next variances."""
    root = np.sqrt(variance)
    values, vectors = top(cross / np.outer(root, root), k)
    factors = root[:, None] * vectors * np.sqrt(np.maximum(values - 1, 0))
    diagonal = np.diag(cross)
    return factors, np.maximum(diagonal - np.einsum("tk,tk->t", factors, factors), 1e-6 * diagonal)


def hfa(x, k, tol=1e-10):
    if x.shape[0] > x.shape[1] and not np.isnan(x.sum()):
        return tall_hfa(x, k, tol)
    cross, x, mask = cross_products(x)
    variance = np.diag(cross) / 2
    for _ in range(1000):
        previous = variance
        factors, variance = joreskog(cross, k, variance)
        if np.abs(variance / previous - 1).max() < tol:
            break
    return whole_model(x, mask, np.linalg.qr(factors)[0])


def hfa_x(x, k, tol=1e-10):
    """Without gaps: a Jöreskog step on the rescaled assets, then new scales."""
    squares, scale, share = x * x, np.ones(x.shape[1]), 0.5
    for _ in range(1000):
        scaled = x / np.sqrt(scale)
        cross = scaled @ scaled.T / len(scale)
        factors, variance = joreskog(cross, k, share * np.diag(cross))
        weighted = factors / variance[:, None]
        products = weighted.T @ x
        slopes = np.linalg.inv(weighted.T @ factors) @ products
        residual = (1 / variance) @ squares - np.einsum("kn,kn->n", slopes, products)
        before = scale, share
        scale, share = residual / np.exp(np.log(residual).mean()), variance / np.diag(cross)
        if max(np.abs(scale / before[0] - 1).max(), np.abs(share / before[1] - 1).max()) < tol:
            break
    return whole_model(x, None, np.linalg.qr(factors)[0])


def apc_em(x, k, tol=1e-10):
    gaps = np.isnan(x)
    zeroed = np.where(gaps, 0, x)
    # Only the assets with gaps change, so the others' share of the Gram is computed once.
    changing = gaps.any(axis=0)
    whole, filled, holes = zeroed[:, ~changing], zeroed[:, changing], gaps[:, changing]
    fixed, previous = whole @ whole.T, np.zeros((len(x), k))
    for _ in range(5000):
        factors = top(fixed + filled @ filled.T, k)[1]
        np.copyto(filled, factors @ (factors.T @ filled), where=holes)
        if np.linalg.norm(factors - previous @ (previous.T @ factors), axis=0).max() < tol:
            break
        previous = factors
    completed = zeroed.copy()
    completed[:, changing] = filled
    return whole_model(zeroed, (~gaps).astype(float), factors) | {"filled": completed}


def stroyny(centred, total, loadings, variance):
    """One EM step with the factor covariance left free. Loadings have the assets last."""
    weighted = loadings / variance
    posterior = np.linalg.inv(np.eye(len(loadings)) + weighted @ loadings.T)
    scores = centred @ weighted.T @ posterior
    root = np.linalg.cholesky(scores.T @ scores / len(centred) + posterior)
    loadings = np.linalg.solve(root, scores.T / len(centred)) @ centred
    return loadings, np.maximum(total - np.einsum("kn,kn->n", loadings, loadings), 1e-6 * total)


def stroyny_start(x, k):
    centred = x - x.mean(axis=0)
    total = np.einsum("tn,tn->n", centred, centred) / len(x)
    standard = centred / np.sqrt(total)
    loadings = top(standard @ standard.T, k)[1].T @ centred / np.sqrt(len(x))
    return centred, total, loadings, np.maximum(total - (loadings**2).sum(axis=0), 0.01 * total)


def mlfa(x, k, tol=1e-10):
    centred, total, loadings, variance = stroyny_start(x, k)
    for _ in range(5000):
        previous = variance
        loadings, variance = stroyny(centred, total, loadings, variance)
        if np.abs(variance / previous - 1).max() < tol:
            break
    strength, axes = top(loadings / variance @ loadings.T, k)
    loadings = axes.T @ loadings
    weights = (loadings / variance / strength[:, None]).T
    factors = x @ weights
    fit = (total / variance).sum() - ((factors.var(axis=0) * strength**2) / (1 + strength)).sum()
    determinant = np.log(2 * np.pi * variance).sum() + np.log1p(strength).sum()
    return {
        "factors": factors,
        "loadings": loadings.T,
        "alpha": x.mean(axis=0) - factors.mean(axis=0) @ loadings,
        "residual_variance": variance,
        "factor_weights": weights,
        "communalities": 1 - variance / total,
        "log_likelihood": -len(x) * (determinant + fit) / 2,
    }
