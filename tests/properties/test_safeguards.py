"""Fits that would collapse take a safeguard, and sound ones do not."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import berndt, check_gradient, close, real, simulated, sp500

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
REMEDIES = {"hfa_x": {"prior": 3.0}, "mlfa": {"prior": 3.0}, "apc_em": {"ridge": 0.05}}


def with_listings(panel, shortest):
    """A fifth of the assets are listed late, some only just."""
    rng, panel = np.random.default_rng(0), np.array(panel)
    first = rng.integers(0, len(panel) - shortest + 1, panel.shape[1]) * (
        np.arange(panel.shape[1]) % 5 == 0
    )
    first[0] = len(panel) - shortest
    return np.where(np.arange(len(panel))[:, None] >= first, panel, np.nan)


def has_collapsed(model):
    return not model.converged or (model.heywood_assets is not None and model.heywood_assets.any())


@cache
def collapsing():
    return with_listings(simulated(30, 60, k=1, noise=3.0), 5)


@pytest.mark.slow
@pytest.mark.parametrize("name", REMEDIES)
def test_a_collapse_takes_the_remedy_and_a_sound_fit_is_untouched(name):
    fit, x = getattr(jf, name), collapsing()
    assert has_collapsed(fit(x, 3, safeguard=False))
    model = fit(x, 3)
    assert model.safeguarded
    assert not has_collapsed(model)
    assert not np.isnan(model.loadings).any()
    assert "Safeguard" in model.summary()
    close(model.loadings, fit(x, 3, safeguard=False, **REMEDIES[name]).loadings, 1e-7)
    sound = simulated(gaps=True)
    assert not fit(sound, 2).safeguarded
    close(fit(sound, 2).loadings, fit(sound, 2, safeguard=False).loadings, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", REMEDIES)
def test_in_a_batch_and_under_a_gradient(x64, name):
    fit, x = getattr(jf, name), collapsing()
    # By its likelihood, hfa_x stalls on most panels that are so narrow, with gaps or without.
    options = {"pairwise": True} if name == "hfa_x" else {}
    batch = jax.jit(jax.vmap(lambda x: fit(x, 3, **options)))(
        np.stack([x, simulated(30, 60, True, k=3, noise=0.5)])
    )
    assert batch.safeguarded.tolist() == [True, False]
    close(batch.loadings[0], fit(x, 3, **options).loadings, 1e-6)
    ((option, strength),) = REMEDIES[name].items()
    direction = np.random.default_rng(1).normal(size=x.shape)

    def loss(step):
        model = fit(x + step * direction, 3, **options, **{option: strength * (2 + step)})
        return jnp.sum(model.residual_variance)

    check_gradient(loss, 0.0, 1.0, 1e-4)


def test_the_prior_of_hfa_x_is_its_formula():
    x = simulated(30, 40)
    model = jf.hfa_x(x, 2, prior=3.0)
    root = model.period_variance[:, None] ** -0.5
    betas, squares, *_ = np.linalg.lstsq(root * model.factors, root * x)
    scaled = betas / np.sqrt(model.asset_scale)
    leverage, total = (
        np.sum(np.linalg.qr(scaled.T)[0] ** 2, axis=1),
        np.sum((root * x) ** 2, axis=0),
    )
    scale = squares / (1 - leverage) + 3 * total / 30 * np.median(squares / total)
    close(model.asset_scale, scale / scale.mean(), 1e-7)


@pytest.mark.slow
def test_a_true_heywood_case_in_a_small_panel_is_still_one():
    models = [jf.mlfa(berndt(), k) for k in (5, 6)]
    assert any(model.heywood_assets.any() for model in models)
    assert not any(model.safeguarded for model in models)


@pytest.mark.slow
def test_where_extrapolation_circles_plain_steps_converge():
    returns = sp500()
    year = returns[returns.count(axis=1) > 50].iloc[441:693].dropna(axis=1)
    model = jf.hfa_x(year, 2, safeguard=False)
    assert model.converged
    assert model.iterations > 300


PANELS = {
    "daily": lambda: (sp500().to_numpy(), 252, 250),
    "weekly": lambda: (with_listings(real("stocks/weekly_1618.csv"), 7)[::-1], 60, 40),
    "monthly": lambda: (with_listings(real("stocks/characteristics_145.csv"), 7), 60, 16),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REMEDIES)
@pytest.mark.parametrize(("panel", "k"), [("daily", 3), ("weekly", 5), ("monthly", 5)])
def test_no_default_fit_collapses_on_real_stocks(name, panel, k):
    returns, window, step = PANELS[panel]()
    for first in range(0, len(returns) - window + 1, step):
        assert not has_collapsed(getattr(jf, name)(returns[first : first + window], k)), first


@pytest.mark.slow
def test_with_few_assets_hfa_x_is_as_accurate_as_mlfa():
    def unexplained(key):
        truth = jf.simulate.large_n(key, 250, case=4)
        fits = [fit(truth.returns, 3, balanced=True).factors for fit in (jf.hfa_x, jf.mlfa)]
        return [1 - jf.spanning_r2(truth.factors, factors).mean for factors in fits]

    ours, theirs = jf.monte_carlo(unexplained, 0, 100)
    print(ours.mean() / theirs.mean())
    assert ours.mean() <= theirs.mean()
