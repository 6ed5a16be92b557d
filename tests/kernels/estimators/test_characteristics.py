import numpy as np

import jaxfactor as jf
from tests.data import close, labelled
from tests.support.exposures import EXPOSURES, RETURNS


def test_sorting_with_ties_gaps_and_value_weights():
    returns = labelled(RETURNS)
    scores, sizes = labelled(EXPOSURES[:, :, 0].round(1)), labelled(np.exp(EXPOSURES[:, :, 1]))
    scores.iloc[4, :3] = np.nan
    factor = jf.sorted_factor(returns, scores.stack(), quantile=0.25, weights=sizes.iloc[:, ::-1])
    past, held = scores.shift(), sizes.shift().where(returns.notna())
    top, bottom = (
        past.ge(past.quantile(0.75, axis=1), axis=0),
        past.le(past.quantile(0.25, axis=1), axis=0),
    )
    long, short = (
        (returns * held)[side].sum(axis=1) / held[side].sum(axis=1) for side in (top, bottom)
    )
    close(factor.returns, long - short)
