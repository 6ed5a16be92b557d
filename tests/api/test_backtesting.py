import jax
import numpy as np
import pytest

import jaxfactor as jf
from bench import numpy_windows
from tests import transcriptions as plain
from tests.data import close, deciles, french, real, simulated, slow_but_for


def printed(result, at=None):
    values = [result.sharpe, result.rms_alpha, result.unexplained]
    sharpe, alpha, share = values if at is None else [own[at] for own in values]
    return f"{sharpe:.3f} {alpha:.3f} {share:.2%}"


TABLE_2 = [
    (74, 10, "0.586 0.162 10.43%", "0.496 0.152 12.09%"),
    (74, -1, "0.326 0.214 10.31%", "0.243 0.189 12.01%"),
    (370, 10, "0.563 0.132 10.81%", "0.469 0.118 12.70%"),
    (370, -1, "0.249 0.142 10.68%", "0.175 0.136 12.57%"),
]


@pytest.mark.parametrize(
    ("count", "gamma", "inside", "outside"), slow_but_for(TABLE_2[:2], TABLE_2)
)
def test_table_2(count, gamma, inside, outside):
    x = deciles(count)
    assert printed(jf.pricing_fit(x, jf.rp_pca(x, 5, gamma=gamma).factors)) == inside
    assert printed(jf.backtest(jf.rp_pca, x, 240, k=5, gamma=gamma)) == outside


def test_table_2_for_fama_and_french():
    factors = real("french/F-F_Research_Data_5_Factors_2x3.CSV").drop(columns="RF")
    assert printed(jf.pricing_fit(deciles(), factors)) == "0.323 0.259 16.01%"
    result = jf.backtest(jf.time_series_model, deciles(), 240, by_period={"factors": factors})
    assert printed(result) == "0.303 0.191 13.79%"
    assert result.returns.index[0] == deciles().index[240]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [("5x5", [0.2, 0.176]), ("ME_AC_5x5", [0.212, 0.114]), ("ME_Prior_1_0", [0.159, 0.109])],
)
def test_table_1(name, expected):
    rate = real("french/F-F_Research_Data_Factors.CSV")["RF"]
    x = real(f"french/25_Portfolios_{name}.csv").sub(rate, axis=0)["1963-11":"2017-12"]
    result = jf.backtest(jf.rp_pca, x, 240, k=3, grid={"gamma": [20, -1]})
    assert result.sharpe.round(3).tolist() == expected


def test_a_grid_of_k_and_gamma_equals_numpy_and_never_looks_ahead():
    x, grid = simulated(50, 40), {"k": [3, 1], "gamma": [-1, 4.0, 30]}
    result = jf.backtest(jf.rp_pca, x, 24, grid=grid)
    for i, k in enumerate(grid["k"]):
        expected = numpy_windows.backtest(x, 24, k, grid["gamma"])
        for ours, theirs in zip(
            (result.returns, result.weights, result.errors), expected, strict=True
        ):
            close(ours[:, i], theirs, 1e-8)
    x[40:] *= -2
    changed = jf.backtest(jf.rp_pca, x, 24, grid=grid)
    np.testing.assert_array_equal(changed.returns[:16], result.returns[:16])
    np.testing.assert_array_equal(changed.weights[:17], result.weights[:17])
    close(changed.returns[16], -2 * result.returns[16])


@pytest.mark.slow
def test_a_k_that_does_not_nest_and_a_subset():
    x = simulated(34, gaps=True)
    result = jf.backtest(jf.apc, x, 30, grid={"k": [2, 1]}, subset=[1])
    model = jf.apc(x[:30], 2)
    first = model.factors[:, 0]
    close(result.returns[0, 0], model.transform(x[30:31])[0, 0] * first.mean() / first.var(ddof=1))
    assert result.positions.shape == (4, 2, 2)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("shape", [(60, 8), (56, 30)])
@pytest.mark.slow
def test_under_jit_vmap_and_grad(shape):
    x = simulated(*shape)
    direction = np.random.default_rng(0).normal(size=shape)

    def statistic(step):
        options = {"k": 2, "balanced": True, "gamma": 3 + step}
        result = jf.backtest(jf.rp_pca, x + step * direction, 20, **options)
        return result.sharpe + result.rms_alpha + result.unexplained

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(statistic)))(np.array([0, 1e-5, -1e-5]))
    close(slopes[0], (values[1] - values[2]) / 2e-5, 1e-5)
    returns, _, errors = numpy_windows.backtest(x, 20, 2, [3])
    close(values[0], sum(plain.criteria(returns[:, 0], errors[:, 0], x[20:])))


@pytest.mark.slow
@pytest.mark.parametrize("grid", [False, True])
def test_a_half_life_weights_each_windows_fit_and_portfolio(grid):
    x = simulated(30, 12)
    options = {"grid": {"gamma": [4.0]}} if grid else {"gamma": 4.0}
    result = jf.backtest(jf.rp_pca, x, 24, k=2, half_life=6, **options)
    for i in range(6):
        mean, covariance = plain.fading_moments(x[i : i + 24], 6)
        directions, betas = plain.fading_rp_pca(x[i : i + 24], 2, 4, 6)
        held = np.linalg.solve(directions.T @ covariance @ directions, mean @ directions)
        later = x[i + 24]
        close(result.weights[i].ravel(), directions @ held)
        close(result.returns[i], later @ directions @ held)
        close(result.errors[i].ravel(), later - betas @ np.linalg.lstsq(betas, later)[0])


@pytest.mark.slow
def test_on_frenchs_portfolios():
    x = french()[0]["1990":]
    result = jf.backtest(jf.rp_pca, x, 240, k=3, grid={"gamma": [-1, 10]})
    returns, _, errors = numpy_windows.backtest(x.to_numpy(), 240, 3, [-1, 10])
    close(result.returns, returns, 1e-8)
    assert result.returns.index.equals(x.index[240:])
    expected = [plain.criteria(returns[:, j], errors[:, j], x.to_numpy()[240:]) for j in (0, 1)]
    found = np.column_stack([result.sharpe, result.rms_alpha, result.unexplained])
    np.testing.assert_allclose(found, expected, 1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_factors_that_a_constraint_ties_earn_what_a_pseudo_inverse_does():
    x, industries = simulated(130, 20), np.eye(3)[np.arange(20) % 2]
    exposures = np.column_stack([industries, np.random.default_rng(0).normal(size=20)])
    options = {"exposures": exposures, "market": True, "industries": 3, "weights": np.ones(20)}
    factors = jf.cross_section_model(x, **options).factors
    factors, expected = np.nan_to_num(factors), []
    for past, later in ((factors[i : i + 30], factors[i + 30]) for i in range(100)):
        expected.append(later @ np.linalg.pinv(np.cov(past.T), 1e-10) @ past.mean(axis=0))
    close(jf.backtest(jf.cross_section_model, x, 30, **options).returns, expected, 1e-8)
