import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxfactor.kernels.model import lifetimes


@given(st.integers(0, 999), st.integers(2, 79))
def test_who_trades_is_known_at_the_time(seed, cut):
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(80, 12))
    for column, start in enumerate(rng.integers(0, 80, 12)):
        returns[start : start + rng.integers(30), column] = rng.choice([0, np.nan])
    returns[rng.random(80) < 0.1, :6] = returns[rng.random(80) < 0.1] = np.nan
    whole = lifetimes.is_trading(returns, 10)
    assert (lifetimes.is_trading(returns[:cut], 10) == whole[:cut]).all()
    assert (lifetimes.is_trading(jnp.asarray(returns)) == lifetimes.is_trading(returns)).all()
