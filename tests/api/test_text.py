import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.stocks import MARKET, STOCKS


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
def test_results_over_windows_have_summaries_and_tables(form):
    fits = jf.rolling(jf.pca, form(STOCKS), 24, k=1, step=12)
    row = next(line for line in fits.summary().splitlines() if line.startswith("Mean R-squared"))
    assert "9 fits" in fits.summary()
    close(float(row.split()[2]), np.asarray(fits.r_squared).mean(), 1e-3)
    betas = jf.rolling_betas(form(STOCKS), form(MARKET), 24)
    table = betas.to_frame()
    assert table.shape == (360, 3)
    close(table.iloc[:, 1], np.ravel(betas.loadings))
    close(table["alpha"], np.ravel(betas.alpha))
    assert "loadings" in betas.summary()
