import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import close, simulated, slow_but_for


@pytest.mark.parametrize(
    ("name", "has_weights"),
    slow_but_for(
        [("hfa", False)], [("hfa", False), ("hfa", True), ("hfa_x", False), ("hfa_x", True)]
    ),
)
def test_without_gaps_the_likelihood_has_joness_solution(x64, name, has_weights):
    x, fit = simulated(), getattr(jf, name)
    weights = {"period_weights": np.linspace(0.3, 2, 30), "asset_weights": np.linspace(1, 2, 256)}
    options = weights if has_weights else {}
    masked, whole = fit(jnp.asarray(x), 2, **options), fit(x, 2, **options)
    close(masked.factors, whole.factors, 1e-8)
    close(masked.period_variance, whole.period_variance, 1e-8)


def test_gaps_beside_a_strong_factor_hide_no_weak_one():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(30, 2))
    x = factors @ rng.normal([[4], [0]], [[2], [0.5]], (2, 256)) + rng.normal(size=(30, 256))
    x[rng.random(x.shape) < 0.3] = np.nan
    model = jf.hfa(x, 2)
    assert plain.distance(model.factors, plain.hfa_of_cells(x, 2)[0]) < 1e-6
    assert jf.spanning_r2(factors, model.factors).least > 0.9
    close(model.period_variance.mean(), 1, 0.1)
