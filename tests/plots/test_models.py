import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated

RETURNS = labelled(simulated()).rename(columns={"A0": "$x^$"})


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
