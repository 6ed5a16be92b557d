from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import ESTIMATORS, labelled, simulated, slow_but_for
from tests.support.plans import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")

ASSETS, WINDOW = 34, 50
RANDOM = np.random.default_rng(1)
FACTORS, WEIGHTS = RANDOM.normal(size=(54, 2)), RANDOM.uniform(0.5, 2, ASSETS)
HELD = partial(jf.backtest, jf.risk_model, window=WINDOW)
CALLS = {
    **{name: partial(jf.rolling, getattr(jf, name), window=WINDOW, k=2) for name in ESTIMATORS},
    "risk_model": partial(jf.rolling, jf.risk_model, window=WINDOW),
    "weights": partial(jf.rolling, jf.apc, window=20, k=2, asset_weights=WEIGHTS),
    "observed": partial(
        jf.backtest, jf.time_series_model, window=WINDOW, by_period={"factors": FACTORS}
    ),
    "grid": partial(jf.backtest, jf.rp_pca, window=WINDOW, grid={"gamma": [0, 5], "k": [1, 2]}),
    "folds": partial(jf.cross_validate, jf.pca, k=2),
    "bounds": partial(HELD, rule="minimum_variance", lower=0.01, shrinkage=0.3),
    "tangency": partial(HELD, rule="tangency", expanding=True),
    "optimal": partial(
        HELD, rule="optimal", means=WEIGHTS, upper=WEIGHTS / 10, lower=0.001, cost=0.01, drift=False
    ),
}
CASES = [(name, gaps) for name in CALLS for gaps in (False, True)]


@pytest.mark.parametrize(("name", "gaps"), slow_but_for([("apc", False), ("bounds", False)], CASES))
def test_added_assets_change_nothing(name, gaps):
    x = simulated(54, ASSETS, gaps, noise=1)
    with jax.enable_x64():
        as_it_is = CALLS[name](jnp.asarray(x), balanced=not gaps)
    found = CALLS[name](x)
    assert [x.shape for x in jax.tree.leaves(found)] == [x.shape for x in jax.tree.leaves(as_it_is)]
    assert_same(found, as_it_is, 1e-6)


def test_nearby_widths_share_their_programs():
    x, compiled = labelled(simulated(54, 40)), []
    CALLS["bounds"](x.iloc[:, :33])

    def listen(event, _, **__):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        widths = [CALLS["bounds"](x.iloc[:, :n]).weights.shape[1] for n in range(34, 41)]
        assert not compiled
        jax.jit(lambda: 1)()
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert widths == list(range(34, 41))


def test_added_assets_allow_no_further_factors():
    with pytest.raises(ValueError, match="at most 16 for 30 periods of 17 assets"):
        jf.rolling(jf.apc, simulated(32, 17), 30, k=17)
