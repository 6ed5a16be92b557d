"""A user's function gives, in each window, what it gives on that window of their own table."""

from dataclasses import dataclass, field
from functools import partial
from itertools import count

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.wrappers.windows import one_by_one
from tests.data import close, slow_but_for
from tests.support.rules import COMPLETE, RULES, WITH_GAPS

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Held|Gave no weight|.*the last period):jaxfactor.FactorWarning"
)


@pytest.mark.parametrize("name", slow_but_for(set(RULES) - {"a bound by label"}, RULES))
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_rule_means_what_it_means_on_pandas(name, has_gaps):
    rule, returns = RULES[name], WITH_GAPS if has_gaps else COMPLETE
    found = jf.backtest(rule, returns, 24, hold=5).weights
    for i in range(5):
        expected = rule(returns.iloc[5 * i :][:24])
        expected = expected if isinstance(expected, np.ndarray) else pd.Series(expected)
        close(found.iloc[i], pd.Series(expected, returns.columns).fillna(0), 1e-7)


@dataclass
class Smoother:
    """A rule with a state. As a dataclass, it has no hash."""

    held: list = field(default_factory=list)

    def __call__(self, past):
        assert isinstance(past, pd.DataFrame)
        self.held.append((past.mean() + self.held[-1]) / 2 if self.held else past.mean())
        return self.held[-1]


@pytest.mark.parametrize(
    ("run", "calls"),
    [
        (lambda rule: jf.backtest(rule, COMPLETE, 24).weights, 24),
        (lambda rule: jf.backtest(rule, COMPLETE, 24, hold=5).weights, 5),
        (lambda rule: jf.rolling(rule, COMPLETE, 24), 25),
        (lambda rule: jf.bootstrap(rule, COMPLETE, 0, 6).draws, 7),
    ],
    ids=["backtest", "hold", "rolling", "bootstrap"],
)
def test_a_rule_that_keeps_a_state_is_called_once_for_each_in_order(run, calls):
    found = run(rule := Smoother())
    assert len(rule.held) == calls
    close(found, rule.held[-len(found) :])


def test_each_fold_is_one_call():
    jf.holdout_volatility(rule := Smoother(), COMPLETE, 4)
    assert len(rule.held) == 4


@pytest.mark.parametrize("returns", [COMPLETE, COMPLETE.to_numpy()], ids=["pandas", "numpy"])
def test_an_expanding_window_has_no_padding(returns):
    found = jf.rolling(lambda past: past.sum(axis=0) / len(past), returns, 24, expanding=True)
    close(found, COMPLETE.expanding(24).mean().dropna())


def test_a_function_of_jax_arrays_is_batched_if_that_is_declared(x64):
    calls, expected = [], WITH_GAPS.rolling(24, min_periods=1).mean()[23:]

    def means(past, scale=1.0):
        calls.append(past)
        return scale * jnp.nanmean(past, axis=0)

    with pytest.raises(TypeError, match=r"wrap it in jax\.jit"):
        jf.rolling(means, WITH_GAPS, 24)
    calls.clear()
    close(jf.rolling(partial(jax.jit(means), scale=2.0), WITH_GAPS, 24), 2 * expected)
    close(jf.rolling(means, jnp.asarray(WITH_GAPS.to_numpy()), 24), expected)
    total = jax.grad(lambda x: jf.rolling(lambda past: means(past, x), WITH_GAPS, 24).sum())(1.0)
    close(total, expected.to_numpy().sum())
    assert all(isinstance(past, jax.core.Tracer) for past in calls)


def test_a_batched_function_gets_labelled_tables_in_the_assets_order():
    sizes, rule = COMPLETE.iloc[0], jax.jit(lambda past, sizes, signal: sizes * signal[-1])
    given = {"sizes": sizes[::-1], "by_period": {"signal": COMPLETE.iloc[::-1, ::-1]}}
    close(jf.rolling(rule, COMPLETE, 24, **given), COMPLETE[23:] * sizes)


def test_a_slow_loop_is_told_of_jit_once(monkeypatch):
    monkeypatch.setattr(one_by_one, "perf_counter", partial(next, count()))
    with pytest.warns(jf.FactorWarning, match=r"25 windows takes about 25 s.*jax\.jit") as caught:
        jf.rolling(np.mean, COMPLETE.to_numpy(), 24)
    assert len(caught) == 1


def test_a_model_without_a_rule_cannot_be_held():
    with pytest.raises(ValueError, match="need a rule"):
        jf.backtest(lambda past: jf.apc(past, 1), COMPLETE, 24, hold=12)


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
