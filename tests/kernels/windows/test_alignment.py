from functools import partial

import numpy as np
import pytest

import jaxfactor as jf
from tests.data import simulated
from tests.support.plans import under_both


def troubled():
    """Factors that swap places, windows with no result, and windows that lack a factor."""
    rng, ramp = np.random.default_rng(0), np.linspace(1, 4, 70)[:, None]
    factors = rng.normal(size=(70, 2)) * np.hstack([ramp, ramp[::-1]])
    x = factors @ np.kron(np.eye(2), np.ones(8)) + 0.1 * rng.normal(size=(70, 16))
    x[15:28] = np.nan
    x[45:58] = factors[45:58, :1] * np.arange(1, 17)
    return x


@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize("memory", [None, 100_000])
def test_alignment_through_failed_and_deficient_windows(memory):
    work = partial(jf.rolling, jf.apc, troubled(), 10, k=2, fields=["loadings", "factors"])
    under_both(work, memory)
    assert {0, jf.Status.TOO_LITTLE_DATA, jf.Status.RANK_DEFICIENT} <= set(work().status)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_rotations_over_a_grid():
    options = {"k": 2, "align": "procrustes", "grid": {"gamma": [0, 5.0]}}
    under_both(partial(jf.rolling, jf.rp_pca, simulated(30, 12), 20, **options))


def swapping():
    """Two factors whose strengths cross, and whose means change sign."""
    rng, ramp = np.random.default_rng(0), np.linspace(1, 4, 72)[:, None]
    factors = rng.normal(size=(72, 2)) * np.hstack([ramp, ramp[::-1]])
    return factors @ np.kron(np.eye(2), np.ones(128)) + 0.1 * rng.normal(size=(72, 256))


@pytest.mark.parametrize("align", ["previous", "procrustes"])
def test_factors_follow_the_previous_window_and_never_look_ahead(align):
    def overlaps(loadings):
        unit = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
        return np.einsum("wnk,wnk->wk", unit[1:], unit[:-1])

    x, later = swapping(), swapping()
    later[60:] = -simulated(12)
    first, second = (jf.rolling(jf.apc, own, 30, k=2, align=align) for own in (x, later))
    assert (
        overlaps(first.loadings).min()
        > 0.7
        > overlaps(jf.rolling(jf.apc, x, 30, k=2, align=None).loadings).min()
    )
    np.testing.assert_array_equal(first.loadings[:31], second.loadings[:31])
    np.testing.assert_array_equal(first.factors[:31], second.factors[:31])
