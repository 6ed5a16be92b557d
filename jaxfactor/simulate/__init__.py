"""Simulated panels with their truth. Each simulator is a pure function of a key."""

from jaxfactor.simulate.bootstrap import jones_bootstrap
from jaxfactor.simulate.counting import kapetanios, onatski
from jaxfactor.simulate.economy import Calibration, large_n
from jaxfactor.simulate.simulated import Simulated
from jaxfactor.simulate.weak import weak_factors

__all__ = [
    "Calibration",
    "Simulated",
    "jones_bootstrap",
    "kapetanios",
    "large_n",
    "onatski",
    "weak_factors",
]
