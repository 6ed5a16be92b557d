"""The papers' studies, as functions that give tidy DataFrames."""

from jaxfactor.studies.calibration import calibrate, conditional_heteroskedasticity
from jaxfactor.studies.cross_section import large_n
from jaxfactor.studies.heteroskedastic import jones
from jaxfactor.studies.weak import weak_factor_paths, weak_factors

__all__ = [
    "calibrate",
    "conditional_heteroskedasticity",
    "jones",
    "large_n",
    "weak_factor_paths",
    "weak_factors",
]
