import numpy as np
import pytest
import scipy.linalg

import jaxfactor as jf
from tests.data import close, simulated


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
