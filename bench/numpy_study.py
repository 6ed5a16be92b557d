"""One replication of the large-n study in NumPy, with the paper's stopping rule."""

import numpy as np
from threadpoolctl import threadpool_limits

from bench.numpy_fits import joreskog, regress, top
from bench.panels import draw


def settled(factors, previous):
    basis = np.linalg.qr(previous - previous.mean(axis=0))[0]
    centred = factors - factors.mean(axis=0)
    return (((basis.T @ centred) ** 2).sum(axis=0) / (centred**2).sum(axis=0)).min() >= 0.999


def hfa(cross):
    factors, variance = joreskog(cross, 3, np.diag(cross) / 2)
    for _ in range(200):
        previous, (factors, variance) = factors, joreskog(cross, 3, variance)
        if settled(factors, previous):
            break
    return np.linalg.qr(factors)[0]


def mlfa(x, start):
    periods, previous = len(x), None
    total = np.einsum("tn,tn->n", x, x) / periods - x.mean(axis=0) ** 2
    basis = np.linalg.qr(start - start.mean(axis=0))[0].T / np.sqrt(periods)
    for _ in range(200):
        loadings = basis @ x
        weighted = loadings / (total - np.einsum("kn,kn->n", loadings, loadings))
        strength, axes = np.linalg.eigh(weighted @ loadings.T)
        factors, shrink = x @ weighted.T @ axes[:, ::-1], 1 / (1 + strength[::-1])
        if previous is not None and settled(factors, previous):
            break
        scores, previous = (factors - factors.mean(axis=0)) * shrink, factors
        root = np.linalg.cholesky(scores.T @ scores / periods + np.diag(shrink))
        basis = np.linalg.solve(root, scores.T / periods)
    return factors


def least_squares(x, mask, factors):
    for _ in range(200):
        previous, loadings = factors, regress(x, mask, factors)[0]
        basis, triangle = np.linalg.qr(regress(x.T, mask.T, loadings.T)[0].T)
        factors = basis @ top(triangle @ loadings @ loadings.T @ triangle.T, 3)[1]
        if settled(factors, previous):
            break
    return factors


def fit_and_score(x, truth):
    """Adjusted R², intercepts and t-statistics of APC, APC-X, HFA and MLFA-S or APC-EM."""
    periods = len(x)
    mask = None
    if np.isnan(x.sum()):
        mask = (~np.isnan(x)).astype(float)
        x = np.where(mask > 0, x, 0)
    pairs = x.shape[1] if mask is None else mask @ mask.T
    cross = x @ x.T / pairs
    apc = top(cross, 3)[1]
    slopes, products = regress(x, mask, apc)
    residual = np.einsum("tn,tn->n", x, x) - np.einsum("kn,kn->n", slopes, products)
    scaled = x * np.sqrt(((periods if mask is None else mask.sum(axis=0)) - 3) / residual)
    apc_x = top(scaled @ scaled.T / pairs, 3)[1]
    last = mlfa(x, apc_x) if mask is None else least_squares(x, mask, apc)
    estimates = np.hstack([apc, apc_x, hfa(cross), last])
    estimates *= np.sign(x.sum(axis=1) @ estimates) / estimates.std(axis=0, ddof=1)
    design = np.column_stack([np.ones(periods), truth])
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ estimates
    variance = ((estimates - design @ slopes) ** 2).sum(axis=0) / (periods - 4)
    return np.stack([1 - variance, slopes[0], slopes[0] / np.sqrt(variance * inverse[0, 0])])


def loop(seed, replications, designs):
    """The mean scores of each design: a tuple of assets, case, rho, tails and gaps."""
    rng = np.random.default_rng(seed)
    return np.mean(
        [
            [fit_and_score(*draw(rng, 60, *design)) for design in designs]
            for _ in range(replications)
        ],
        axis=0,
    )


def loop_on_one_thread(*arguments):
    with threadpool_limits(1):
        return loop(*arguments)
