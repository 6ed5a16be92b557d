"""The result of every estimator."""

from dataclasses import field
from typing import Any

from jaxtyping import Bool, Float, Int

from jaxfactor.model.result import added_field, host_field, result


@result
class FactorModel:
    """A fitted model `returns = alpha + factors @ loadings.T + residuals`."""

    factors: Float[Any, "T K"]
    loadings: Float[Any, "N K"]
    alpha: Float[Any, " N"]
    residual_variance: Float[Any, " N"]
    factor_mean: Float[Any, " K"]
    factor_covariance: Float[Any, "K K"]
    factor_weights: Float[Any, "N K"]
    total_variance: Float[Any, " N"]
    r_squared: Float[Any, " N"]
    observations: Int[Any, " N"]
    periods_used: Bool[Any, " T"]
    status: Int[Any, ""]
    converged: Bool[Any, ""]
    iterations: Int[Any, ""]
    method: str = field(metadata={"static": True})
    period_variance: Float[Any, " T"] | None = None
    asset_scale: Float[Any, " N"] | None = None
    heywood_periods: Bool[Any, " T"] | None = None
    heywood_assets: Bool[Any, " N"] | None = None
    log_likelihood: Float[Any, ""] | None = None
    communalities: Float[Any, " N"] | None = None
    filled: Float[Any, "T N"] | None = None
    alpha_se: Float[Any, " N"] | None = None
    alpha_t: Float[Any, " N"] | None = None
    loadings_se: Float[Any, "N K"] | None = None
    loadings_t: Float[Any, "N K"] | None = None
    factors_t: Float[Any, "T K"] | None = None
    flagged_periods: Bool[Any, " T"] | None = None
    exposures: Float[Any, "T N K"] | None = None
    weight_history: Float[Any, "T N K"] | None = None
    periods_absent: Int[Any, " N"] | None = host_field()
    safeguarded: Bool[Any, ""] | None = added_field(earlier=False)
    characteristic_weights: Float[Any, "Z K"] | None = None
    characteristic_alpha: Float[Any, " Z"] | None = None
    alpha_history: Float[Any, "T N"] | None = None
    total_r_squared: Float[Any, ""] | None = None
    predictive_r_squared: Float[Any, ""] | None = None
    observed_count: int = field(default=0, metadata={"static": True})

    @property
    def is_latent(self) -> bool:
        """Whether the signs and order of the factors are a convention."""
        return self.method not in ("time_series", "cross_section")
