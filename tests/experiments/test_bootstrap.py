from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from bench import coverage
from jaxfactor.experiments import checkpoint
from jaxfactor.experiments.resampled import drawn_periods
from tests.data import central_difference, close, labelled, simulated
from tests.support.instrumented import TRAITS, X, long_table
from tests.support.plans import under_both

RETURNS = labelled(simulated(60, 8, noise=1.0))


def rows_of(count, periods=60, block=1):
    keys = (jax.random.fold_in(jax.random.key(0), i) for i in range(count))
    return [np.asarray(drawn_periods(key, periods, block)) for key in keys]


def test_the_error_of_a_mean_and_its_interval():
    result = jf.bootstrap(lambda x: x.mean(axis=0), RETURNS, 0, 4000, level=0.9)
    close(result.se / (RETURNS.std(ddof=0) / 60**0.5), np.ones(8), 0.05)
    close([result.lower, result.upper], np.quantile(result.draws, [0.05, 0.95], axis=0))
    assert result.se.index.equals(RETURNS.columns)
    assert "statistic[A7]" in result.summary()


def test_blocks_are_runs_and_keep_the_dependence():
    (rows,) = rows_of(1, block=7)
    assert (np.diff(rows)[np.arange(59) % 7 != 6] % 60 == 1).all()
    series = np.convolve(np.random.default_rng(0).normal(size=4000), [1, 1], "valid")
    single, runs = (jf.bootstrap(jax.jit(jnp.mean), series, 0, 999, block=n).se for n in (1, 40))
    assert runs / single == pytest.approx(2**0.5, rel=0.15)


def test_a_pandas_statistic_keeps_its_meaning_and_the_same_draws():
    expected = np.array([RETURNS.iloc[rows].std() for rows in rows_of(5)])
    close(jf.bootstrap(lambda x: x.std(), RETURNS, 0, 5).draws, expected)
    close(jf.bootstrap(lambda x: x["A1"].std(), RETURNS, 0, 5).draws, expected[:, 1])
    close(jf.bootstrap(jax.jit(lambda x: x[:, 1].std(ddof=1)), RETURNS, 0, 5).draws, expected[:, 1])


def tied():
    """Two factors of about the same size and no mean, so draws swap and flip them."""
    rng = np.random.default_rng(0)
    factors = np.linalg.qr(rng.normal(size=(60, 2)))[0] * [10, 9]
    x = factors @ np.kron(np.eye(2), np.ones(4)) + 0.1 * rng.normal(size=(60, 8))
    return labelled(x - x.mean(axis=0) + 1e-3)


@pytest.mark.parametrize(
    "statistic",
    [
        lambda x: jf.pca(x, 2).loadings,
        lambda x: jf.pca(x.iloc[:], 2).loadings,
        pytest.param(jax.jit(lambda x: jf.pca(x, 2).loadings), marks=pytest.mark.slow),
        pytest.param(
            lambda x: jax.jit(partial(jf.pca, k=2))(np.asarray(x)), marks=pytest.mark.slow
        ),
    ],
)
def test_latent_factors_take_the_samples_signs_and_order(statistic, x64):
    x = tied()
    sample, expected, moved = jf.pca(x, 2).loadings.to_numpy(), [], 0
    for rows in rows_of(12):
        loadings = jf.pca(x.to_numpy()[rows], 2).loadings
        order = [0, 1] if abs(loadings.T @ sample).argmax() in (0, 3) else [1, 0]
        expected.append(loadings[:, order] * np.sign(np.diag(loadings[:, order].T @ sample)))
        moved += not np.allclose(expected[-1], loadings)
    draws = jf.bootstrap(statistic, x, 0, 12).draws
    close(getattr(draws, "loadings", draws), expected, 1e-7)
    assert moved


@pytest.mark.slow
def test_factors_are_resampled_with_the_returns_or_refused():
    factors = labelled(simulated(60, 1, seed=1), "M")
    result = jf.bootstrap(jf.time_series_model, RETURNS, 0, 4, by_period={"factors": factors[::-1]})
    arrays = RETURNS.to_numpy(), factors.to_numpy()
    close(result.draws.alpha, [jf.alphas(*(x[rows] for x in arrays)).alpha for rows in rows_of(4)])
    assert list(result.upper.loadings) == ["M0"]
    assert result.se.factors is None
    with pytest.raises(ValueError, match="factors must be resampled"):
        jf.bootstrap(lambda x: jf.alphas(x, factors).alpha, RETURNS, 0, 4)


@pytest.mark.slow
def test_ipca_keeps_the_latest_characteristics():
    returns = labelled(X)
    dated = {"characteristics": long_table(returns, TRAITS)}
    result = jf.bootstrap(jf.ipca, returns, 0, 4, k=2, by_period=dated)
    close(result.draws.loadings, TRAITS[-1] @ result.draws.characteristic_weights)
    assert isinstance(result.se.characteristic_weights, pd.DataFrame)
    with pytest.raises(ValueError, match="no lag"):
        jf.bootstrap(jf.ipca, X, 0, 4, k=2, lag=1, by_period={"characteristics": TRAITS})


def test_failed_draws_are_counted_and_left_out():
    def statistic(x):
        return jnp.where(x[0, 0] < 20, jnp.nan, x[0, 0])

    with pytest.warns(jf.FactorWarning, match="of 30 draws lack"):
        result = jf.bootstrap(statistic, np.arange(59.0, -1, -1)[:, None] - [0, 60], 0, 30)
    assert result.failed == sum(rows[0] > 39 for rows in rows_of(30))
    assert result.lower >= 20


@pytest.mark.slow
def test_jit_vmap_grad_and_both_plans(x64):
    def error(x):
        return jf.bootstrap(lambda x: jf.pca(x, 1, balanced=True).loadings, x, 0, 9).se[0, 0]

    x = RETURNS.to_numpy()
    close(
        np.sum(jax.jit(jax.grad(error))(x) * x[::-1]), central_difference(error, x, x[::-1]), 1e-5
    )
    close(jax.vmap(error)(jnp.stack([x, x[::-1]])), [error(x), error(x[::-1])], 1e-7)
    under_both(partial(error, x))


@pytest.mark.slow
def test_a_test_of_two_sharpe_ratios_has_its_size():
    assert 0.03 <= jf.monte_carlo(coverage.sharpe_ratios(0, 1), 0, 1000, reduce="mean").mean <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize("reduce", [None, "mean"])
@pytest.mark.parametrize("oldest", ["r_squared", "se_robust"])
def test_a_checkpoint_of_premia_from_each_release_resumes(tmp_path, monkeypatch, reduce, oldest):
    lacked = dict.fromkeys((oldest, "se_robust", "t_robust", "equal_betas_p_value"))

    def premia(key):
        x = jax.random.normal(key, (30, 6))
        return {"premia": jf.fama_macbeth(x[:, 1:], x[:, 0])}

    run = partial(jf.monte_carlo, key=0, replications=4, reduce=reduce, checkpoint=tmp_path / "run")
    with monkeypatch.context() as earlier:
        earlier.setattr(checkpoint, "_build", lambda: "earlier")
        before = run(lambda key: {"premia": replace(premia(key)["premia"], **lacked)})
    before, after = (x.mean if reduce else x for x in (before, run(premia)))
    close(after["premia"].t, before["premia"].t)
    assert np.isnan(after["premia"].se_robust).all()
    assert np.isnan(after["premia"].r_squared).all() == (oldest == "r_squared")


@pytest.mark.slow
@pytest.mark.parametrize("option", [{"period_weights": np.arange(60.0) >= 30}, {"half_life": 3}])
def test_weights_are_drawn_with_their_periods(option):
    rng = np.random.default_rng(0)
    returns, factors = rng.normal(size=(60, 3)), rng.normal(size=(60, 1))
    returns[:30] += 50
    given = {"by_period": {"factors": factors}, **option}
    found = jf.bootstrap(jf.time_series_model, returns, 0, 40, **given)
    close(found.estimate.alpha, jf.time_series_model(returns, factors, **option).alpha)
    assert (found.upper.alpha < 3).all()


def test_a_table_that_is_closed_over_is_refused_or_named_on_the_host():
    returns, market = labelled(simulated(30, 4)), labelled(simulated(30, 1, seed=1), "M")
    with pytest.raises(ValueError, match="factors must be resampled"):
        jf.bootstrap(lambda x: jf.time_series_model(x.dropna(), market).alpha, returns, 0, 5)
    with pytest.warns(jf.FactorWarning, match="reads market"):
        jf.bootstrap(lambda x: x.corrwith(market["M0"]), returns, 0, 5)


@pytest.mark.slow
def test_the_errors_of_hfa_are_its_spread_over_fresh_samples():
    rng = np.random.default_rng(0)
    betas = rng.normal(1, 1, (1, 256))

    def sample():
        return rng.normal(size=(30, 1)) @ betas + 3 * rng.normal(size=(30, 256))

    spread = np.std([jf.hfa(sample(), 1).loadings for _ in range(100)], axis=0).mean()
    found = [jf.bootstrap(jf.hfa, sample(), 0, 50, k=1).se.loadings.mean() for _ in range(3)]
    assert np.mean(found) == pytest.approx(spread, rel=0.2)
    x = sample()
    on_host = jf.bootstrap(
        lambda x, period_weights=None: jf.hfa(x, 1, period_weights=period_weights), x, 0, 5
    )
    close(on_host.draws.loadings, jf.bootstrap(jf.hfa, x, 0, 5, k=1).draws.loadings, 1e-7)
    with pytest.raises(ValueError, match="period_weights"):
        jf.bootstrap(lambda x: jf.hfa(x, 1).loadings, sample(), 0, 50)
