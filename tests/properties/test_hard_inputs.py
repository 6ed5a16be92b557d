import subprocess
import sys
import warnings

import numpy as np
import pytest

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import ESTIMATORS, close, labelled, simulated, sp500

every = pytest.mark.parametrize("name", ESTIMATORS)
quiet = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@every
def test_what_is_left_out_is_named_and_changes_nothing_else(name):
    fit, frame = getattr(jf, name), labelled(simulated(gaps=True))
    frame["A1"] = frame.iloc[3:, 2] = frame.iloc[4, 3:] = np.nan
    frame["A3"] = 0.5
    with pytest.warns(jf.FactorWarning) as caught:
        model = fit(frame, 2)
    assets, periods, constant = (str(warning.message) for warning in caught)
    assert assets.endswith("A1, A2.")
    assert periods.endswith("2000-05-31.")
    assert constant.endswith("A3.")
    assert model.loadings.loc[["A1", "A2"]].isna().all(axis=None)
    assert model.factors.loc["2000-05-31"].isna().all()
    assert (model.factor_weights.loc["A3"] == 0).all()

    frame[["A2", "A3"]] = frame.iloc[4] = np.nan
    with pytest.warns(jf.FactorWarning):
        close(model.factors, fit(frame, 2).factors, 1e-7)


def test_leaving_out_equals_dropping():
    x = simulated(assets=255, gaps=True)
    holed = np.insert(np.insert(x, 3, np.nan, axis=0), 5, np.nan, axis=1)
    with pytest.warns(jf.FactorWarning):
        close(np.delete(jf.hfa(holed, 2).factors, 3, axis=0), jf.hfa(x, 2).factors)


@pytest.mark.slow
@every
@quiet
def test_rank_two_data_with_five_factors(name):
    x = simulated(noise=0)
    model = getattr(jf, name)(x, 5)
    assert model.status == jf.Status.RANK_DEFICIENT
    assert np.abs(model.loadings).max() < 1e3
    close(model.fitted(), x, 1e-5)


@pytest.mark.parametrize("name", ["apc_em", "hfa", "hfa_x", "mlfa"])
def test_max_iter_gives_the_last_iterate(name):
    with pytest.warns(jf.FactorWarning, match="max_iter"):
        model = getattr(jf, name)(simulated(gaps=True), 2, max_iter=2)
    assert (model.status, model.converged, model.iterations) == (jf.Status.MAX_ITER, False, 2)
    assert np.isfinite(model.factors).all()


def test_heywood_cases_are_flagged():
    frame = labelled(simulated(200, 8, k=1))
    frame["A7"] = 2 * frame["A0"]
    with pytest.warns(jf.FactorWarning, match="Heywood.*A0, A7"):
        model = jf.mlfa(frame, 1)
    assert model.heywood_assets.sum() == 2
    assert (model.residual_variance > 0).all()

    x = simulated(k=1)
    x[9] = 3 * x[8]
    with pytest.warns(jf.FactorWarning, match="Heywood.*8, 9"):
        assert jf.hfa(x, 2).period_variance.min() > 0


def test_weighted_estimators_win_when_half_the_series_are_noisy():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(30, 2))
    x = factors @ rng.normal(size=(2, 256)) + rng.normal(size=(30, 256)) * np.repeat([0.7, 7], 128)
    fit = {name: jf.spanning_r2(factors, getattr(jf, name)(x, 2).factors) for name in ESTIMATORS}
    weighted = min(fit[name].mean for name in ("apc_x", "mlfa", "hfa_x"))
    assert weighted > max(fit[name].mean for name in ("pca", "apc", "hfa"))


def test_noise_with_no_eigenvalue_gap_gives_the_exact_component():
    x = np.random.default_rng(0).normal(size=(100_000, 20))
    assert plain.distance(jf.pca(x, 1).factor_weights, plain.top(np.cov(x.T), 1)[1]) < 1e-8


@pytest.mark.slow
@quiet
def test_sp500_with_thin_dates_and_periods_that_share_no_stock():
    returns = sp500()
    model = jf.hfa(returns, 3)
    assert model.converged
    assert (~model.periods_used).sum() == 27
    market = returns.mean(axis=1)
    assert jf.spanning_r2(market.to_frame(), model.factors).mean > 0.99
    assert jf.hfa(returns, 3, pairwise=True).factors["F1"].corr(market) > 0.99
    kept = jf.apc(returns, 1, min_assets=1)  # The thin dates have one to three stocks.
    assert kept.periods_used.equals(returns.count(axis=1) > 1)  # More assets than factors.
    assert np.isfinite(kept.factors[kept.periods_used]).all(axis=None)


@pytest.mark.slow
def test_runaway_fills_are_reported_and_both_cures_work():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert jf.apc_em(sp500(), 3, max_iter=150, safeguard=False).status == jf.Status.DIVERGED
        assert "raise min_periods" in str(caught[-1].message)
        assert jf.apc_em(sp500(), 3, min_periods=250).status == jf.Status.OK
        assert jf.apc_em(sp500(), 3, ridge=0.05).status == jf.Status.OK


def test_a_method_that_needs_the_large_square_refuses():
    with pytest.raises(ValueError, match=r"66,000 x 66,000.*Use pca"):
        jf.hfa(simulated(66_000, 50, gaps=True), 2, pairwise=True)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's peak memory")
@pytest.mark.slow
def test_memory_stays_near_the_size_of_a_lopsided_panel():
    script = """
import jaxfactor as jf
from tests.data import simulated
for shape in (66_000, 50), (60, 100_000):
    for fit in jf.pca, jf.hfa:
        assert fit(simulated(*shape), 2).converged
# A child inherits its parent's ru_maxrss, while this peak is the child's own.
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert int(run.stdout) < 2_000_000  # Kilobytes. Either square would take 35 GB or more.
