import numpy as np
import pytest
import scipy.linalg

import jaxfactor as jf
from tests.data import close, real, simulated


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
def test_a_safeguard_that_float64_takes_too_is_not_imprecise():
    x = simulated(240, 30, k=3)
    wide, narrow = (jf.hfa_x(x.astype(dtype), 6) for dtype in (np.float64, np.float32))
    assert wide.safeguarded
    assert narrow.safeguarded
    assert wide.status == narrow.status == jf.Status.OK


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_float32_is_ok_only_if_it_resolves_each_periods_variance():
    x, rng = real("stocks/weekly_1618.csv").to_numpy(np.float32), np.random.default_rng(0)
    resolved = []
    for first in rng.integers(len(x) - 100, size=60):
        part = x[first : first + 100, rng.choice(x.shape[1], 200, replace=False)]
        wide, narrow = (jf.hfa(part.astype(dtype), 8) for dtype in (np.float64, np.float32))
        if narrow.status == jf.Status.OK:
            resolved.append(np.abs(narrow.period_variance / wide.period_variance - 1).max())
    assert len(resolved) > 30
    assert max(resolved) < 0.25
