import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.tables.messages import warn
from tests.data import close, labelled, simulated
from tests.support.portfolios import RETURNS
from tests.support.rules import RULES, WITH_GAPS


@pytest.mark.filterwarnings(
    "ignore:(Held|Gave no weight|.*the last period):jaxfactor.FactorWarning"
)
def test_holdout_gives_a_rule_its_meaning():
    rule, earned = RULES["another ddof"], []
    for first in range(0, 48, 12):
        held = WITH_GAPS.iloc[first : first + 12]
        earned += list(held.T.fillna(held.mean(axis=1)).T @ rule(WITH_GAPS.drop(held.index)))
    close(jf.holdout_volatility(rule, WITH_GAPS, 4), np.std(earned, ddof=1))


def test_holdout_volatility_is_that_of_a_loop_over_folds():
    def by_numpy(past):
        weights = np.linalg.solve(np.cov(np.asarray(past).T), np.ones(16))
        return weights / weights.sum()

    def by_jax(past):
        weights = jnp.linalg.solve(jnp.cov(past.T), jnp.ones(16))
        return weights / weights.sum()

    x = RETURNS.to_numpy()
    earned = [x[fold] @ by_numpy(np.delete(x, fold, 0)) for fold in np.split(np.arange(60), 5)]
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        for rule in (by_numpy, jax.jit(by_jax)):
            close(jf.holdout_volatility(rule, RETURNS), np.std(earned, ddof=1))
    with pytest.raises(ValueError, match="one weight for each of the 16"):
        jf.holdout_volatility(lambda past: past.sum(axis=1), RETURNS)


def test_a_rule_that_fails_on_one_fold_is_not_rerun_on_arrays():
    returns = labelled(simulated(40, 6))

    def rule(past):
        if isinstance(past, pd.DataFrame) and returns.index[-1] not in past.index:
            raise KeyError("the last date")
        return 1 / past.std(axis=0)

    with pytest.raises(KeyError, match="the last date"):
        jf.holdout_volatility(rule, returns)


def test_a_warning_in_a_rule_points_at_the_users_line():
    returns = labelled(simulated(40, 6))

    def rule(past):
        warn("Mind the gap.")
        return 1 / past.std(axis=0)

    with pytest.warns(jf.FactorWarning, match="Mind the gap") as caught:
        jf.holdout_volatility(rule, returns)
    assert [warning.filename for warning in caught] == [__file__]
