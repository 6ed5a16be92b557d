import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, reference, shared, simulated
from tests.support.commands import table


@pytest.mark.slow
def test_a_factor_in_the_same_file_is_made_an_excess_return_too(run):
    file = shared("data/berndt/berndtInvest.csv")
    assert run(f"test {file} --risk-free RKFREE --factors {file}:MARKET --out out")[0] == 0
    close(table("out/tests.csv").loc["GRS", "statistic"], reference()["grs_excess"]["statistic"])


@pytest.mark.filterwarnings("ignore:The betas on:jaxfactor.FactorWarning")
@pytest.mark.slow
def test_the_test_command_gives_what_the_functions_do(run):
    returns, factors = labelled(simulated(60, 8)), labelled(simulated(60, 2, seed=1), "M")
    returns.to_csv("returns.csv")
    factors.to_csv("factors.csv")
    options = "-k 2 --bootstrap 50 --block 3 --sharpe M0,A1 --out out"
    assert run(f"test returns.csv --factors factors.csv {options}")[0] == 0
    close(pd.read_csv("out/three_pass.csv")["premia"], jf.three_pass(returns, factors, 2).premia)
    fit = (
        jf.fama_macbeth(returns, factors).r_squared,
        jf.hj_distance(returns, factors).squared_distance,
    )
    close(pd.read_csv("out/fit.csv")["value"][:2], fit)
    upper = jf.bootstrap(jf.pca, returns, 0, 50, k=2, block=3).upper.loadings
    close(pd.read_csv("out/loadings.csv")["upper"], upper.stack(), 1e-7)
    first, second = (x.mean() / x.std() for x in (factors["M0"], returns["A1"]))
    close(pd.read_csv("out/sharpe.csv")["estimate"], [first, second, first - second])
    assert "two columns" in run("test returns.csv --factors factors.csv --sharpe M0")[2]
