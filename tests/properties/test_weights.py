import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import ESTIMATORS, close, labelled, simulated, slow_but_for


@pytest.mark.parametrize(
    ("name", "gaps"),
    slow_but_for(
        [("rp_pca", False)],
        [
            *((name, True) for name in ESTIMATORS),
            ("rp_pca", False),
            ("hfa", False),
            ("mlfa", False),
        ],
    ),
)
@pytest.mark.filterwarnings("ignore:Heywood")
def test_zero_drops_and_two_repeats(name, gaps):
    x, fit = simulated(33, gaps=gaps), getattr(jf, name)
    periods, assets = np.arange(33) % 11 > 0, np.arange(256) % 16 > 0
    weighted = fit(x, 2, period_weights=periods * 0.3, asset_weights=assets * 5.0)
    dropped = fit(x[periods][:, assets], 2)
    close(weighted.factors[periods], dropped.factors, 1e-7)
    for field in ("loadings", "alpha", "residual_variance", "factor_weights"):
        close(getattr(weighted, field)[assets], getattr(dropped, field), 1e-7)
    assert np.isnan(weighted.factors[~periods]).all()

    # A period that is repeated has no noise of its own, so the HFA family is not compared on one.
    periods = np.array([0] * 4 + [1] * 28 + [2]) if "pca" in name or name == "mlfa" else periods * 1
    # The likelihood depends on the number of assets, which their weights do not change.
    assets = assets * 1 if name == "mlfa" else np.tile([0, 1, 1, 2], 64)
    weighted = fit(x, 2, period_weights=periods * 1.0, asset_weights=assets * 1.0)
    repeated = fit(x.repeat(periods, axis=0).repeat(assets, axis=1), 2)
    close(weighted.fitted().repeat(periods, axis=0).repeat(assets, axis=1), repeated.fitted(), 1e-6)


def test_a_light_period_hardly_moves_hfa():
    x, weights = simulated(33), np.ones(33)
    options = {"asset_weights": np.ones(256)}
    fits = [
        jf.hfa(x, 2, period_weights=np.r_[first, weights[1:]], **options).r_squared
        for first in (0, 1e-6, 1)
    ]
    assert np.abs(fits[1] - fits[0]).max() < 1e-4 * np.abs(fits[2] - fits[0]).max()


def test_a_negative_weight_is_named():
    frame = labelled(simulated())
    weights = pd.Series(1.0, frame.columns[::-1]).mask(lambda own: own.index == "A7", -1)
    with pytest.raises(ValueError, match="asset_weights is negative for A7"):
        jf.pca(frame, 2, asset_weights=weights)
