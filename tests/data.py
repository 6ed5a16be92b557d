"""Panels for tests: simulated with NumPy, shipped with linearmodels, or beside the checkout."""

import json
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf

SHARED = Path(__file__).parents[2] / "shared"
ESTIMATORS = ["pca", "rp_pca", "apc", "apc_x", "apc_em", "hfa", "hfa_x", "mlfa"]


def shared(name):
    if not SHARED.is_dir():
        pytest.skip("the real data is not redistributable, and ../shared is absent")
    return SHARED / name


_read_once = cache(jf.read_panel)


def real(name):
    return _read_once(shared(f"data/{name}"))


def reference():
    return json.loads(shared("reference/berndt.json").read_text())


def berndt():
    return real("berndt/berndtInvest.csv").drop(columns=["MARKET", "RKFREE"])


def deciles(count=74):
    return real(f"anomalies/deciles_{count}.csv")


def sp500():
    prices = real("stocks/sp500_daily_prices.csv")
    return (prices / prices.shift(1) - 1).iloc[1:]


@cache
def french():
    """Excess returns of 30 portfolios and Fama and French's 3 factors, monthly from 1949."""
    from linearmodels.datasets import french

    table = french.load().set_index("dates")
    portfolios = table.loc[:, "NoDur":].sub(table["RF"], axis=0)
    return portfolios, table[["MktRF", "SMB", "HML"]]


def simulated(periods=30, assets=256, gaps=False, seed=0, noise=2.0, k=2):
    rng = np.random.default_rng(seed)
    factors = rng.normal(0.3, 1, (periods, k)) * np.linspace(2, 1.2, k)
    scale = noise * rng.uniform(0.7, 1.4, assets) * rng.uniform(0.7, 1.4, (periods, 1))
    returns = factors @ rng.normal(0.5, 1, (k, assets)) + scale * rng.normal(size=scale.shape)
    if gaps:
        returns[rng.random(returns.shape) < 0.1] = np.nan
    return returns


def labelled(values, prefix="A", start="2000-01-31"):
    dates = pd.date_range(start, periods=len(values), freq="ME")
    return pd.DataFrame(values, dates, [f"{prefix}{i}" for i in range(values.shape[1])])


def close(actual, expected, tol=1e-9):
    """Equal to a share of the largest expected value, with NaN in the same places."""
    expected = np.asarray(expected, float)
    assert np.isfinite(expected).any(), "There is no number to compare with."
    assert np.size(actual), "There is no number to compare."
    scale = np.nanmax(np.abs(expected), initial=0)
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=0, atol=tol * scale)


def central_difference(function, at, direction, step=1e-5):
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


def check_gradient(function, at, direction, tol, step=1e-5):
    """Set reverse mode against central differences in one program, and give its `function`."""
    both = jax.jit(jax.value_and_grad(function))

    def value(point):
        return both(point)[0]

    close(np.sum(both(at)[1] * direction), central_difference(value, at, direction, step), tol)
    return value


def slow_but_for(quick, cases):
    """Cases for `parametrize`, of which `make test` runs only some."""
    marks = {True: [], False: [pytest.mark.slow]}
    return [
        pytest.param(*(x if isinstance(x, tuple) else [x]), marks=marks[x in quick]) for x in cases
    ]
