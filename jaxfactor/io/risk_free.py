"""Taking a risk-free rate from returns."""

import numpy as np
import pandas as pd

from jaxfactor.tables import matching
from jaxfactor.tables.calendar import PERCENT_VOLATILITY, Calendar
from jaxfactor.tables.messages import warn

# US bills paid more than this in a year only around 1981.
_HIGH_YEARLY_RATE = 0.11
# A yearly volatility above this is in percent.


def per_period(rate: pd.Series, panel: pd.DataFrame) -> pd.Series:
    """An annual rate, divided by the periods that a panel has in a year."""
    periods = Calendar(panel.index, panel.to_numpy()).per_year()
    if periods is None:
        raise ValueError(
            "--risk-free-annual needs dates that span a week or more. "
            "Divide the rate by the periods in a year with --risk-free-scale instead."
        )
    return rate / periods


def _warn_of_units(
    returns: pd.DataFrame, rate: pd.Series, highest: float, was_annual: bool
) -> None:
    deviation, level = returns.std().median(), rate.abs()
    periods = Calendar(returns.index, returns.to_numpy()).per_year()
    is_percent = deviation * np.sqrt(periods or 12) > PERCENT_VOLATILITY
    yearly = level.mean() * (periods or 1) / (100 if is_percent else 1)
    if level.mean() > deviation:
        warn(
            "The risk-free rate is larger than the returns' deviation. If it is in percent and "
            "they are not, pass --risk-free-scale 0.01."
            + ("" if was_annual else " If it is annual, pass --risk-free-annual.")
        )
    elif periods and yearly > _HIGH_YEARLY_RATE:
        warn(
            f"The risk-free rate comes to {yearly:.0%} a year. "
            + (
                "If it is in percent and the returns are not, pass --risk-free-scale 0.01."
                if was_annual or periods == 1
                else "If it is an annual yield, pass --risk-free-annual."
            )
        )
    elif is_percent and 0 < highest * (periods or 12) < 0.24:
        warn(
            "The returns look like percent and the risk-free rate like a decimal. "
            "If so, pass --risk-free-scale 100."
        )


def less_risk_free(returns: pd.DataFrame, rate: pd.Series, was_annual: bool) -> pd.DataFrame:
    """Excess returns, on the dates that have a rate. The others are named in a warning."""
    rate = rate.dropna()
    positions = matching.positions_in(
        "The risk-free rate", rate.index, "the file", returns.index, "T"
    )
    has_rate = positions >= 0
    matched = rate.iloc[positions[has_rate]]
    _warn_of_units(returns, matched, rate.abs().max(), was_annual)
    return returns[has_rate].sub(matched.to_numpy(), axis=0)
