import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxfactor as jf
from tests.data import berndt, close, labelled, reference, shared, simulated
from tests.support.exposures import EXPOSURES, RETURNS


def test_the_industry_model_matches_r():
    expected = reference()["industry_model"]
    industries = pd.Series(expected["industry"]).iloc[::-1]
    for weights in ("ols", "gls"):
        model = jf.cross_section_model(berndt(), industries, weights=weights)
        close(model.residual_variance, list(expected[f"{weights}_residual_variance"].values()))
        close(model.factor_covariance, expected[f"{weights}_factor_covariance"])
    assert list(model.factors.columns) == expected["factor_order"]
    close(model.factors[:3], expected["gls_factors_first_3_months"])
    close(model.factor_weights.T @ model.loadings, np.eye(3))


def test_changing_exposures_match_wls_and_a_bad_date_touches_no_other():
    rng = np.random.default_rng(100)
    weights, exposures = rng.uniform(1, 3, (30, 16)), EXPOSURES.copy()
    model = jf.cross_section_model(RETURNS, exposures, weights=weights, portfolios=True)
    peer = sm.WLS(RETURNS[5], exposures[5], weights[5], missing="drop").fit()
    close([model.factors[5], model.factors_t[5]], [peer.params, peer.tvalues])
    close(model.weight_history[5].T @ exposures[5], np.eye(3))
    close(model.loadings, exposures[-1])
    close(np.nanmean(model.residuals(RETURNS), axis=0) + 1, np.ones(16))

    exposures[3, :, 1], exposures[8, :, 2] = 0, exposures[8, :, 0]
    with pytest.warns(jf.FactorWarning, match="Flagged 2 periods.*3, 8"):
        damaged = jf.cross_section_model(RETURNS, exposures, weights=weights, portfolios=True)
    assert np.isnan(damaged.factors[[3, 8]]).tolist() == [[False, True, False], [True] * 3]
    close(np.delete(damaged.factors, [3, 8], 0), np.delete(model.factors, [3, 8], 0))


@pytest.mark.parametrize("standardize", [False, True])
def test_the_latest_exposures_set_the_loadings_and_portfolios_and_no_past_factor(standardize):
    def prepared(exposures):
        scores = (exposures - exposures.mean(axis=0)) / exposures.std(axis=0, ddof=1)
        return np.column_stack([np.ones(16), scores if standardize else exposures])

    latest = np.random.default_rng(1).normal(size=(16, 3))
    options = {"weights": "ols", "market": True, "standardize": standardize}
    model = jf.cross_section_model(RETURNS, EXPOSURES, latest=latest, **options)
    close(model.loadings, prepared(latest))
    close(model.factor_weights, np.linalg.pinv(prepared(latest)).T)
    seen = ~np.isnan(RETURNS[-1])
    close(model.factors[-1], np.linalg.lstsq(prepared(EXPOSURES[-1])[seen], RETURNS[-1, seen])[0])


def test_the_latest_exposures_are_aligned_by_label():
    returns = labelled(RETURNS)
    past, latest = (pd.DataFrame(EXPOSURES[i], returns.columns, list("abc")) for i in (0, 1))
    model = jf.cross_section_model(returns, past, weights="ols", latest=latest.iloc[::-1, ::-1])
    pd.testing.assert_frame_equal(model.loadings, latest, check_names=False)


@pytest.mark.parametrize("past", [EXPOSURES, EXPOSURES[0]], ids=["changing", "constant"])
def test_the_latest_exposures_leave_the_fitted_values_alone(past):
    model = jf.cross_section_model(RETURNS, past, weights="ols", latest=EXPOSURES[1])
    close(model.fitted(), model.alpha + np.sum(past * model.factors[:, None], axis=-1))


@pytest.mark.slow
def test_a_sector_and_style_model_from_a_long_table():
    long = pd.read_csv(shared("data/stocks/characteristics_145.csv"))
    returns = long.pivot(index="month", columns="TICKER", values="RETURN")
    returns.index = pd.to_datetime(returns.index)
    table = long[["month", "TICKER", "SECTOR", "SIZE", "BP"]].sample(frac=1, random_state=0)
    options = {"market": True, "standardize": True, "winsorize": 0.02}
    model = jf.cross_section_model(returns, table, weights="ols", **options)
    assert model.factors.iloc[0].isna().all()

    before = table[table["month"] == "1999-12"].set_index("TICKER").loc[returns.columns]
    styles = before[["SIZE", "BP"]].apply(lambda own: own.clip(*own.quantile([0.02, 0.98])))
    design = pd.get_dummies(before["SECTOR"], dtype=float).join(
        (styles - styles.mean()) / styles.std()
    )
    peer, factors = sm.OLS(returns.loc["2000-01-01"], design).fit(), model.factors.loc["2000-01-01"]
    close(model.exposures.loc["2000-01-01"] @ factors, peer.fittedvalues)
    close(model.factors_t.loc["2000-01-01", "BP"], peer.tvalues["BP"])
    close(factors["market"], returns.loc["2000-01-01"].mean())
    close(1 + (factors * before["SECTOR"].value_counts()).sum(), 1)

    held = pd.Series(1 / 145, returns.columns)
    parts = jf.return_attribution(model, held, returns)
    close((parts.by_factor.sum(axis=1) + parts.alpha + parts.specific)[1:], (returns @ held)[1:])
    risk = jf.covariance(model)
    close(risk.dense() @ risk.solve(held), held, 1e-8)
    assert "market" in model.summary()
    with pytest.warns(jf.FactorWarning, match="1990-01-01"):
        rolled = jf.rolling(
            jf.cross_section_model,
            returns,
            280,
            step=20,
            by_period={"exposures": table},
            weights="ols",
            fields=["factor_mean"],
            **options,
        )
    close(rolled.factor_mean.iloc[-1], model.factors[20:].mean())


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"weights": "ols", "lag": 1, "market": True}])
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_a_large_history_taken_in_stages_gives_the_same_model(monkeypatch, options):
    returns, exposures = (
        simulated(23, 40, gaps=True),
        np.random.default_rng(0).normal(size=(23, 40, 3)),
    )
    exposures[3:9, 7, 1] = np.nan
    whole = jf.cross_section_model(returns, exposures, **options)
    monkeypatch.setattr("jaxfactor.wrappers.checks.lagged._LARGE_HISTORY", 0)
    staged = jf.cross_section_model(returns, exposures, **options)
    for mine, expected in zip(jax.tree.leaves(staged), jax.tree.leaves(whole), strict=True):
        close(mine, expected)
    assert np.shares_memory(staged.exposures, exposures) == (not options)
    assert exposures.flags.writeable
    assert not staged.exposures.flags.writeable
