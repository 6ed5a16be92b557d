import jaxfactor as jf
from tests.data import close
from tests.support.commands import RETURNS, table


def test_rolling_and_backtest(run):
    assert run("rolling returns.csv --window 28 -k 2 --method apc --out out")[0] == 0
    close(
        table("out/loadings.csv", 2).abs().loc["2002-06-30"], jf.apc(RETURNS[2:], 2).loadings.abs()
    )
    assert (
        run("backtest returns.csv --window 24 -k 2 --method rp-pca --gammas -1 10 --out out")[0]
        == 0
    )
    expected = jf.backtest(jf.rp_pca, RETURNS, 24, k=2, grid={"gamma": [-1, 10]})
    close(table("out/returns.csv"), expected.returns)
    assert "too long" in run("backtest returns.csv --window 30 -k 2")[2]
