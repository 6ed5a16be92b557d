import numpy as np
import pytest

import jaxfactor as jf

METHODS = ("ed", "ic1", "ic2", "pc2", "bic3", "gr")


def with_young_stocks(seed, factors):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(128, factors)) @ rng.normal(0.3, 1, (factors, 64))
    x += rng.normal(size=x.shape)
    x[np.arange(128)[:, None] < rng.integers(100, 114, 64) * (np.arange(64) < 8)] = np.nan
    return x


@pytest.mark.parametrize("factors", [0, 1, 3])
def test_young_stocks_add_no_factor(factors):
    counts = [
        jf.compare_counts(with_young_stocks(x, factors), methods=METHODS).k for x in range(10)
    ]
    assert (np.mean(np.equal(counts, factors), axis=0) >= 0.9).all()


@pytest.mark.slow
def test_the_pairwise_matrix_stays_within_reach():
    x = with_young_stocks(0, 3)
    centred, seen = np.nan_to_num(x - np.nanmean(x, axis=0)), (~np.isnan(x)).astype(float)
    expected = np.linalg.eigvalsh(centred.T @ centred / (seen.T @ seen))[::-1][:13]
    np.testing.assert_allclose(jf.count_factors(x, pairwise=True).eigenvalues, expected)


def test_units_means_and_order_change_no_filled_spectrum():
    x, rng = with_young_stocks(0, 3), np.random.default_rng(1)
    moved = 100 * (x + rng.normal(size=64))[:, rng.permutation(64)]
    first, second = (jf.compare_counts(y, methods=METHODS).eigenvalues for y in (x, moved))
    np.testing.assert_allclose(second, 1e4 * first, rtol=1e-5)


@pytest.mark.parametrize("life", [50, 70])
def test_lives_that_barely_overlap_hide_no_factor(life):
    counts = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(128, 3)) @ rng.normal(size=(3, 256)) + rng.normal(size=(128, 256))
        age = np.arange(128)[:, None] - rng.integers(15 - life, 113, 256)
        x[(age < 0) | (age >= life)] = np.nan
        counts.append(jf.compare_counts(x, methods=METHODS).k)
    assert (np.mean(np.equal(counts, 3), axis=0) >= 0.9).all(), counts
