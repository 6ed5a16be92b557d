import jax
import numpy as np
import pytest
from statsmodels.multivariate.pca import PCA

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import berndt, close, deciles, real, reference, simulated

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


@pytest.mark.slow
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
