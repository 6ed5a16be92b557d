"""The papers' tables and figures beyond those that a single call gives."""

import jax
import numpy as np
import pytest
import scipy.linalg

import jaxfactor as jf
from jaxfactor.studies import look_ahead
from tests.data import central_difference, close, deciles, labelled, simulated

limit = jf.studies.weak_factor_correlation


def simulated_correlation(gamma, variance, sharpe, correlation):
    rng, found, root = np.random.default_rng(0), [], np.linalg.cholesky(correlation)
    for _ in range(20):
        factor, loadings = variance**0.5 * (sharpe + rng.normal(size=650)), rng.choice([-1, 1], 370)
        x = np.outer(factor, loadings) + 2 * rng.normal(size=(650, 370)) @ root.T
        moments = x.T @ x / 650 + gamma * np.outer(x.mean(axis=0), x.mean(axis=0))
        weights = scipy.linalg.eigh(moments, subset_by_index=[369, 369])[1][:, 0]
        found.append(abs(np.corrcoef(factor, x @ weights)[0, 1]))
    return np.mean(found)


@pytest.mark.parametrize(
    ("gamma", "variance", "sharpe", "rho"),
    [(-1, 0.05, 0.3, 0), (10, 0.02, 0.6, 0), (5, 0.05, 0.6, 0.5), (50, 0.1, 0.3, 0.5)],
)
def test_the_theory_of_a_weak_factor_against_simulation(gamma, variance, sharpe, rho):
    correlation = scipy.linalg.toeplitz(rho ** np.arange(370))
    theory = limit(gamma, variance=variance, sharpe=sharpe, correlation=correlation)
    assert theory == pytest.approx(
        simulated_correlation(gamma, variance, sharpe, correlation), abs=0.02
    )


@pytest.mark.slow
def test_the_theorys_threshold_and_best_gamma(x64):
    edge = 4 * (370 / 650) ** 0.5 / 370  # Baik, Ben Arous and Peche's.
    assert limit(-1, variance=0.99 * edge) == 0 < limit(-1, variance=1.01 * edge)
    assert limit(500, variance=0.02, sharpe=0) == 0
    curve = jax.jit(lambda gamma: limit(gamma, variance=0.02, sharpe=0.3))
    close(jax.grad(curve)(2.0), central_difference(curve, 2.0, 1.0), 1e-6)
    gammas = np.arange(-1, 50, 0.05)
    best = jf.tune(lambda x: -curve(x["gamma"]), {"gamma": 1.0}).parameters["gamma"]
    assert best == pytest.approx(gammas[np.argmax(jax.vmap(curve)(gammas))], abs=0.1)
    with pytest.raises(ValueError, match="gamma must be finite and at least -1"):
        limit(-2)


def test_figure_5_as_the_paper_reads_it():
    table = look_ahead.tangency_on_other_folds(deciles(), [-1, 10], 10)
    sharpes = table.query("k in (5, 10)")["sharpe"]
    np.testing.assert_allclose(sharpes, [0.346, 0.483, 0.502, 0.584], atol=0.002)


@pytest.mark.slow
def test_tables_4_5_and_c1():
    returns = deciles()
    pairs = [(name, name[:-1]) for name in returns if name.endswith("_10")]
    tables = jf.studies.rp_pca(returns, k=[5], gammas=[10], pairs=pairs)
    ahead = tables["table4"].set_index("factors").filter(like="look_ahead")
    np.testing.assert_allclose(
        ahead.loc[["1 2 5", "3 4"]], [[0.49, 0.18, 0.1812], [-0.06, 0.52, 0.5576]], atol=0.006
    )
    first = tables["tableC1"].iloc[0]
    assert first["anomaly"] == "indrrevlv"
    np.testing.assert_allclose(
        first[["mean", "std", "sharpe"]].astype(float), [1.28, 3.05, 0.42], atol=0.03
    )
    np.testing.assert_allclose(tables["table5"]["sharpe"][:2], [0.24, 0.16], atol=0.02)
    squares = tables["figure7"].query("model == 'rp_pca' and sample == 'out'")["rms_alpha"] ** 2
    close(squares.mean() ** 0.5, tables["table2"].set_index("model").loc["rp_pca", "rms_alpha_out"])


@pytest.mark.parametrize("gaps", [False, True])
def test_five_of_joness_steps(gaps):
    x = simulated(gaps=gaps)
    seen, values = ~np.isnan(x) * 1.0, np.nan_to_num(x)
    cross = values @ values.T / (seen @ seen.T)
    variance = np.diag(cross) / 2
    for _ in range(5):
        roots, vectors = np.linalg.eigh(cross / np.sqrt(np.outer(variance, variance)))
        factors = variance[:, None] ** 0.5 * vectors[:, -2:] * np.sqrt(roots[-2:] - 1)
        variance = np.diag(cross - factors @ factors.T)
    model = jf.hfa(x, 2, iterations=5)
    close(model.period_variance, variance)
    assert scipy.linalg.subspace_angles(model.factors, factors).max() < 1e-7
    assert not np.allclose(model.period_variance, jf.hfa(x, 2).period_variance, rtol=1e-6)


@pytest.mark.slow
def test_joness_tables_4_and_5_and_his_subperiods():
    returns, benchmarks = labelled(simulated(60, 200)), labelled(simulated(60, 3, seed=1), "B")
    tables = jf.studies.jones(
        returns, k=[2], benchmarks=benchmarks, replications=2, subperiod=30, iterations=5
    )
    factors, later = jf.hfa(returns[30:], 2, iterations=5).factors, benchmarks[30:]
    cell = "estimator == 'hfa' and sample == '2002-07-31 to 2004-12-31'"
    close(tables["tests"].query(cell)["grs"], jf.grs_test(later, factors).statistic)
    close(tables["alphas"].query(cell)["se_white"], jf.alphas(later, factors).se_white)
    close(
        tables["subperiods"].query(cell)["r2"][1:],
        jf.spanning_r2(later, factors, adjusted=True).each,
    )
    assert set(tables["split_half"]["estimator"]) == {"apc", "hfa"}
    rolled = jf.rolling(jf.hfa, returns, 30, k=2, step=5, iterations=5, align=None)
    close(rolled.factors.loc[returns.index[-1]], factors, 1e-7)


def test_unscaled_t_shocks_have_five_thirds_of_the_variance():
    def noise(tails):
        truth = jf.simulate.large_n(jax.random.key(0), 2000, tails=tails)
        return np.asarray(truth.returns - truth.factors @ truth.loadings.T)

    close(noise("t_unscaled"), (5 / 3) ** 0.5 * noise("t"), 1e-5)
