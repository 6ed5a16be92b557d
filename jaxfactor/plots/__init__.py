"""Plots. Each draws on an `Axes`, or on a new one, and returns it. They need matplotlib."""

from jaxfactor.plots.models import (
    cumulative_returns,
    loadings,
    residual_volatility,
    risk_contributions,
    scree,
)
from jaxfactor.plots.sweeps import accuracy, stability, surface
from jaxfactor.plots.uncertainty import bands

__all__ = [
    "accuracy",
    "bands",
    "cumulative_returns",
    "loadings",
    "residual_volatility",
    "risk_contributions",
    "scree",
    "stability",
    "surface",
]
