"""A fundamental model as a forecast: half-lives, two classifications, and what is new."""

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled

pytestmark = pytest.mark.filterwarnings("ignore:(Flagged|Left out):jaxfactor.FactorWarning")

RNG = np.random.default_rng(0)
SECTOR, COUNTRY = np.arange(60) // 20, RNG.integers(0, 2, 60)
RETURNS = labelled(
    RNG.normal(0, 3, (200, 1))
    + RNG.normal(0, 2, (200, 3))[:, SECTOR]
    + RNG.normal(0, 1, (200, 2))[:, COUNTRY]
    + RNG.normal(0, 2, (200, 60))
)
TABLE = pd.DataFrame(
    {
        "sector": np.array(["banks", "oil", "other"])[SECTOR],
        "size": RNG.normal(size=60),
        "country": np.array(["France", "other"])[COUNTRY],
    },
    RETURNS.columns,
)
LONG = pd.concat(dict.fromkeys(RETURNS.index, TABLE[["sector", "size"]]), names=["date", "asset"])


@pytest.mark.parametrize("market", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_sectors_beside_countries_are_constrained_least_squares(market):
    model = jf.cross_section_model(RETURNS, TABLE, market=market, weights="ols")
    names = ["banks", "oil", "sector other", "France", "country other", "size"]
    assert list(model.factors) == ["market"] * market + names
    design = model.loadings.to_numpy()
    groups = [[0, 1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 1, 1, 0]] if market else [[0, 0, 0, 1, 1, 0]]
    ties = np.array(groups) * design.sum(axis=0)
    system = np.block([[design.T @ design, ties.T], [ties, np.zeros((len(ties),) * 2)]])
    portfolios = np.linalg.inv(system)[: design.shape[1], : design.shape[1]] @ design.T
    factors = RETURNS.to_numpy() @ portfolios.T
    close(model.factors, factors)
    close(model.factor_weights, portfolios.T)
    noise = ((RETURNS.to_numpy() - factors @ design.T) ** 2).sum(axis=1) / (60 - 5)
    close(model.factors_t, factors / np.sqrt(np.outer(noise, (portfolios**2).sum(axis=1))))
    bare = design[:, int(market) :]
    again = jf.cross_section_model(
        RETURNS.to_numpy(), bare, market=market, industries=(3, 2), weights="ols"
    )
    close(again.factors, factors)


def test_labels_that_nest_are_refused():
    with pytest.raises(ValueError, match="name tells an asset's sector"):
        jf.cross_section_model(RETURNS, TABLE[["sector"]].assign(name=TABLE.index))


@pytest.mark.slow
def test_a_half_life_weighs_the_risks_and_not_the_factors():
    plain, recent = (jf.cross_section_model(RETURNS, TABLE, half_life=x) for x in (None, 10))
    close(recent.factors, plain.factors)
    weights = 0.5 ** (np.arange(200)[::-1] / 10)
    weights *= 200 / 199 / weights.sum()
    deviations = (plain.factors - plain.factor_mean).to_numpy()
    close(recent.factor_covariance, deviations.T * weights @ deviations)
    close(recent.residual_variance, weights @ plain.residuals(RETURNS) ** 2)


@pytest.mark.parametrize("market", [pytest.param(True, marks=pytest.mark.slow), False])
@pytest.mark.parametrize("age", [1, 3])
def test_a_new_industry_has_the_typical_risk_and_moves_with_the_market(market, age):
    moved = LONG.copy()
    moved.loc[(RETURNS.index[-age:], RETURNS.columns[:10]), "sector"] = "property"
    before, after = (jf.cross_section_model(RETURNS, x, market=market) for x in (LONG, moved))
    for held in (RETURNS.columns[:10], RETURNS.columns):
        risks = [jf.portfolio_risk(x, pd.Series(0.1, held)).volatility for x in (after, before)]
        assert risks[0] == pytest.approx(risks[1], rel=0.12)


@pytest.mark.slow
def test_an_asset_that_always_lacks_a_characteristic_has_its_own_risk():
    returns = RETURNS.assign(A0=RETURNS["A0"] + 20 * np.random.default_rng(1).normal(size=200))
    with pytest.warns(jf.FactorWarning, match="missing latest exposure: A0"):
        model = jf.cross_section_model(returns, TABLE.assign(size=TABLE["size"][1:]))
    assert jf.covariance(model).variances()["A0"] == pytest.approx(returns["A0"].var(), rel=0.1)


def test_a_new_listing_and_a_missing_characteristic_get_the_typical_values():
    returns, table = RETURNS.copy(), LONG.copy()
    returns["A0"], returns.iloc[:-2, 1] = np.nan, np.nan
    table.loc[(RETURNS.index[-1], "A2"), "size"] = np.nan
    with pytest.warns(jf.FactorWarning) as caught:
        model = jf.cross_section_model(returns, table)
    words = " ".join(str(x.message) for x in caught)
    assert "typical one: A0, A1." in words
    assert "missing latest exposure: A2." in words
    close(model.residual_variance[:2], np.full(2, model.residual_variance[2:].mean()), 0.3)
    close(model.loadings.loc["A2", "size"], TABLE["size"].drop("A2").mean())
    assert (jf.covariance(model).variances()[:3] > 12).all()
