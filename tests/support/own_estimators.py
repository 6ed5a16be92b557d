"""Estimators as a user would write them, from the public parts alone."""

import jax.numpy as jnp

import jaxfactor as jf


@jf.estimator
def jones(returns, k, *, max_iter=1000):
    moments = returns @ returns.T / returns.shape[1]

    def factors_of(variance):
        root = jnp.sqrt(variance)
        values, vectors = jf.solvers.leading_eigenpairs(moments / jnp.outer(root, root), k)
        return root[:, None] * vectors * jnp.sqrt(values - 1)[None, :]

    def step(variance):
        return jnp.diag(moments) - jnp.sum(factors_of(variance) ** 2, axis=1)

    variance = jf.solvers.fixed_point(step, jnp.diag(moments) / 2, max_iter=max_iter).value
    return jf.factor_model(returns, factors=factors_of(variance))


@jf.estimator
def tilted(x, k, *, shrinkage=0.0):
    """RP-PCA, with gamma under a name that `backtest` has too."""
    mean = x.mean(axis=0)
    moments = x.T @ x / len(x) + shrinkage * jnp.outer(mean, mean)
    return jf.factor_model(x, weights=jf.solvers.leading_eigenpairs(moments, k)[1])
