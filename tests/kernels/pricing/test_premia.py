import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxfactor as jf
from jaxfactor.wrappers.calls.public import KERNELS
from tests.data import close, deciles, slow_but_for
from tests.support import misspecified
from tests.support.priced import FACTORS, RETURNS


def test_the_cross_sectional_r_squared():
    returns, factors = misspecified.RETURNS, misspecified.FACTORS
    betas = sm.OLS(returns, sm.add_constant(factors)).fit().params[1:].T
    expected = sm.OLS(returns.mean(axis=0), sm.add_constant(betas)).fit().rsquared
    close(jf.fama_macbeth(returns, factors).r_squared, expected)


def test_fama_macbeth():
    betas = np.linalg.lstsq(sm.add_constant(FACTORS), RETURNS)[0][1:].T
    design = sm.add_constant(betas)
    slopes = pd.DataFrame(np.linalg.lstsq(design, RETURNS.T)[0].T)
    result = jf.fama_macbeth(RETURNS, FACTORS, lags=4)
    assert list(result.premia.index) == ["intercept", "F0", "F1"]
    close([result.premia, result.se], [slopes.mean(), slopes.sem()])
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": True}}
    close(result.se_newey_west["F0"], sm.OLS(slopes[1], np.ones(120)).fit(**hac).bse.iloc[0])
    residuals, solver = RETURNS - FACTORS.to_numpy() @ betas.T, np.linalg.pinv(design)
    inflation = 1 + slopes.mean()[1:].to_numpy() @ np.linalg.solve(FACTORS.cov(), slopes.mean()[1:])
    variance = inflation * np.diag(solver @ residuals.cov().to_numpy() @ solver.T) + [
        0,
        *FACTORS.var(),
    ]
    close(result.se_shanken, np.sqrt(variance / 120))


@pytest.mark.parametrize("intercept", [True, False])
def test_the_robust_errors_are_kan_robotti_and_shankens(intercept):
    returns, factors = np.asarray(misspecified.RETURNS), np.asarray(misspecified.FACTORS)
    shocks, first = factors - factors.mean(axis=0), int(intercept)
    scaled = np.linalg.solve(np.cov(factors.T, ddof=0), shocks.T).T
    betas = returns.T @ scaled / len(returns)
    design = sm.add_constant(betas) if intercept else betas
    slopes = returns @ np.linalg.pinv(design).T
    mean = slopes.mean(axis=0)
    errors, padding = returns.mean(axis=0) - design @ mean, ((0, 0), (first, 0))
    scores = slopes - mean
    scores -= (scores - np.pad(shocks, padding)) * (scaled @ mean[first:])[:, None]
    tilt = np.pad(scaled, padding) @ np.linalg.inv(design.T @ design)
    scores += tilt * ((returns - returns.mean(axis=0)) @ errors)[:, None]
    result = jf.fama_macbeth(returns, factors, intercept=intercept)
    close(result.se_robust, np.sqrt(np.sum(scores**2, axis=0)) / len(returns))
    close(result.t_robust, result.premia / result.se_robust)


@pytest.mark.parametrize("intercept", slow_but_for([True], [True, False]))
def test_the_path_without_gaps_agrees_with_the_masked_one(intercept, monkeypatch):
    returns, factors = RETURNS.to_numpy()[:117, :11].copy(), FACTORS.to_numpy()[:117].copy()
    returns[:, 3], factors[[0, 40], 1] = 0.004, np.nan
    kernel, promises = KERNELS[jf.fama_macbeth], []
    compiled = kernel._compiled

    def spy(static, **arguments):
        promises.append(bool(arguments["balanced"]))
        return compiled(static)(**arguments)

    monkeypatch.setattr(kernel, "_compiled", lambda static: partial(spy, static))
    with pytest.warns(jf.FactorWarning, match="a factor is missing"):
        quick = jf.fama_macbeth(returns, factors, intercept=intercept)
    with jax.enable_x64():
        masked = jf.fama_macbeth(jnp.asarray(returns), factors, intercept=intercept)
    assert promises == [True, False]
    assert masked.status == jf.Status.OK
    for found, expected in zip(jax.tree.leaves(quick), jax.tree.leaves(masked), strict=True):
        close(found, expected)


def test_a_factor_whose_betas_do_not_differ_is_named():
    noise = np.random.default_rng(1).normal(size=len(FACTORS))
    with pytest.warns(jf.FactorWarning, match="do not differ significantly across assets: F1"):
        jf.fama_macbeth(
            RETURNS
            - np.outer(FACTORS["F1"], jf.time_series_model(RETURNS, FACTORS).loadings["F1"])
            + noise[:, None],
            FACTORS.assign(F1=noise),
        )


@pytest.mark.slow
def test_noise_is_seldom_priced_without_a_warning():
    returns, rng, silent = deciles().to_numpy(), np.random.default_rng(0), []
    for _ in range(300):
        factors = np.column_stack([returns.mean(axis=1), rng.normal(size=len(returns))])
        with warnings.catch_warnings(record=True, action="always") as caught:
            t_ratio = jf.fama_macbeth(returns, factors).t_shanken[2]
        silent.append((not caught, abs(t_ratio) > 1.96))
    assert np.mean(silent, axis=0)[1] > 0.25
    assert np.mean(silent, axis=0)[0] < 0.04
