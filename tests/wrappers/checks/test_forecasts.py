import jaxfactor as jf
from tests.data import close
from tests.support.stocks import MARKET, STOCKS


def test_a_forecast_is_picked_by_date_or_by_its_position_as_given():
    forward, backward = (jf.forecast_risk(x, MARKET, 24) for x in (STOCKS, STOCKS[::-1]))
    for period in (0, STOCKS.index[-1], "2009-12", 200912, STOCKS.index[-1].date()):
        close(backward.at(period).loadings, forward.loadings.loc[STOCKS.index[-1]])
