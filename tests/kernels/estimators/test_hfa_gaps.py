import jax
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hfa", "hfa_x"])
def test_a_batch_takes_the_quicker_form_only_if_it_is_complete(name):
    fit, complete, gaps = getattr(jf, name), simulated(seed=1), simulated(gaps=True)
    expected = fit(complete, 2)
    with jax.enable_x64():
        batch = jax.jit(jax.vmap(lambda x: fit(x, 2)))
        quick, mixed = batch(np.stack([complete, complete])), batch(np.stack([complete, gaps]))
    assert quick.iterations[0] != mixed.iterations[0]
    for found in (quick, mixed):
        close(found.factors[0], expected.factors, 1e-7)
    close(mixed.factors[1], fit(gaps, 2).factors, 1e-7)


@pytest.mark.slow
def test_traced_windows_take_the_likelihood_wherever_there_is_a_gap():
    x = simulated(70, 64)
    x[55:, :20] = np.nan
    with jax.enable_x64():
        found = jax.jit(lambda x: jf.rolling(jf.hfa, x, 20, k=2, align=None).factors)(x)
    for first in (0, 50):
        close(found[first], jf.hfa(x[first : first + 20], 2).factors, 1e-7)
