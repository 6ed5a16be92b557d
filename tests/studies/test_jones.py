import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated


@pytest.mark.slow
def test_joness_tables_4_and_5_and_his_subperiods():
    returns, benchmarks = labelled(simulated(60, 200)), labelled(simulated(60, 3, seed=1), "B")
    tables = jf.studies.jones(
        returns, k=[2], benchmarks=benchmarks, replications=2, subperiod=30, iterations=5
    )
    factors, later = jf.hfa(returns[30:], 2, iterations=5).factors, benchmarks[30:]
    cell = "estimator == 'hfa' and sample == '2002-07-31 to 2004-12-31'"
    close(tables["tests"].query(cell)["grs"], jf.grs_test(later, factors).statistic)
    close(tables["alphas"].query(cell)["se_white"], jf.alphas(later, factors).se_white)
    close(
        tables["subperiods"].query(cell)["r2"][1:],
        jf.spanning_r2(later, factors, adjusted=True).each,
    )
    assert set(tables["split_half"]["estimator"]) == {"apc", "hfa"}
    rolled = jf.rolling(jf.hfa, returns, 30, k=2, step=5, iterations=5, align=None)
    close(rolled.factors.loc[returns.index[-1]], factors, 1e-7)
