import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.plots.canvas import new_figure, png
from tests.data import close, labelled, simulated

RETURNS = labelled(simulated()).rename(columns={"A0": "$x^$"})


@pytest.fixture
def ax():
    own = new_figure(6, 4).add_subplot()
    yield own
    png(own.figure)


def test_factor_returns_and_residual_volatility(ax):
    model = jf.hfa(RETURNS, 2)
    assert jf.plots.cumulative_returns(model, ax) is ax
    close(ax.lines[1].get_ydata()[-1], model.factors["F2"].sum() / model.factors["F2"].std())
    close(
        jf.plots.residual_volatility(model, ax=ax).lines[-1].get_ydata() ** 2, model.period_variance
    )


def test_many_assets_are_grouped(ax):
    assert jf.plots.loadings(jf.hfa(RETURNS, 2), ax).images[0].get_array().shape == (60, 2)


@pytest.mark.parametrize("by", ["factor", "asset"])
def test_risk_bars_add_up(ax, by):
    risk = jf.portfolio_risk(jf.hfa(RETURNS, 2), np.r_[1.0, np.full(255, 0.01)])
    bars = jf.plots.risk_contributions(risk, ax, by=by).patches
    others = float(ax.get_title().split()[-1]) if by == "asset" else 0
    close(sum(bar.get_width() for bar in bars) + others, risk.volatility, 1e-3)  # Four digits show.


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
