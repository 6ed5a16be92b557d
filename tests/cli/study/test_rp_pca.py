import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated


@pytest.mark.slow
def test_rp_pca_tabulates_what_separate_calls_give(run):
    returns = labelled(simulated(60, 8)).set_axis(
        [f"{x}_{n}" for x in "abcd" for n in (1, 10)], axis=1
    )
    returns.to_csv("returns.csv")
    assert run("study rp-pca returns.csv -k 2 --window 48 --out out")[0] == 0
    table = pd.read_csv("out/table2.csv").set_index("model")
    close(table.loc["rp_pca", "sharpe_out"], jf.backtest(jf.rp_pca, returns, 48, k=2).sharpe)
    portfolios = np.column_stack(
        [returns.mean(axis=1), returns.iloc[:, 1::2].to_numpy() - returns.iloc[:, ::2]]
    )
    last = pd.read_csv("out/figure12.csv").query("model == 'rp_pca' and portfolios == 5")
    close(
        last["correlation"], jf.generalized_correlations(jf.rp_pca(returns, 2).factors, portfolios)
    )
