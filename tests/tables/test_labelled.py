"""Every function gives the same labelled result for any library's table, wide or long."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import jaxfactor as jf
from tests.data import close, slow_but_for
from tests.support.calls import CALLS, COSTLY, SEEDED, TABLES, cells, expected

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*(Heywood|narrowed):jaxfactor.FactorWarning"),
    pytest.mark.usefixtures("x64"),
]
RETURNS = TABLES["returns"].rename_axis(index="date", columns="asset")


def stacked(table):
    return table.rename_axis(index="date", columns="asset").stack().sample(frac=1, random_state=0)


KINDS = {
    "polars": lambda table: pl.from_pandas(table.rename_axis("date").reset_index()).reverse(),
    "arrow": lambda table: pa.Table.from_pandas(table.rename_axis("date").reset_index()),
    "xarray": lambda table: xr.DataArray(table, dims=["t", "name"]).T,
    "stacked": stacked,
    "swapped": lambda table: stacked(table).swaplevel(),
    "long": lambda table: stacked(table).rename("ret").reset_index().assign(volume=1.0),
    "long polars": lambda table: pl.from_pandas(stacked(table).rename("x").reset_index()),
}
# These calls use pandas themselves.
PANELS = [name for name in CALLS if name not in (*SEEDED, "bias_statistic")] + [
    "jackknife_errors",
    "bootstrap",
    "ipca_test",
]


def assert_same(found, wanted):
    assert found.keys() == wanted.keys()
    keys = [key for key, x in wanted.items() if not isinstance(x, str | None)]
    close(*([float(x[key]) for key in keys] for x in (found, wanted)), 1e-7)


@pytest.mark.filterwarnings("ignore:The betas on:jaxfactor.FactorWarning")
@pytest.mark.parametrize("name", slow_but_for(["pca", "rolling"], PANELS))
def test_returns_of_any_kind(name):
    for kind in ["xarray"] if name in COSTLY else KINDS:
        tables = SimpleNamespace(**TABLES | {"returns": KINDS[kind](TABLES["returns"])})
        assert_same(cells((CALLS | COSTLY)[name](tables), {}), expected(name))


@pytest.mark.parametrize("kind", KINDS)
def test_factors_and_characteristics_of_any_kind(kind):
    tables = TABLES | {name: KINDS[kind](TABLES[name]) for name in ("factors", "sizes")}
    for name in ("alphas", "sorted_factor", "backtest"):
        assert_same(cells(CALLS[name](SimpleNamespace(**tables)), {}), expected(name))


def test_weights_and_exposures_are_matched_by_label():
    model, held, betas = jf.pca(RETURNS, 2), TABLES["holdings"], TABLES["betas"]
    volatility = jf.portfolio_risk(model, held).volatility
    for weights in (
        pl.DataFrame({"name": list(held.index), "w": held.to_numpy()}).reverse(),
        xr.DataArray(held[::-1]),
    ):
        close(jf.portfolio_risk(model, weights).volatility, volatility)
    factors = jf.cross_section_model(RETURNS, betas).factors
    for exposures in (
        pa.Table.from_pandas(betas[::-1].reset_index(names="ticker")),
        xr.DataArray(betas, dims=["asset", "f"]).T,
    ):
        close(jf.cross_section_model(RETURNS, exposures).factors, factors)
    long = pd.DataFrame({"a": stacked(TABLES["sizes"]), "b": stacked(TABLES["sizes"] ** -2)})
    factors = jf.cross_section_model(RETURNS, long).factors
    for exposures in (pl.from_pandas(long.reset_index()), long.to_xarray().to_dataarray("f").T):
        close(jf.cross_section_model(RETURNS, exposures).factors, factors)


def test_a_long_table_that_is_unclear_or_repeats_is_refused():
    long = stacked(RETURNS).rename("x").reset_index()
    with pytest.raises(ValueError, match=r"with the columns x, y\. Keep only"):
        jf.pca(long.assign(y=np.pi), 1)
    with pytest.raises(ValueError, match=r"duplicate pairs .* A\d+ on 200"):
        jf.pca(pd.concat([long, long[:1].assign(x=0.5)]), 1)
