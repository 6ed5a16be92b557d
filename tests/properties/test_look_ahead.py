"""On panels with gaps, holidays, listings and delistings, the future changes no earlier result."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfactor as jf
from jaxfactor.kernels.model.concerns import has_wandered
from tests.data import ESTIMATORS, close, simulated

pytestmark = [pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning"), pytest.mark.slow]
PERIODS, ASSETS, WINDOW, KNOWN, LISTED = 72, 48, 40, 60, 40
DAYS = pd.bdate_range("2020-01-01", periods=PERIODS)
few = settings(max_examples=3)


def ragged(seed, is_noise=False):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(PERIODS, ASSETS)) if is_noise else simulated(PERIODS, ASSETS, seed=seed)
    x[rng.random(x.shape) < 0.02] = x[rng.integers(PERIODS, size=3), :10] = np.nan
    x[rng.integers(1, PERIODS)] = x[: rng.integers(25), 11] = x[rng.integers(30, 70) :, 12] = np.nan
    x[rng.integers(35, 55) :, 13] = 0
    x[:KNOWN, LISTED:] = np.nan
    return pd.DataFrame(x / 100, DAYS, [f"A{i}" for i in range(ASSETS)])


def tables(seed, is_noise=False):
    returns, rng = ragged(seed, is_noise), np.random.default_rng(seed + 1)
    factors = pd.DataFrame(rng.normal(0, 0.01, (PERIODS, 2)), DAYS, ["f", "g"])
    return returns, factors, returns.fillna(0) + rng.normal(0, 1e-3, returns.shape)


def long(signal):
    return signal.stack().rename_axis(["date", "asset"]).to_frame("signal").assign(one=1.0)


def inverse_variance(past):
    return 1e-5 / past.var().where(past.count() > 2, np.inf).clip(1e-6)


def rolling(name, returns, *_):
    models = jf.rolling(getattr(jf, name), returns, WINDOW, k=1, step=4)
    loadings = models.loadings["F1"].unstack()
    loadings.attrs["wandered"] = list(loadings.index[has_wandered(models)])
    return loadings


def held(estimator, **options):
    return lambda returns, *_: (
        jf.backtest(estimator, returns, WINDOW, hold=3, cost=0.01, drift=True, **options).returns
    )


# Each gives a table by date, from the returns, the factors and a signal.
CALLS = {f"rolling {name}": partial(rolling, name) for name in ESTIMATORS} | {
    "backtest": lambda r, *_: jf.backtest(jf.rp_pca, r, WINDOW, k=1).returns,
    "backtest of observed factors": lambda r, f, _: (
        jf.backtest(jf.time_series_model, r, WINDOW, by_period={"factors": f}).errors
    ),
    "backtest of ipca": lambda r, _, s: (
        jf.backtest(jf.ipca, r, WINDOW, k=1, by_period={"characteristics": long(s)}).returns
    ),
    "backtest of exposures": lambda r, _, s: (
        jf.backtest(jf.cross_section_model, r, WINDOW, by_period={"exposures": long(s)}).returns
    ),
    "minimum variance": held(jf.risk_model, rule="minimum_variance", lower=0, expanding=True),
    "tangency": held(jf.apc, k=1, rule="tangency", lower=-0.2, upper=0.2),
    "optimal": held(jf.apc, k=1, rule="optimal", means="model", lower=0),
    "a pandas rule": held(inverse_variance),
    "rolling_betas": lambda r, f, _: jf.rolling_betas(r, f, 24).alpha,
    "kalman_betas": lambda r, f, _: jf.kalman_betas(r, f).alpha,
    "forecast_risk": lambda r, f, _: jf.forecast_risk(r, f, 24).residual_variance,
    "ewma_variance": lambda r, *_: jf.ewma_variance(r, 10),
    "garch": lambda r, *_: jf.garch(r, fit_periods=WINDOW).variance,
    "sorted_factor": lambda r, _, s: jf.sorted_factor(r, s.where(r.notna())).returns,
}


@pytest.mark.parametrize("name", CALLS)
@few
@given(seed=st.integers(0, 999))
def test_later_periods_and_later_listings_change_nothing(name, seed):
    data, call = tables(seed), CALLS[name]
    expected = call(*(table.iloc[:KNOWN, :LISTED] for table in data))
    changed = [
        pd.concat([x[:KNOWN], y[KNOWN:]]) for x, y in zip(data, tables(seed + 1), strict=True)
    ]
    for whole in (data, changed):
        found = call(*whole)
        # A window that wandered is warned of, since round-off chooses among its solutions.
        wandered = [end for x in (found, expected) for end in x.attrs.get("wandered", [])]
        settled = expected.drop(wandered, errors="ignore")
        assert len(settled) > len(expected) / 2
        close(found.reindex_like(settled), settled, 1e-6)


@pytest.mark.parametrize("name", [*ESTIMATORS, "risk_model"])
@few
@given(seed=st.integers(0, 999))
def test_a_window_is_a_direct_fit(name, seed):
    returns, estimator = ragged(seed), getattr(jf, name)
    options = {} if name == "risk_model" else {"k": 1}
    models = jf.rolling(estimator, returns, WINDOW, step=4, **options)
    for end in models.status.index[[0, 5, -1]]:
        direct = estimator(returns[:end].dropna(how="all")[-WINDOW:], **options)
        # The call that wandered warns that round-off decides.
        if not (has_wandered(direct) or has_wandered(models).loc[end]):
            close(models.residual_variance.loc[end], direct.residual_variance, 1e-6)


@pytest.mark.parametrize("name", ["ipca", "cross_section_model"])
def test_a_window_has_the_latest_exposures_that_a_direct_fit_has(name):
    (returns, _, signal), estimator = tables(0), getattr(jf, name)
    key, options = ("characteristics", {"k": 1}) if name == "ipca" else ("exposures", {})
    models = jf.rolling(
        estimator, returns, WINDOW, step=16, by_period={key: long(signal)}, align=None, **options
    )
    for end in models.status.index:
        direct = estimator(returns[:end][-WINDOW:], long(signal), **options)
        close(models.loadings.loc[end], direct.loadings, 1e-6)


@pytest.mark.parametrize(
    "name",
    [x for x in CALLS if x.startswith("backtest") and "observed" not in x]
    + ["minimum variance", "tangency", "a pandas rule", "sorted_factor"],
)
def test_noise_earns_nothing(name):
    """The signal is each period's own return, so any leak would earn many standard errors."""
    earned = pd.concat(CALLS[name](*tables(seed, is_noise=True)) for seed in range(8)).dropna()
    is_charged = name in ("minimum variance", "tangency", "a pandas rule")
    t = earned.mean() / earned.sem()
    assert t < 3.5 if is_charged else abs(t) < 3.5


@pytest.mark.parametrize("frequency", ["SME", "W-WED", "B"])
def test_finer_characteristics_predict_nothing_of_their_own_month(frequency):
    dates = pd.date_range("2000-01-01", "2005-12-31", freq=frequency)
    parts = pd.DataFrame(np.random.default_rng(0).normal(size=(len(dates), 30)), dates)
    by_month = parts.groupby(dates.to_period("M"))
    table = {"characteristics": long(by_month.cumsum())}
    result = jf.backtest(jf.ipca, by_month.sum(), 24, k=1, by_period=table)
    assert result.predictive_r_squared < 0.01
    assert abs(result.sharpe) < 3.5 / 48**0.5


def test_ipca_turns_only_its_latent_factors_and_by_their_weights():
    rng = np.random.default_rng(0)
    traits, factors = rng.normal(size=(80, 60, 4)), rng.normal(0.1, 1, (80, 3)) * [3, 1.5, 1]
    returns = np.einsum("tnk,tk->tn", traits[..., :3], factors) + rng.normal(0, 0.3, (80, 60))
    given = {"characteristics": traits, "factors": factors[:, 2:]}
    for plan in ("cpu", "accelerator"):
        with jf.execution(plan):
            models = jf.rolling(jf.ipca, returns, 20, k=2, step=10, by_period=given)
        close(models.factors[..., 2], [factors[i : i + 20, 2] for i in range(0, 61, 10)])
        weights = models.characteristic_weights[..., :2]
        assert (weights[1:] * weights[:-1]).sum(axis=1).min() > 0.7
    drawn = jf.bootstrap(jf.ipca, returns, 0, 20, k=2, by_period=given).draws
    assert drawn.characteristic_weights[:, 2, 2].min() > 0.9


def test_hfa_x_warns_wherever_round_off_chooses_its_solution():
    moved = 0
    for seed in range(40):
        returns = ragged(seed)[:KNOWN][-WINDOW:]
        noise = 1e-14 * np.random.default_rng(0).normal(size=returns.shape)
        with pytest.warns(jf.FactorWarning) as caught:
            first, second = (jf.hfa_x(x, 1) for x in (returns, returns * (1 + noise)))
        if (first.residual_variance / second.residual_variance - 1).abs().max() > 1e-6:
            moved += 1
            assert any("round-off chooses" in str(warning.message) for warning in caught)
    assert moved < 4


def test_windows_warn_of_what_single_calls_do():
    returns = ragged(0).assign(A20=0.01)
    for run in (
        lambda: jf.rolling(jf.apc, returns, WINDOW, k=1, step=4, fields="factors"),
        lambda: jf.backtest(jf.rp_pca, returns, WINDOW, k=1),
        lambda: jf.cross_validate(jf.apc, returns, 2, k=1),
    ):
        with pytest.warns(jf.FactorWarning) as caught:
            run()
        said = " ".join(str(warning.message) for warning in caught)
        assert all(
            words in said for words in ("A13", "constant there: A", "A20", "leave out", "A40")
        )
    with pytest.warns(jf.FactorWarning, match="net short"):
        jf.backtest(jf.apc, ragged(0) - 0.05, WINDOW, k=1, rule="tangency", hold=3)
