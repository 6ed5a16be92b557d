import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated

RETURNS = labelled(simulated()).rename(columns={"A0": "$x^$"})


def test_stability(ax):
    table = jf.studies.loading_stability(jf.apc, RETURNS, 28, k=2)
    expected = jf.generalized_correlations(
        jf.apc(RETURNS, 2).loadings, jf.apc(RETURNS[2:], 2).loadings, demean=False
    )
    close([line.get_ydata()[-1] for line in jf.plots.stability(table, ax).lines], expected)


def test_stability_draws_periods_as_dates(ax):
    table = jf.studies.loading_stability(jf.apc, RETURNS.to_period("M"), 28, k=2)
    starts = RETURNS.index[27:] - pd.offsets.MonthBegin()
    np.testing.assert_array_equal(jf.plots.stability(table, ax).lines[0].get_xdata(), starts)


def test_accuracy_needs_one_design(ax):
    cell = {
        "periods": 60,
        "panel": "balanced",
        "tails": "t",
        "rho": 0,
        "estimator": "apc",
        "factor": 1,
    }
    table = pd.DataFrame(
        {"case": [1, 1, 4], "assets": [250, 500, 250], "r2": [0.8, 0.9, 0.4], **cell}
    )
    with pytest.raises(ValueError, match="as in case=1"):
        jf.plots.accuracy(table, ax)
    close(jf.plots.accuracy(table, ax, case=1).lines[0].get_ydata(), [0.8, 0.9])
