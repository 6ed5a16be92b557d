"""How a period's noise reaches its factors a second time, through the portfolios that it shapes.

Each asset's weight rises with its estimated loadings, which hold a little of each period's noise.
So a period's factors gain a term in that noise's square. Where the noise is even over time, the
term only rescales the factors. Otherwise it is an error, which more assets do not shrink.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.kernels.pricing.stacks import inverses, outer_rows, times_rows, weighted_sums

_ROUNDS = 4  # The term is small, so the assets' weights are needed only roughly.
_RIDGE = 1e-3  # Of the intercepts' sampling variance. Demeaned returns have no intercepts.


def _portfolio_rule(
    portfolios: Float[Array, "N K"], coefficients: Float[Array, "N P"], doubt: Float[Array, " N"]
) -> tuple[Float[Array, " N"], Float[Array, "P K"]]:
    """Each asset's weight, and the matrix that turns its coefficients into its holdings.

    A model keeps neither the user's asset weights nor `gamma`, but its portfolios show both.
    """
    metric = inverses(matmul(portfolios.T, portfolios))

    def lengths(rows: Array) -> Array:
        return sqrt_or_zero(jnp.sum(matmul(rows, metric) * rows, axis=1))

    def rule_for(weights: Array) -> Array:
        normal = matmul(coefficients.T * weights[None, :], coefficients)
        normal = normal.at[0, 0].add(_RIDGE * matmul(weights, doubt))
        return matmul(inverses(normal), matmul(coefficients.T, portfolios))

    held = lengths(portfolios)
    weights = (held > 0).astype(held.dtype)
    for _ in range(_ROUNDS):
        weights = divide_or_zero(held, lengths(matmul(coefficients, rule_for(weights))))
    return weights, rule_for(weights)


def own_noise(
    values: Float[Array, "T N"],
    mask: Float[Array, "T N"],
    regressors: Float[Array, "T P"],
    emphasis: Float[Array, " T"],
    portfolios: Float[Array, "N K"],
    squares: Float[Array, "T N"],
) -> Float[Array, "T K"]:
    """What each period's squared noise adds to the returns of the portfolios.

    Args:
        values: The returns, with zeros in the gaps.
        mask: One in the other cells.
        regressors: A constant and the factors.
        emphasis: How much the estimator counted each period.
        portfolios: The weights whose returns are the factors.
        squares: The square of the noise in each cell.
    """
    design = regressors * emphasis[:, None]
    by_asset = inverses(weighted_sums(mask.T, outer_rows(design, regressors)))
    coefficients = times_rows(by_asset, matmul(values.T, design))
    counts = jnp.sum(mask, axis=0)
    doubt = divide_or_zero(jnp.sum(squares, axis=0), counts**2)
    weights, rule = _portfolio_rule(portfolios, coefficients, doubt)
    return matmul(times_rows(weighted_sums(squares * weights[None, :], by_asset), design), rule)
