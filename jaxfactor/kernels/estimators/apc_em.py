"""APC with gaps filled by the model itself (Stock and Watson 1998)."""

import jax.numpy as jnp

from jaxfactor.kernels.estimators.apc import apc_factors, moments_of
from jaxfactor.kernels.estimators.assemble import assemble, period_side_betas
from jaxfactor.kernels.estimators.completion import fit_low_rank, runs_away
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.eigen import leading_eigenpairs


def fit_apc_em(
    panel: Panel, k: int, ridge: Real, safeguard: bool, tol: Real | None, max_iter: int
) -> FactorModel:
    """Least squares on the observed cells: the limit of Stock and Watson's EM filling."""
    shrinkage = jnp.asarray(ridge, panel.values.dtype)
    problems = {Status.INVALID_OPTION: ~((shrinkage >= 0) & (shrinkage <= 1))}
    solution, filled = None, panel.values
    if panel.mask is None:
        factors = apc_factors(panel, k, moments_of(panel))
    elif k == 0:
        factors = filled[:, :0]
    else:
        solution = fit_low_rank(
            panel,
            k,
            intercept=False,
            ridge=shrinkage,
            tol=tol,
            max_iter=max_iter,
            safeguard=safeguard,
        )
        loadings = solution.fit.coefficients * sqrt_or_zero(panel.importance)[None, :]
        principal_axes = leading_eigenpairs(matmul(loadings, loadings.T), k).vectors
        factors = matmul(solution.fit.design.T, principal_axes)
        filled = jnp.where(panel.mask > 0, filled, (1 - shrinkage) * solution.fit.values())
        problems[Status.DIVERGED] = runs_away(filled, panel)
    betas = period_side_betas(panel, factors, panel.importance)
    return assemble(
        "apc_em",
        panel,
        factors,
        betas,
        solution,
        problems=problems,
        filled=panel.unweighted(filled),
    )


APC_EM = Estimator(ignores_absent=True, fills_gaps=True)
