"""The jobs as a user would write them, on stacks of panels. `xp` is jax.numpy, CuPy or NumPy.

Each iteration takes a fixed number of steps, and the command reports how close that comes.
"""

import jax
import jax.numpy as jnp

K = 3


def _repeat(xp, steps, step, state):
    if xp is jnp:
        return jax.lax.fori_loop(0, steps, lambda _, state: step(state), state)
    for _ in range(steps):
        state = step(state)
    return state


def _flipped(x):
    return x.swapaxes(-1, -2)


def _centred(x):
    return x - x.mean(axis=-2, keepdims=True)


def _top(xp, matrices):
    values, vectors = xp.linalg.eigh(matrices)
    return values[..., None, -K:], vectors[..., -K:]


def apc(xp, x):
    return _top(xp, x @ _flipped(x))[1]


def pca(xp, x):
    return apc(xp, _centred(x))


def hfa(xp, x):
    cross = x @ _flipped(x) / x.shape[-1]
    total = xp.diagonal(cross, axis1=-2, axis2=-1)[..., None]

    def step(factors):
        root = xp.sqrt(total - (factors**2).sum(axis=-1, keepdims=True))
        values, vectors = _top(xp, cross / root / _flipped(root))
        return root * vectors * xp.sqrt(values - 1)

    return _repeat(xp, 20, step, xp.sqrt(total / (2 * K)) + xp.zeros_like(x[..., :K]))


def mlfa(xp, x, steps=6):
    x = _centred(x) / x.shape[-2] ** 0.5
    total = (x**2).sum(axis=-2, keepdims=True)

    def step(state):
        values, factors = _top(xp, x / state[0] @ _flipped(x))
        return total - (1 - 1 / values) @ (_flipped(factors) @ x) ** 2, factors

    return _repeat(xp, steps, step, (total / 2, xp.zeros_like(x[..., :K])))[1]


def apc_em(xp, x):
    gaps = xp.isnan(x)

    def step(state):
        factors = apc(xp, state[0])
        return xp.where(gaps, factors @ (_flipped(factors) @ state[0]), x), factors

    return _repeat(xp, 30, step, (xp.where(gaps, 0, x), xp.zeros_like(x[..., :K])))[1]


def regress(xp, x, factors):
    """The residual variances of each column on the factors and a constant, and its slopes."""
    x, factors = _centred(x), _centred(factors)
    products = _flipped(factors) @ x
    slopes = xp.linalg.inv(_flipped(factors) @ factors) @ products
    squares = (x**2).sum(axis=-2) - (slopes * products).sum(axis=-2)
    return squares / (x.shape[-2] - K - 1), slopes


def mean_r2(xp, truth, factors):
    unexplained = regress(xp, truth, factors)[0] * (truth.shape[-2] - K - 1)
    return 1 - (unexplained / (_centred(truth) ** 2).sum(axis=-2)).mean(axis=-1)


def windows_of(xp, x, window):
    return x[xp.arange(len(x) - window + 1)[:, None] + xp.arange(window)[None, :]]


def earned(past, later, gamma):
    """The later returns of RP-PCA's tangency portfolios."""
    tilted = past + ((1 + gamma) ** 0.5 - 1) * past.mean(axis=-2, keepdims=True)
    directions = _flipped(tilted) @ apc(jnp, tilted)
    factors = past @ directions
    covariance = _flipped(_centred(factors)) @ _centred(factors) / (past.shape[-2] - 1)
    weights = directions @ jnp.linalg.solve(covariance, factors.mean(axis=-2)[..., None])
    return (weights[..., 0] * later).sum(axis=-1)


def sharpe(x, window, gamma):
    """Their Sharpe ratio out of sample."""
    returns = earned(windows_of(jnp, x[:-1], window), x[window:], gamma)
    return returns.mean() / returns.std(ddof=1)


def active_set_step(xp, loadings, variance, means, weights):
    """Newton's step for long-only weights that sum to one, from the assets that are held.

    The factors have unit variance, and risk aversion is one. Negative weights stand for zero.
    """
    design = xp.concatenate([xp.ones_like(loadings[..., :1]), loadings], axis=-1)
    held = _flipped(design * ((weights > 0) / variance)[..., None])
    is_budget = (xp.arange(design.shape[-1]) == 0).astype(design.dtype)
    normal = held @ design + xp.diag(1 - is_budget)
    prices = xp.linalg.solve(normal, held @ means[..., None] - is_budget[:, None])
    return (means - (design @ prices)[..., 0]) / variance


def long_only(loadings, variance, means):
    def step(weights):
        return active_set_step(jnp, loadings, variance, means, weights)

    return jnp.maximum(_repeat(jnp, 12, step, jnp.ones_like(means)), 0)
