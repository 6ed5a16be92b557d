"""A user's function gives, in each window, what it gives on that window of their own table."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.pipeline import host_results
from tests.data import close, slow_but_for
from tests.support.rules import COMPLETE, RULES, WITH_GAPS

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Held|Gave no weight|.*the last period):jaxfactor.FactorWarning"
)


@pytest.fixture
def host_runs(monkeypatch):
    runs, each_result = [], host_results.each_result
    monkeypatch.setattr(host_results, "each_result", lambda *x: runs.append(x) or each_result(*x))
    return runs


@pytest.mark.parametrize("name", slow_but_for(set(RULES) - {"a bound by label"}, RULES))
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_rule_means_what_it_means_on_pandas(name, has_gaps, host_runs):
    (rule, *is_batched), returns = RULES[name], WITH_GAPS if has_gaps else COMPLETE
    found = jf.backtest(rule, returns, 24, hold=5).weights
    assert bool(host_runs) != is_batched[has_gaps]
    for i in range(5):
        expected = rule(returns.iloc[5 * i :][:24])
        expected = expected if isinstance(expected, np.ndarray) else pd.Series(expected)
        close(found.iloc[i], pd.Series(expected, returns.columns).fillna(0), 1e-7)


def test_a_rule_that_keeps_a_state_sees_no_later_window_first():
    ends = []

    def rule(past):
        ends.append(past.index[-1])
        return past.mean()

    jf.backtest(rule, COMPLETE, 24, hold=5)
    assert ends == sorted(ends)


@pytest.mark.parametrize("returns", [COMPLETE, COMPLETE.to_numpy()], ids=["pandas", "numpy"])
def test_an_expanding_window_has_no_padding(returns):
    found = jf.rolling(lambda past: past.sum(axis=0) / len(past), returns, 24, expanding=True)
    close(found, COMPLETE.expanding(24).mean().dropna())


def test_a_function_of_jax_arrays_stays_batched(host_runs):
    found = jf.rolling(lambda past: jnp.nanmean(past, axis=0), WITH_GAPS, 24)
    close(found, WITH_GAPS.rolling(24, min_periods=1).mean()[23:])
    assert not host_runs


def test_a_result_on_the_host_keeps_its_labels_its_grid_and_its_other_tables():
    def betas(past, market, scale):
        return scale * past.corrwith(market)[::-1]

    options = {"by_period": {"market": COMPLETE["A0"]}, "grid": {"scale": [1, 2]}, "step": 12}
    found = jf.rolling(betas, WITH_GAPS, 24, **options)
    assert list(found) == list(COMPLETE)
    close(found.loc[COMPLETE.index[35], 2], 2 * WITH_GAPS[12:36].corrwith(COMPLETE["A0"]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some (windows|folds) leave out:jaxfactor.FactorWarning")
def test_a_model_of_some_assets_is_aligned_and_evaluated():
    def complete_only(past):
        return jf.pca(past.dropna(axis=1), 2)

    options = {"k": 2, "min_periods": 24}
    ours, plain = (
        jf.rolling(complete_only, WITH_GAPS, 24),
        jf.rolling(jf.pca, WITH_GAPS, 24, **options),
    )
    close(ours.loadings, plain.loadings, 1e-6)
    for run, size in ((jf.backtest, 24), (jf.cross_validate, 2)):
        expected = run(jf.pca, WITH_GAPS, size, **options).sharpe
        close(run(complete_only, WITH_GAPS, size).sharpe, expected, 1e-6)


def test_a_window_that_fails_is_named_and_a_mistake_is_raised():
    def fussy(past):
        if past.index[-1].month == 5:
            raise np.linalg.LinAlgError("Singular matrix")
        return past.mean()

    with pytest.warns(jf.FactorWarning, match="failed in 2 windows.* ending 2002-05-31: Singular"):
        assert jf.rolling(fussy, COMPLETE, 24).isna().all(axis=1).sum() == 2
    with pytest.raises(KeyError, match="IBM"):
        jf.backtest(lambda past: past["IBM"], COMPLETE, 24)
