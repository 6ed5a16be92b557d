from dataclasses import fields, is_dataclass
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd

import jaxfactor as jf
from tests.data import ESTIMATORS, labelled, simulated

RNG = np.random.default_rng(0)


_RETURNS = labelled(simulated(48, 16, noise=1.0))


TABLES = {
    "returns": _RETURNS,
    "factors": labelled(simulated(48, 2, seed=1), "M"),
    "sizes": labelled(RNG.uniform(1, 2, (48, 16))),
    "volatility": labelled(RNG.uniform(1, 2, (48, 1)))["A0"],
    "holdings": pd.Series(RNG.uniform(size=16), _RETURNS.columns),
    "betas": pd.DataFrame(RNG.normal(size=(16, 2)), _RETURNS.columns, ["F1", "F2"]),
}


def pca(t):
    return jf.pca(t.returns, 2)


def observed(name, *more, **options):
    return lambda t: getattr(jf, name)(t.returns, t.factors, *more, **options)


def decayed_alpha(t):
    def statistic(returns, period_weights):
        model = jf.time_series_model(returns, t.factors, half_life=9, period_weights=period_weights)
        return model.alpha.mean()

    return statistic


def long(t):
    stacked = t.sizes.set_axis(t.sizes.index.to_flat_index()).stack()
    return stacked.to_frame("size")


def variance_at_start(t):
    objective = jf.backtest_objective(jf.pca, t.returns, 40, criterion="variance", k=2)
    return float(objective({"shrinkage": 0.2}))


@jf.estimator
def own_estimator(returns, k):
    return jf.factor_model(returns, factors=jf.pca(returns, k).factors)


CALLS = {
    **{name: lambda t, name=name: getattr(jf, name)(t.returns, 1) for name in ESTIMATORS},
    **{name: observed(name) for name in ("pricing_fit", "alphas", "fama_macbeth", "grs_test")},
    "hj_distance": observed("hj_distance"),
    "factor_model": lambda t: jf.factor_model(t.returns, factors=t.factors[["M0", "M1"]]),
    "estimator": lambda t: own_estimator(t.returns, 2),
    "j_test": observed("j_test"),
    "standard_errors": lambda t: jf.standard_errors(pca(t), t.returns),
    "spanning_test": lambda t: jf.spanning_test(t.factors, pca(t), t.returns),
    "three_pass": observed("three_pass", 2),
    "ipca": lambda t: jf.ipca(
        t.returns, long(t).assign(one=1.0), 1, factors=t.volatility.rename("v")
    ),
    "gmm_test": observed("gmm_test", lags=2),
    "time_series_model": observed("time_series_model", half_life=9),
    "rolling_betas": observed("rolling_betas", 12),
    "kalman_betas": observed("kalman_betas"),
    "forecast_risk": lambda t: observed("forecast_risk", 12)(t).volatility(t.holdings),
    "cross_section_model": lambda t: jf.cross_section_model(t.returns, long(t), weights=t.sizes),
    "sorted_factor": lambda t: jf.sorted_factor(t.returns, t.sizes, weights=t.sizes),
    "spanning_r2": lambda t: jf.spanning_r2(t.factors, t.returns),
    "generalized_correlations": lambda t: jf.generalized_correlations(t.factors, t.returns),
    "count_factors": lambda t: jf.count_factors(t.returns, method="ck", max_k=2),
    "compare_counts": lambda t: jf.compare_counts(t.returns, methods=["ed", "ic2"]),
    "factor_statistics": lambda t: jf.factor_statistics(t.factors[["M0", "M1"]]),
    "discount_factor": lambda t: jf.discount_factor(t.factors, period_weights=t.volatility),
    "proxy_factors": lambda t: jf.proxy_factors(pca(t), t.sizes, 4),
    "covariance": lambda t: jf.covariance(pca(t), t.returns).solve(t.holdings),
    "portfolio_risk": lambda t: jf.portfolio_risk(pca(t), t.sizes, benchmark=t.holdings),
    "return_attribution": lambda t: jf.return_attribution(pca(t), t.sizes, t.returns),
    "stress_test": lambda t: jf.stress_test(pca(t), {"F1": -5}, t.holdings),
    "minimum_variance_weights": lambda t: jf.minimum_variance_weights(pca(t)),
    "tangency_weights": lambda t: jf.tangency_weights(pca(t), t.holdings),
    "optimal_weights": lambda t: jf.optimal_weights(
        pca(t), t.holdings, previous=t.holdings, cost=0.1, exposures=t.betas, exposure_upper=0.1
    ),
    "simulated tails": lambda t: jf.portfolio_risk(pca(t), t.holdings, history=t.returns),
    "risk_model": lambda t: jf.minimum_variance_weights(jf.risk_model(t.returns), 0, t.holdings),
    "holdout_volatility": lambda t: jf.holdout_volatility(lambda x: 1 / x.std(axis=0), t.returns),
    "ewma_variance": lambda t: jf.ewma_variance(t.returns, 6),
    "garch": lambda t: jf.garch(t.factors).variance,
    "bias_statistic": lambda t: jf.bias_statistic(t.returns["A0"], t.volatility),
    "rolling": lambda t: jf.rolling(jf.pca, t.returns, 24, k=2, step=12, half_life=9),
    "backtest": lambda t: jf.backtest(
        jf.time_series_model, t.returns, 40, by_period={"factors": t.factors}
    ),
    "cross_validate": lambda t: jf.cross_validate(jf.pca, t.returns, k=2),
    "backtest_objective": variance_at_start,
    "FactorModel": lambda t: [
        pca(t).residuals(t.sizes),
        pca(t).transform(t.sizes),
        pca(t).predict(pca(t).transform(t.sizes)),
        pca(t).procrustes(t.betas),
    ],
}


# Each call of these compiles anew, so they get fewer examples.
COSTLY = {
    "bootstrap": lambda t: (
        jf.bootstrap(jf.alphas, t.returns, 0, 5, block=3, by_period={"factors": t.factors}).se
    ),
    "ipca_test": lambda t: (
        jf.ipca_test(t.returns, long(t).assign(one=1.0), 1, 0, 5, of="size").draws
    ),
    "influence": lambda t: jf.influence(decayed_alpha(t), t.returns, lags=2),
    "jackknife_errors": lambda t: jf.jackknife_errors(decayed_alpha(t), t.returns, lags=2),
    "tune_backtest": lambda t: (
        jf.tune_backtest(jf.pca, t.returns, 40, {"shrinkage": 0.2}, k=2, steps=0).table
    ),
}


# A seed picks assets by their positions, so these are given their columns in one order.
SEEDED = {
    "split_half": lambda x, t: jf.split_half(x, 1, ["pca"], splits=3),
    "calibrate": lambda x, t: list(
        jf.studies.calibrate(x, t.factors[["M0", "M1"]], periods=24, min_periods=12)
    ),
    "conditional_heteroskedasticity": lambda x, t: jf.studies.conditional_heteroskedasticity(
        x, t.factors[["M0", "M1"]], periods=24, min_periods=12
    )[["r2", "M0*M1"]],
    "calibrate_noise": lambda x, t: list(jf.studies.calibrate_noise(x, draws=1).values()),
    "count_stability": lambda x, t: jf.studies.count_stability(x, max_ks=[4], halves=0)["k"],
    "loading_stability": lambda x, t: jf.studies.loading_stability(jf.pca, x, 24, step=12, k=2)[
        "correlation"
    ],
    "long_short_correlations": lambda x, t: jf.studies.long_short_correlations(
        pca(t), x, [("A1", "A2")]
    ),
}


CALLS |= {
    name: lambda t, call=call: call(t.returns[_RETURNS.columns], t) for name, call in SEEDED.items()
}


def cells(result, dates):
    """Every number of a result, by its field and its labels."""
    if is_dataclass(result):
        result = {field.name: getattr(result, field.name) for field in fields(result)}
    elif isinstance(result, list):
        result = dict(enumerate(result))
    if isinstance(result, dict):
        return {
            (name, *key): x
            for name, part in result.items()
            for key, x in cells(part, dates).items()
        }
    if not isinstance(result, pd.Series | pd.DataFrame):
        return {(i,): x for i, x in enumerate(np.ravel(result))}

    def plain(label):
        if repr(label) in dates or not isinstance(label, tuple):
            return dates.get(repr(label), label)
        return tuple(map(plain, label))

    rows = [plain(label) if dates else label for label in result.index]
    if isinstance(result, pd.Series):
        return {(row,): x for row, x in zip(rows, result, strict=True)}
    return {
        (name, row): x
        for name, column in zip(result, result.to_numpy(object).T, strict=True)
        for row, x in zip(rows, column, strict=True)
    }


@cache
def expected(name):
    return cells((CALLS | COSTLY)[name](SimpleNamespace(**TABLES)), {})
