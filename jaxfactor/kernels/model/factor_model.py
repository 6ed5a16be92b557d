"""The result of every estimator."""

from typing import Generic

from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, Vector, array_field, static_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.status import Status


@result
class FactorModel(Generic[Kind]):
    """The fields of `jaxfactor.FactorModel`, which documents them."""

    factors: Matrix[Kind] = array_field("T K")
    loadings: Matrix[Kind] = array_field("N K")
    alpha: Vector[Kind] = array_field("N")
    residual_variance: Vector[Kind] = array_field("N")
    factor_mean: Vector[Kind] = array_field("K")
    factor_covariance: Matrix[Kind] = array_field("K K")
    factor_weights: Matrix[Kind] = array_field("N K")
    total_variance: Vector[Kind] = array_field("N")
    r_squared: Vector[Kind] = array_field("N")
    observations: Vector[Kind] = array_field("N")
    periods_used: Vector[Kind] = array_field("T")
    status: Scalar[Kind, Status] = array_field("")
    converged: Scalar[Kind, bool] = array_field("")
    iterations: Scalar[Kind, int] = array_field("")
    method: str = static_field()
    period_variance: Vector[Kind] = array_field("T", default=None)
    asset_scale: Vector[Kind] = array_field("N", default=None)
    heywood_periods: Vector[Kind] = array_field("T", default=None)
    heywood_assets: Vector[Kind] = array_field("N", default=None)
    log_likelihood: Scalar[Kind] = array_field("", default=None)
    communalities: Vector[Kind] = array_field("N", default=None)
    filled: Matrix[Kind] = array_field("T N", default=None)
    alpha_se: Vector[Kind] = array_field("N", default=None)
    alpha_t: Vector[Kind] = array_field("N", default=None)
    loadings_se: Matrix[Kind] = array_field("N K", default=None)
    loadings_t: Matrix[Kind] = array_field("N K", default=None)
    factors_t: Matrix[Kind] = array_field("T K", default=None)
    flagged_periods: Vector[Kind] = array_field("T", default=None)
    exposures: Matrix[Kind] = array_field("T N K", default=None)
    weight_history: Matrix[Kind] = array_field("T N K", default=None)
    periods_absent: Vector[Kind] = array_field("N", default=None, earlier=0, since=4)
    safeguarded: Scalar[Kind, bool] = array_field("", default=None, earlier=False)
    characteristic_weights: Matrix[Kind] = array_field("Z K", default=None)
    characteristic_alpha: Vector[Kind] = array_field("Z", default=None)
    alpha_history: Matrix[Kind] = array_field("T N", default=None)
    total_r_squared: Scalar[Kind] = array_field("", default=None)
    predictive_r_squared: Scalar[Kind] = array_field("", default=None)
    observed_count: int = static_field(default=0)
    stale_assets: Vector[Kind] = array_field("N", default=None, earlier=False, since=3)
    standardized: bool = static_field(default=False)

    @property
    def is_latent(self) -> bool:
        """Whether the signs and order of the factors are a convention."""
        return self.method not in ("time_series", "cross_section")
