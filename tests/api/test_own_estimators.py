from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated
from tests.support.own_estimators import jones, tilted

X = simulated(48, 16) / 100
RETURNS = labelled(X)
WIDE = simulated(24, 200)


@pytest.mark.parametrize("source", ["factors", "weights"])
def test_a_model_is_rebuilt_from_either_part(source):
    model = jf.pca(RETURNS, 2)
    part = -(model.factors if source == "factors" else model.factor_weights)
    found = jf.factor_model(RETURNS, **{source: part[::-1].set_axis(["a", "b"], axis=1)})
    assert list(found.loadings) == ["a", "b"]
    close(found.factors, -model.factors)
    close(found.loadings, -model.loadings)
    close(found.residual_variance, model.residual_variance)
    close(found.factor_weights.T @ found.loadings, np.eye(2))


def test_betas_are_least_squares_over_each_assets_periods():
    rng = np.random.default_rng(0)
    factors, weights = rng.normal(size=(48, 2)), rng.uniform(1, 2, 48)
    factors[5, 0], x = np.nan, np.where(rng.random(X.shape) < 0.1, np.nan, X)
    with pytest.warns(jf.FactorWarning, match="Left out 1 period"):
        found = jf.factor_model(x, factors=factors, period_weights=weights)
    rows = ~np.isnan(x[:, 3] + factors[:, 0])
    design = np.c_[np.ones(48), factors] * weights[:, None] ** 0.5
    expected = np.linalg.lstsq(design[rows], (x[:, 3] * weights**0.5)[rows])[0]
    close([found.alpha[3], *found.loadings[3]], expected)
    close(found.factors[rows], factors[rows])


def test_late_listings_do_not_shrink_a_portfolios_return():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(48, 1)) * rng.uniform(0.5, 1.5, 16) + 1e-7 * rng.normal(size=(48, 16))
    weights, gappy = np.full((16, 1), 1 / 16), x.copy()
    gappy[:24, :8] = np.nan
    close(jf.factor_model(gappy, weights=weights).factors, x @ weights, 1e-5)


def test_parts_that_make_no_model_are_refused():
    with pytest.raises(TypeError, match="either factors or weights"):
        jf.factor_model(X)
    with pytest.raises(ValueError, match="mix of the others"):
        jf.factor_model(X, factors=X[:, [0, 0]] * [1, 3])
    with pytest.raises(ValueError, match="gaps are the usual cause"):
        jf.factor_model(X, factors=np.full((48, 2), np.nan))
    with pytest.raises(ValueError, match="gaps are the usual cause"):
        tilted(np.where(X[0, 0] == X, np.nan, X), 2)


@pytest.mark.slow
def test_jones_iteration_gives_the_factors_and_the_gradient_of_hfa(x64):
    def explained(estimator, x):
        return estimator(x, 2).r_squared.mean()

    model = jones(labelled(WIDE), 2)
    assert (model.method, model.status) == ("jones", jf.Status.OK)
    close(model.fitted(), jf.hfa(labelled(WIDE), 2).fitted(), 1e-7)
    found, expected = (jax.jit(jax.grad(partial(explained, f)))(WIDE) for f in (jones, jf.hfa))
    close(found, expected, 1e-6)


@pytest.mark.slow
def test_an_iteration_that_stops_early_shows_in_the_status():
    with pytest.warns(jf.FactorWarning, match="jones: The iteration reached max_iter"):
        model = jones(WIDE, 2, max_iter=2)
    assert (model.status, model.converged, model.iterations) == (jf.Status.MAX_ITER, False, 2)


def test_an_estimator_takes_pandas_and_is_aligned_in_windows():
    close(
        tilted(RETURNS[::-1], 2, shrinkage=3).fitted()[::-1],
        jf.rp_pca(RETURNS, 2, gamma=3).fitted(),
    )
    found = jf.rolling(partial(tilted, k=2), RETURNS, 24, shrinkage=3.0).loadings
    expected = jf.rolling(jf.rp_pca, RETURNS, 24, k=2, gamma=3.0).loadings
    assert found.index.equals(expected.index)
    close(found * np.sign(found.iloc[0] * expected.iloc[0]), expected, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "figure",
    [
        lambda f, **x: jf.backtest(f, RETURNS, 24, k=2, **x).sharpe,
        lambda f, **x: jf.backtest(f, RETURNS, 24, k=2, rule="minimum_variance", **x).volatility,
        lambda f, **x: jf.cross_validate(f, RETURNS, 2, k=2, **x).sharpe,
        lambda f, **x: jf.bootstrap(f, RETURNS, 0, 8, k=2, **x).se.residual_variance.sum(),
    ],
    ids=["backtest", "rule", "cross_validate", "bootstrap"],
)
def test_an_estimator_is_evaluated_as_ours_are(figure):
    close(figure(tilted, shrinkage=3.0), figure(jf.rp_pca, gamma=3.0), 1e-7)


@pytest.mark.slow
def test_an_option_is_swept_and_differentiated(x64):
    grid = jf.backtest(tilted, X, 24, k=2, grid={"shrinkage": [2.999, 3.001]}).sharpe
    objective = jf.backtest_objective(tilted, RETURNS, 24, k=2)
    slope = jax.grad(objective)({"shrinkage": 3.0})["shrinkage"]
    close(slope, -np.diff(grid)[0] / 0.002, 1e-5)


def test_tables_among_the_options_are_matched_by_label():
    def by_size(returns, *, sizes, root=False):
        sizes = jnp.sqrt(sizes) if root else sizes
        return jf.factor_model(returns, weights=sizes[:, None], balanced=True)

    sizes = pd.Series(np.arange(1.0, 17), RETURNS.columns)
    found = jf.estimator(sizes="assets")(by_size)(RETURNS, sizes=sizes[::-1], root=True)
    close(found.factors["F1"], RETURNS @ sizes**0.5)
    with pytest.raises(TypeError, match='sizes="assets"'):
        jf.estimator(by_size)(RETURNS, sizes=sizes)
    with pytest.raises(TypeError, match="names each option"):
        jf.estimator(lambda returns, **options: None)
    with pytest.raises(TypeError, match="must give a FactorModel"):
        jf.estimator(lambda returns: returns)(X)
