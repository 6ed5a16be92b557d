from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfactor as jf
from jaxfactor.wrappers.checks import lagged
from tests import transcriptions
from tests.data import central_difference, close, labelled, shared, simulated
from tests.support.instrumented import FACTORS, TRAITS, X, long_table
from tests.support.plans import under_both


@pytest.mark.filterwarnings("ignore:returns look like prices")
def test_grunfeld():
    from statsmodels.datasets import grunfeld

    table = grunfeld.load_pandas().data.astype({"year": int}).set_index(["year", "firm"])
    model = jf.ipca(table["invest"].unstack(), table[["value", "capital"]], 1, lag=0)
    close(model.characteristic_weights["F1"], [0.99166, 0.12889], 2e-5)


@pytest.mark.slow
def test_the_known_fit_to_stocks():
    table = pd.read_csv(shared("data/stocks/characteristics_145.csv"), index_col=[0, 1])
    returns = (table["RETURN"] - table["rf"]).unstack()
    ranks = table.loc[:, "ROE":].groupby("month").rank(pct=True) - 0.5
    model = jf.ipca(returns, ranks.assign(one=1.0), 3)
    assert model.total_r_squared == pytest.approx(0.274126, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "observed", "alpha"), [(2, 0, False), (1, 1, True), (0, 2, False)])
def test_against_regressions_on_the_cells(k, observed, alpha):
    factors = FACTORS[:, :observed] if observed else None
    model = jf.ipca(X, TRAITS, k, factors=factors, alpha=alpha)
    given = np.hstack([FACTORS[:, :observed], np.ones((len(X), int(alpha)))])
    weights, series = transcriptions.ipca(X, TRAITS, k, given)
    fitted = np.einsum("tnl,lk,tk->tn", TRAITS, weights, series)
    close(model.fitted(), fitted, 1e-7)
    seen = ~np.isnan(X + fitted)
    shares = [
        1 - np.sum((X - x)[seen] ** 2) / np.sum(X[seen] ** 2)
        for x in (fitted, TRAITS @ weights @ series.mean(axis=0))
    ]
    close([model.total_r_squared, model.predictive_r_squared], shares, 1e-7)
    close(model.residual_variance, np.nanvar(X - fitted, axis=0, ddof=1), 1e-7)
    close(model.loadings, TRAITS[-1] @ model.characteristic_weights)
    if k:
        latent = model.characteristic_weights[:, :k]
        close(latent.T @ model.characteristic_weights, np.eye(k, k + observed))
        assert (model.factor_mean[:k] > 0).all()
    held = np.eye(30)[np.flatnonzero(~np.isnan(model.loadings[:, 0]))[0]]
    with pytest.warns(jf.FactorWarning, match="is NaN, for want of"):
        parts = jf.return_attribution(model, held, X)
    close(parts.alpha + parts.specific + parts.by_factor.sum(axis=1), parts.total)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [-1, 0, 10])
def test_with_a_dummy_for_each_asset_it_is_rp_pca(gamma):
    x = simulated(40, 6)
    weights = jf.ipca(x, np.eye(6), 2, gamma=gamma).characteristic_weights
    close(weights, jf.rp_pca(x, 2, gamma=gamma).factor_weights, 1e-7)


@given(seed=st.integers(0, 999))
def test_units_and_order_change_no_fitted_value(seed):
    rng = np.random.default_rng(seed)
    order, units = rng.permutation(30), 10.0 ** rng.integers(-4, 5, 5)
    model = jf.ipca(units[4] * X[:, order], TRAITS[:, order] * units[:4], 2)
    close(model.fitted() / units[4], jf.ipca(X, TRAITS, 2).fitted()[:, order], 1e-7)


@pytest.mark.slow
def test_a_long_table_is_lagged_and_keeps_its_labels(tmp_path):
    returns, market = labelled(X), labelled(FACTORS[:, :1], "M")
    model = jf.ipca(returns, long_table(returns, TRAITS), 1, factors=market)
    plain = jf.ipca(X[1:], TRAITS[:-1], 1, factors=FACTORS[1:, :1], latest=TRAITS[-1])
    close(model.factors[1:], plain.factors, 1e-7)
    close(model.loadings, plain.loadings, 1e-7)
    assert [list(x) for x in model.characteristic_weights.axes] == [list("abcd"), ["F1", "M0"]]
    model.save(tmp_path / "model.npz")
    close(jf.load(tmp_path / "model.npz").fitted(), model.fitted())
    turned = model.rescale("variance")
    close(TRAITS[-1] @ turned.characteristic_weights.to_numpy(), turned.loadings)


@pytest.mark.slow
def test_a_large_history_in_groups_gives_the_same(monkeypatch):
    whole = jf.ipca(X[:38], TRAITS[:38], 2, alpha=True)
    monkeypatch.setattr(lagged, "_LARGE_HISTORY", 1)
    close(jf.ipca(X[:38], TRAITS[:38], 2, alpha=True).fitted(), whole.fitted(), 1e-7)


def test_bad_input_is_named():
    returns = labelled(X.copy())
    table = long_table(returns, TRAITS)
    with pytest.raises(ValueError, match="In characteristics, d is zero, or a mix"):
        jf.ipca(returns, table.assign(d=table["a"] - table["b"]), 2)
    with pytest.raises(ValueError, match="4 characteristics carry at most 3"):
        jf.ipca(X, TRAITS, 4, alpha=True)
    with pytest.raises(ValueError, match="characteristics has 29 assets"):
        jf.ipca(X, TRAITS[:, 1:], 2)
    returns.iloc[5, 2:] = returns["A3"] = np.nan
    with pytest.warns(jf.FactorWarning) as caught:
        assert jf.ipca(returns, table, 2).factors.iloc[5].isna().all()
    assert [str(x.message).split(": ")[-1] for x in caught] == ["A3.", "2000-06-30."]


@pytest.mark.parametrize("lag", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_backtest_predicts_from_what_was_known(lag):
    options = {"k": 2, "alpha": True, "lag": lag}
    result = jf.backtest(jf.ipca, X, 37, by_period={"characteristics": TRAITS}, **options)
    predictions, errors = [], []
    for end in range(37, 40):
        model = jf.ipca(X[end - 37 : end], TRAITS[end - 37 : end], **options)
        loadings = TRAITS[end - lag] @ model.characteristic_weights
        predictions.append(
            TRAITS[end - lag] @ model.characteristic_alpha + loadings @ model.factor_mean
        )
        seen = ~np.isnan(X[end] + predictions[-1])
        errors.append(X[end] - loadings @ np.linalg.lstsq(loadings[seen], X[end, seen])[0])
    close(result.predictions, predictions, 1e-7)
    total = np.sum(X[37:][~np.isnan(errors)] ** 2)
    shares = [1 - np.nansum(np.square(x)) / total for x in (errors, X[37:] - predictions)]
    close([result.total_r_squared, result.predictive_r_squared], shares, 1e-7)


@pytest.mark.slow
def test_windows_and_folds_under_both_plans():
    dated = {"k": 2, "by_period": {"characteristics": TRAITS}}
    fits = jf.rolling(jf.ipca, X, 20, step=5, **dated)
    close(fits.exposures[-1], TRAITS[20:] @ fits.characteristic_weights[-1])
    fitted = np.sum(fits.exposures[-1] * fits.factors[-1][:, None], axis=2)
    close(fitted, jf.ipca(X[20:], TRAITS[20:], 2).fitted(), 1e-7)
    under_both(lambda: jf.rolling(jf.ipca, X, 20, step=5, **dated).exposures)
    under_both(lambda: jf.cross_validate(jf.ipca, X, 2, **dated).unexplained)
    under_both(partial(jf.ipca_test, X, TRAITS, 2, replications=5), tol=1e-4)


@pytest.mark.slow
def test_jit_vmap_and_grad(x64):
    def share(x, traits, gamma):
        model = jf.ipca(x, traits, 1, factors=FACTORS[:, :1], gamma=gamma)
        return model.predictive_r_squared + model.characteristic_weights[1, 0] + model.factors[3, 0]

    point, both = (X, TRAITS, np.float64(2)), jax.jit(jax.value_and_grad(share, (0, 1, 2)))
    for i, gradient in enumerate(both(*point)[1]):
        direction = np.random.default_rng(i).normal(size=np.shape(gradient))

        def moved(value, i=i):
            return both(*point[:i], value, *point[i + 1 :])[0]

        close(np.sum(gradient * direction), central_difference(moved, point[i], direction), 1e-4)
    each = jax.jit(jax.vmap(share, (0, None, None)))
    batch = each(jnp.stack([X, X[::-1], np.inf * X]), TRAITS, 2.0)
    close(batch, [both(*point)[0], both(X[::-1], *point[1:])[0], np.nan], 1e-7)
