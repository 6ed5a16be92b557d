"""Lengths share programs, and the periods added for that change no result."""

import logging
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.wrappers.calls import padding
from tests.data import ESTIMATORS, close, simulated, slow_but_for
from tests.support.calls import CALLS, SEEDED, TABLES, cells, observed

WINDOWS = {"rolling", "backtest", "cross_validate", "backtest_objective", "holdout_volatility"}
CASES = {name: call for name, call in CALLS.items() if name not in {*SEEDED, *WINDOWS}} | {
    "garch": lambda t: jf.garch(t.factors),
    "robust": observed("time_series_model", robust=True),
    "long lags": observed("alphas", lags=46),
    "weights": lambda t: jf.hfa(t.returns, 1, period_weights=t.volatility),
    "every count": lambda t: jf.compare_counts(t.returns, max_k=2, standardize=True),
    "model": lambda t: (
        [getattr(jf.apc(t.returns, 2), name)() for name in ("fitted", "varimax")]
        + [jf.apc(t.returns, 2).rescale("factors")]
    ),
}
WITH_GAPS = {
    *ESTIMATORS,
    "risk_model",
    "every count",
    "grs_test",
    "fama_macbeth",
    "cross_section_model",
}


@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize(
    ("name", "gaps"),
    slow_but_for(
        [("hfa", False), ("alphas", False)],
        [(name, gaps) for name in CASES for gaps in [False, True][: 1 + (name in WITH_GAPS)]],
    ),
)
def test_added_periods_change_nothing(monkeypatch, name, gaps):
    tables = {key: x.iloc[:45] if len(x) == 48 else x for key, x in TABLES.items()}
    if gaps:
        tables["returns"] = tables["returns"].copy()
        tables["returns"].iloc[-4:, 0] = tables["returns"].iloc[:3, 1] = np.nan
    padded = cells(CASES[name](SimpleNamespace(**tables)), {})
    monkeypatch.setattr(padding, "_padded_length", lambda *_: 0)
    plain = cells(CASES[name](SimpleNamespace(**tables)), {})
    assert padded.keys() == plain.keys()
    keys = [
        key for key, x in plain.items() if not isinstance(x, str | None) and "iterations" not in key
    ]
    np.testing.assert_allclose(
        *([float(x[key]) for key in keys] for x in (padded, plain)), 1e-7, 1e-8
    )


@pytest.fixture
def compiled():
    events = []

    def record(name, *_, **__):
        events.append(name == "/jax/core/compile/backend_compile_duration")

    jax.monitoring.register_event_duration_secs_listener(record)
    yield events
    jax.monitoring.unregister_event_duration_listener(record)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_two_hundred_lengths_take_six_programs(compiled):
    x = simulated(320, 25)
    jf.pca(x[:30], 1)
    compiled.clear()
    for length in range(120, 321):
        model = jf.pca(x[:length], 1)
        close(model.total_variance, x[:length].var(axis=0, ddof=1))
    assert sum(compiled) == 6


@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_counts_tests_and_risk_share_programs_too(compiled):
    x, factors = simulated(80, 11), simulated(80, 1, seed=1)
    for length in (65, 71, 80):
        compiled.clear()
        jf.count_factors(x[:length])
        jf.grs_test(x[:length], factors[:length])
        jf.minimum_variance_weights(jf.time_series_model(x[:length], factors[:length]))
        assert bool(sum(compiled)) == (length == 65)


@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_a_window_longer_than_the_sample_is_still_refused():
    with pytest.raises(ValueError, match="45 periods of the sample"):
        jf.rolling_betas(simulated(45, 3), simulated(45, 1), 47)


@pytest.mark.slow
def test_a_hundred_widths_take_at_most_ten_compilations(caplog):
    x = simulated(12, 5000)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        for width in range(3000, 5000, 20):
            assert len(jf.apc(pd.DataFrame(x[:, :width]), 2).alpha) == width
    assert 1 <= sum("Finished XLA compilation" in line for line in caplog.messages) <= 10
