import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxfactor as jf
from tests.data import berndt, close, real, reference
from tests.support.exposures import EXPOSURES, RETURNS


def test_single_index_and_huber_match_r():
    expected = {name: list(own.values()) for name, own in reference()["single_index"].items()}
    market = real("berndt/berndtInvest.csv")["MARKET"]
    model = jf.time_series_model(berndt(), market)
    for name in ("alpha", "residual_variance", "r_squared"):
        close(getattr(model, name), expected[name])
    close(model.loadings["MARKET"], expected["beta"])
    close(model.alpha + model.explained_mean(), berndt().mean())
    robust = jf.time_series_model(berndt(), market, robust=True)
    close(robust.loadings["MARKET"], expected["beta_huber_1.345_mad"], 1e-4)  # R stops at 1e-4.
    peer = sm.RLM(berndt()["IBM"], sm.add_constant(market)).fit()
    close(
        [robust.loadings_se.loc["IBM", "MARKET"], robust.residual_variance["IBM"]],
        [peer.bse.iloc[1], peer.scale**2],
        1e-4,
    )


def test_the_robust_covariance_is_consistent_and_resists_outliers():
    rng = np.random.default_rng(100)
    factors = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 2]], 4000)
    factors[:20] *= 30
    model = jf.time_series_model(rng.normal(size=(4000, 1)), factors, robust=True)
    close(model.factor_covariance, [[1, 0.5], [0.5, 2]], 0.08)


def test_exponential_weights_match_wls_on_each_assets_own_periods():
    factors = EXPOSURES[:, 0, :2]
    model = jf.time_series_model(RETURNS, factors, half_life=8)
    weights = 0.5 ** (np.arange(30)[::-1] / 8)
    peer = sm.WLS(RETURNS[:, 3], sm.add_constant(factors), weights, missing="drop").fit()
    design, weights = peer.model.exog, peer.model.weights
    solver = np.linalg.solve(design.T * weights @ design, design.T * weights)
    effective = weights.sum() ** 2 / (weights @ weights)
    variance = np.average(peer.resid**2, weights=weights) * effective / (effective - 3)
    close(model.residual_variance[3], variance)
    ratios = np.array([model.alpha_t[3], *model.loadings_t[3]]) / peer.params
    noise = ratios**-2 / np.sum(solver**2, axis=1)
    close(noise, np.full(3, noise[0]))
    # The errors' noise is that of the squared weights, less what the fit takes from those periods.
    makers = np.eye(len(design)) - design @ solver
    unbiased = weights**2 @ peer.resid**2 / (weights**2 @ np.sum(makers**2, axis=1))
    close(noise[0], unbiased, 0.05)
    close([model.alpha[3], *model.loadings[3], model.r_squared[3]], [*peer.params, peer.rsquared])


def test_a_macro_model_on_files_dated_on_other_days():
    series = [
        real(f"berndt/{name}.dat.csv")[name].pct_change().to_period("M") for name in ("CPI", "IP")
    ]
    model = jf.time_series_model(
        berndt(), pd.concat(series, axis=1), standardize=True, orthogonalize=True
    )
    close(model.factor_covariance, np.eye(2))
    design = sm.add_constant(np.column_stack([own["1978":"1987"] for own in series]))
    close(model.r_squared["IBM"], sm.OLS(berndt()["IBM"].to_numpy(), design).fit().rsquared)
    close(
        jf.time_series_model(berndt(), real("berndt/IP.dat.csv").pct_change(), standardize=True)
        .factors["IP"]
        .corr(pd.Series(design[:, 2], berndt().index)),
        1,
    )


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0, 0.001])
def test_a_robust_fit_keeps_the_risk_of_a_thinly_traded_asset(rate):
    rng = np.random.default_rng(0)
    market = rng.normal(size=(200, 1))
    x = market + rng.normal(size=(200, 3))
    x[:, 0] *= rng.random(200) < 0.4
    x -= rate * rng.random((200, 1))
    robust, usual = (jf.time_series_model(x, market, robust=flag) for flag in (True, False))
    close(robust.residual_variance[0], usual.residual_variance[0])
    assert robust.residual_variance[1] != usual.residual_variance[1]


def test_inverse_variances_get_the_errors_of_weighted_least_squares():
    rng = np.random.default_rng(0)
    size, factors = np.exp(np.sin(np.arange(2000) / 9)), rng.normal(size=(2000, 2))
    x = factors @ rng.normal(size=(2, 8)) + size[:, None] * rng.normal(size=(2000, 8))
    x[:500, 0] = np.nan
    model = jf.time_series_model(x, factors, period_weights=size**-2)
    design = sm.add_constant(factors)
    errors = np.array([sm.WLS(y, design, size**-2, missing="drop").fit().bse for y in x.T])
    # The part of the noise that the weights offset is estimated, to a few percent.
    np.testing.assert_allclose(np.column_stack([model.alpha_se, model.loadings_se]), errors, 0.05)
