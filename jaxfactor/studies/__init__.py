"""The papers' studies, as functions that give tidy DataFrames."""

from jaxfactor.studies.calibration import calibrate, conditional_heteroskedasticity
from jaxfactor.studies.interpretation import loading_stability, long_short_correlations
from jaxfactor.studies.jones import jones
from jaxfactor.studies.large_n import large_n
from jaxfactor.studies.onatski import onatski
from jaxfactor.studies.risk_premium import rp_pca
from jaxfactor.studies.stability import calibrate_noise, count_stability
from jaxfactor.studies.weak import weak_factor_paths, weak_factors
from jaxfactor.studies.weak_theory import weak_factor_correlation

__all__ = [
    "calibrate",
    "calibrate_noise",
    "conditional_heteroskedasticity",
    "count_stability",
    "jones",
    "large_n",
    "loading_stability",
    "long_short_correlations",
    "onatski",
    "rp_pca",
    "weak_factor_correlation",
    "weak_factor_paths",
    "weak_factors",
]
