import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.spellings import SPELLINGS
from tests.support.stocks import MARKET, STOCKS


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_time_runs_forward_when_the_newest_date_comes_first(spelling):
    returns = STOCKS.set_axis(SPELLINGS[spelling](STOCKS.index)).iloc[::-1]
    betas = jf.rolling_betas(returns, MARKET, 24)
    assert betas.alpha.index.equals(returns.index)
    close(betas.loadings.loc[returns.index[60]], np.full((3, 1), 0.5), 0.02)
    close(jf.time_series_model(returns, MARKET, half_life=6).loadings, np.full((3, 1), 1.5), 0.01)


def test_an_array_beside_a_table_follows_the_tables_rows():
    model = jf.time_series_model(STOCKS[::-1], MARKET.to_numpy()[::-1], half_life=6)
    close(model.loadings, np.full((3, 1), 1.5), 0.01)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("spelling", ["YYYYMM", "YYYYMMDD", "text", "datetime.date"])
def test_a_column_of_dates_becomes_the_labels(make, spelling):
    dates = SPELLINGS[spelling](STOCKS.index)[::-1]
    table = make({name: x.to_numpy()[::-1] for name, x in STOCKS.items()} | {"t": list(dates)})
    model = jf.time_series_model(table, MARKET, half_life=6)
    assert (list(model.alpha.index), list(model.factors.index)) == (list(STOCKS), list(dates))
    close(model.loadings, np.full((3, 1), 1.5), 0.01)


def test_dates_are_never_fitted_as_an_asset():
    dated = STOCKS.set_axis(SPELLINGS["YYYYMM"](STOCKS.index).rename("date"))
    long = dated.set_axis([10001, 10002, 10003], axis=1).stack().rename("ret")
    for table in (long.reset_index(), pd.concat([long, long], axis=1, keys=["ret", "retx"])):
        assert list(jf.pca(table, 1).alpha.index) == [10001, 10002, 10003]
    with pytest.raises(ValueError, match="Column 0 of returns holds dates, such as 200001"):
        jf.pca(dated.reset_index().to_numpy(), 1)
