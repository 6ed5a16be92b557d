import jax
import numpy as np
import pytest
from statsmodels.multivariate.pca import PCA

import jaxfactor as jf
from jaxfactor.studies.onatski import Design, simulate_designs
from tests import transcriptions as plain
from tests.data import berndt, close, deciles, real, reference, shared, simulated

X = simulated(60, 50, noise=0.7, k=3)
SHARED_SPECTRUM = ("ed", "pc1", "pc2", "pc3", "ic1", "ic2", "ic3", "bic3", "er", "gr")


def test_ed_finds_the_fifth_factor_from_gamma_10():
    counts = [jf.count_factors(deciles(), gamma=gamma).k for gamma in (-1, 0, 5, 10, 20)]
    assert counts == [4, 4, 4, 5, 5]


def test_lr_matches_r():
    result = jf.count_factors(berndt(), method="lr", max_k=3)
    for expected in reference()["factor_analysis"]:
        close(result.statistic[expected["k"]], expected["lr_statistic"], 1e-7)
        close(result.criterion[expected["k"]], expected["p_value"], 1e-6)
    assert (result.k, result.hit_max_k) == (3, True)


def test_ck_finds_what_r_reports_on_weekly_returns():
    assert jf.count_factors(real("stocks/weekly_1618.csv"), method="ck", max_k=10).k == 2


def test_criteria_match_statsmodels_and_their_formulas():
    counts = jf.compare_counts(X, methods=SHARED_SPECTRUM)
    ours = dict(zip(SHARED_SPECTRUM, counts.criterion.T, strict=True))
    expected = PCA(X, 8, standardize=False).ic - np.log(X.size)  # Its fit is a sum, not a mean.
    close([ours["ic1"], ours["ic2"], ours["ic3"]], expected.T)
    values = np.linalg.eigvalsh(np.cov(X.T, ddof=0))[::-1]
    close(counts.eigenvalues, values[:13], 1e-12)
    tails, k = values[::-1].cumsum()[::-1], np.arange(9)
    close(ours["er"][1:], values[:8] / values[1:9])
    close(ours["gr"][1:], np.log(tails[:8] / tails[1:9]) / np.log(tails[1:9] / tails[2:10]))
    close(ours["bic3"], (tails[:9] + k * tails[8] * (110 - k) * np.log(3000) / 3000) / 50)
    close(counts.threshold[0], 2 * abs(np.polyfit(np.arange(3, 8) ** (2 / 3), values[3:8], 1)[0]))
    fit = tails[:9] / 50 * 60 / (59 - k)
    adjusted = jf.count_factors(X, method="pc2", adjusted=True).criterion
    close(adjusted, fit + k * fit[8] * 110 / 3000 * np.log(50))


@pytest.mark.parametrize("gaps", [False, True])
def test_counts_do_not_depend_on_units_or_order(gaps):
    x = simulated(60, 200, gaps=gaps, k=3, noise=1.5)
    methods = ("ed", "ic2", "gr") if gaps else ("ed", "ic2", "gr", "me", "med")
    for panel in (x, 1e-4 * x[:, ::-1]):
        assert jf.compare_counts(panel, methods=methods).k.tolist() == [3] * len(methods)


def standardised(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


@pytest.mark.parametrize("k", [1, 3])
def test_me_is_the_largest_eigenvalue_of_the_residuals_correlations(k):
    x = simulated(60, 50, noise=0.7, k=k)
    left, values, right = np.linalg.svd(standardised(x), full_matrices=False)
    residuals = [left[:, i:] * values[i:] @ right[i:] for i in range(9)]
    # The deviations have the divisor T - 1, and the second moments T.
    largest = np.array([np.linalg.norm(standardised(rest), 2) ** 2 / 60 for rest in residuals])
    bound = (1 + np.sqrt(50 / 60)) ** 2 + 1
    result = jf.count_factors(x, method="me")
    close(result.criterion, largest, 1e-5)  # A millionth of each return guards against 0 / 0.
    close(result.threshold, bound)
    assert result.k == np.argmax(largest < bound) == k


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("k", "seed"), [(1, 0), (3, 0), (3, 5)])
def test_med_compares_each_gap_with_those_of_subsamples(k, seed):
    def gaps(part):
        roots = np.sqrt(part.shape)
        values = np.linalg.svd(part, compute_uv=False)[:9] ** 2
        return (values - values[8]) / (roots.sum() * (1 / roots).sum() ** (1 / 3))

    x = simulated(60, 64, noise=0.7, k=k)
    keys = jax.random.split(jax.random.key(seed), 100)
    chosen = np.argsort(jax.vmap(lambda key: jax.random.uniform(key, (64,)))(keys))[:, :38]
    whole = standardised(x)
    p_values = np.mean([gaps(whole[:, assets]) >= gaps(whole) for assets in chosen], axis=0)
    result = jf.count_factors(x, method="med", seed=seed)
    close(result.criterion, p_values)
    assert result.k == np.argmax(p_values >= 0.05) == k


def test_exact_rank_and_transformations():
    assert (
        jf.compare_counts(simulated(60, 50, noise=0), methods=SHARED_SPECTRUM).k.tolist()
        == [2] * 10
    )
    batch = np.stack([X, np.full_like(X, np.nan)]).astype(np.float32)
    assert jax.jit(jax.vmap(jf.count_factors))(batch).k.tolist() == [3, -1]
    assert jf.rolling(jf.count_factors, X, 56, step=2).k.tolist() == [3, 3, 3]
    assert jf.apc(X, "auto").factors.shape == (60, 3)


@pytest.mark.parametrize("whiten", ["hfa", "hfa_x"])
def test_whitening_removes_the_factors_that_noisy_periods_add(whiten):
    x = simulated(30, 256, noise=1.0)
    x[[3, 17]] += 3 * np.random.default_rng(1).normal(size=(2, 256))
    assert (jf.count_factors(x, max_k=4).k, jf.count_factors(x, max_k=4, whiten=whiten).k) == (4, 2)


def test_whitening_by_hfa_x_divides_by_both_deviations():
    x = simulated(30, 256, noise=1.0)
    x[[3, 17]] += 3 * np.random.default_rng(1).normal(size=(2, 256))
    x[:, :3] += 12 * np.random.default_rng(2).normal(size=(30, 3))
    centred = x - x.mean(axis=0)
    equal_periods = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    first = min(
        jf.count_factors(panel, max_k=4, demean=False).k for panel in (centred, equal_periods)
    )
    _, by_period, by_asset = plain.hfa_x(centred, first)
    whitened = centred / np.sqrt(np.outer(by_period, by_asset))
    result = jf.count_factors(x, max_k=4, whiten="hfa_x")
    close(result.eigenvalues, np.linalg.svd(whitened, compute_uv=False)[:9] ** 2 / 30, 1e-6)
    assert result.k == jf.count_factors(whitened, max_k=4, demean=False).k


def test_small_panels():
    assert len(jf.count_factors(X[:, :9]).criterion) == 5
    with pytest.raises(ValueError, match=r"at most 4 for ed.*max_k \+ 5"):
        jf.count_factors(X[:, :9], max_k=8)
    with pytest.raises(ValueError, match=r"more complete periods than assets.*would work: ed"):
        jf.count_factors(X[:30], method="lr")


def test_cells_that_tell_the_readings_of_onatski_apart():
    designs = [
        Design("table2", 40, 100, 0.3, 0.1, 3, 1, 8),
        Design("table5", 100, 50, 0.5, 0, 0, 1, 8),
    ]
    table = simulate_designs(designs, ("pc1", "me", "ed"), 0, 300, None).set_index(
        ["part", "method"]
    )
    # Two passes of ED would give 79/1, and the other order of n and T means of 2.9 and 0.1.
    assert (abs(table.loc[("table2", "ed"), ["over", "under"]] - [52, 27]) < 7).all()
    assert (abs(table.loc["table5"].loc[["pc1", "me"], "mean"] - [5.4, 7.9]) < 0.3).all()


def test_calibration_and_stability_on_onatskis_own_process():
    draw = jax.jit(lambda key: jf.simulate.onatski(key, 100, 120, 2, rho=0.8, noise_ratio=0.3))
    x = np.asarray(draw(jax.random.key(0)).returns)
    noise = jf.studies.calibrate_noise(x, draws=1)
    assert 0.6 <= noise["rho"] <= 0.85
    assert noise["beta"] <= 0.05
    table = jf.studies.count_stability(x, max_ks=[8], halves=10, groups=np.arange(100) % 2)
    assert table.loc[table.groupby("check")["share"].idxmax(), "k"].tolist() == [2, 2, 2]


def test_fred_md_is_transformed_screened_and_standardised():
    path = shared("data/macro/fred_md_2019-10.csv")
    levels, raw = jf.read_panel(path), jf.read_fred_md(path, outliers=None, standardize=False)
    close(raw["INDPRO"], np.log(levels["INDPRO"]).diff()[2:])
    close(raw["CPIAUCSL"], np.log(levels["CPIAUCSL"]).diff().diff()[2:])
    close(raw["NONBORRES"], levels["NONBORRES"].pct_change(fill_method=None).diff()[2:])
    clean = jf.read_fred_md(path)
    assert clean.shape[1] == 128
    assert clean["NONBORRES"].count() < raw["NONBORRES"].count()
    close(clean.std(), np.ones(128))
