"""The calls whose results are recorded. Add to them, and change none."""

import inspect
import re
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxfactor as jf
from tests.promises.inputs import (
    EXPOSURES,
    FACTORS,
    FEW,
    GAPPY,
    RETURNS,
    STORED_RETURNS,
    WEIGHTS,
    labelled,
    normal,
    panel,
)

FLOAT64 = 1e-8
LOOSE = 1e-5  # For what is drawn in float32, or stopped by a rule far above round-off.
ESTIMATORS = ("pca", "rp_pca", "apc", "apc_x", "apc_em", "hfa", "hfa_x", "mlfa")
COUNTS = ("ed", "pc1", "pc2", "pc3", "ic1", "ic2", "ic3", "bic3", "er", "gr")


def upgraded(function):
    """The changelog's step that keeps a release's numbers on a panel with gaps."""
    return {"pairwise": True} if "pairwise" in inspect.signature(function).parameters else {}


def fit(name, returns):
    return getattr(jf, name)(returns, 2, **upgraded(getattr(jf, name)))


def full_windows(betas, window):
    """Betas now start before the first full window. The promise is of those that were given."""

    def blanked(table):
        is_early = table.index.get_level_values(0) < FEW.index[window - 1]
        return table.mask(np.broadcast_to(is_early[:, None], table.shape))

    return jax.tree.map(blanked, betas)


@cache
def observed():
    return jf.time_series_model(FEW, FACTORS)


@cache
def calibration():
    return jf.studies.calibrate(FEW, FACTORS, periods=24, min_periods=12)


def draw(simulator, *arguments, **options):
    with jax.enable_x64():
        return jax.jit(lambda key: simulator(key, *arguments, **options))(jax.random.key(7))


def moments(key):
    draws = jax.random.normal(key, (3,))
    return {"draws": draws, "square": jnp.sum(draws**2)}


def pricing_error(returns, period_weights=None, asset_weights=None):
    weights = {"period_weights": period_weights, "asset_weights": asset_weights}
    return jf.pricing_fit(returns, FACTORS.to_numpy(), **weights).rms_alpha


def split_half(**options):
    return jf.split_half(STORED_RETURNS, 2, ("apc",), splits=20, seed=3, **options)


def large_n(panel, **options):
    design = {"assets": (100, 200), "cases": (4,), "rho": (0.5,), "tails": ("t",)}
    return jf.studies.large_n(seed=3, replications=2, panels=(panel,), **design, **options)


def changing_exposures():
    exposures = normal(7, 30, 96, 2)
    options = {"market": True, "standardize": True, "winsorize": 0.05, "lag": 0}
    return jf.cross_section_model(GAPPY.to_numpy(), exposures, **options)


def instrumented():
    traits = normal(10, 30, 96, 3)
    returns = RETURNS.to_numpy() + 4 * traits[:, :, 0] * normal(11, 30, 1) + traits[:, :, 1]
    return returns, traits, 1


def held(**options):
    return jf.backtest(jf.pca, FEW, 36, k=2, rule="minimum_variance", **options)


def minimum_variance(past):
    return jf.minimum_variance_weights(jf.pca(past, 1))


FITS = {
    f"{name} {kind}": partial(fit, name, returns)
    for kind, returns in {
        "balanced": RETURNS,
        "gaps": GAPPY,
        "wide": panel(24, 1100),
        "wide gaps": panel(24, 1100, gaps=True),
    }.items()
    for name in ESTIMATORS
}
EXACT = (
    FITS
    | {
        "hfa_x gaps": lambda: fit("hfa_x", panel(30, 256, gaps=True)),  # Fewer are a Heywood case.
        "pca tall": lambda: jf.pca(FEW, 2, standardize=True),
        "count_factors": lambda: jf.count_factors(RETURNS),
        "compare_counts": lambda: jf.compare_counts(RETURNS, methods=COUNTS, max_k=4),
        "compare_counts tests": lambda: jf.compare_counts(
            GAPPY, methods=("me", "med", "ck"), max_k=4, **upgraded(jf.compare_counts)
        ),
        "rolling": lambda: jf.rolling(jf.apc, RETURNS, 28, k=2),
        "rolling gaps": lambda: jf.rolling(jf.hfa, GAPPY, 26, k=2, step=2, **upgraded(jf.hfa)),
        "backtest": lambda: jf.backtest(jf.rp_pca, FEW, 36, k=2, grid={"gamma": [-1, 10]}),
        "backtest wide": lambda: jf.backtest(jf.rp_pca, RETURNS, 20, k=2, grid={"gamma": [-1, 10]}),
        "cross_validate": lambda: jf.cross_validate(jf.rp_pca, FEW, k=2),
        "time_series_model": observed,
        "time_series_model robust": lambda: jf.time_series_model(FEW, FACTORS, robust=True),
        "cross_section_model": lambda: jf.cross_section_model(FEW, EXPOSURES, weights="ols"),
        "cross_section_model changing": changing_exposures,
        "sorted_factor": lambda: jf.sorted_factor(RETURNS, labelled(normal(8, 30, 96))),
        "spanning_r2": lambda: jf.spanning_r2(FEW, FACTORS),
        "generalized_correlations": lambda: jf.generalized_correlations(FEW, FACTORS),
        "pricing_fit": lambda: jf.pricing_fit(FEW, FACTORS),
        "factor_statistics": lambda: jf.factor_statistics(FACTORS),
        "discount_factor": lambda: jf.discount_factor(FACTORS),
        "proxy_factors": lambda: jf.proxy_factors(fit("apc", RETURNS), RETURNS),
        "grs_test": lambda: jf.grs_test(FEW, FACTORS),
        "gmm_test": lambda: jf.gmm_test(FEW, FACTORS, lags=2),
        "alphas": lambda: jf.alphas(FEW, FACTORS),
        "fama_macbeth": lambda: jf.fama_macbeth(FEW, FACTORS),
        "covariance": lambda: jf.covariance(observed(), shrinkage=0.1),
        "portfolio_risk": lambda: jf.portfolio_risk(observed(), WEIGHTS),
        "return_attribution": lambda: jf.return_attribution(observed(), WEIGHTS, FEW),
        "stress_test": lambda: jf.stress_test(observed(), {"M0": -5}, WEIGHTS),
        "minimum_variance_weights": lambda: jf.minimum_variance_weights(observed()),
        "tangency_weights": lambda: jf.tangency_weights(observed(), WEIGHTS + 1),
        "rolling_betas": lambda: full_windows(jf.rolling_betas(FEW, FACTORS, 24), 24),
        "kalman_betas": lambda: jf.kalman_betas(FEW, FACTORS),
        "ewma_variance": lambda: jf.ewma_variance(FACTORS, 6),
        "forecast_risk": lambda: jf.forecast_risk(FEW, FACTORS, 24),
        "bias_statistic": lambda: jf.bias_statistic(FEW["A0"], 1 + FEW["A1"].abs()),
        "influence": lambda: jf.influence(pricing_error, FEW),
        "monte_carlo": lambda: jf.monte_carlo(moments, 3, 64),
        "monte_carlo mean": lambda: jf.monte_carlo(moments, 3, 64, reduce="mean"),
        "split_half": split_half,
        "studies.calibrate": calibration,
        "ipca": lambda: jf.ipca(*instrumented(), alpha=True),
        "three_pass": lambda: jf.three_pass(RETURNS, FACTORS.iloc[:30], 2),
        "hj_distance": lambda: jf.hj_distance(FEW, FACTORS),
        "bounded weights": lambda: jf.minimum_variance_weights(observed(), 0, 0.25),
        "backtest rule": partial(held, hold=3, cost=0.1, lower=0, drift=False),
        "holdout_volatility": lambda: jf.holdout_volatility(minimum_variance, FEW, 4),
        "bootstrap": lambda: jf.bootstrap(lambda x: x.mean(axis=0), FEW, 3, 16, block=2),
    }
)
CORRECTED = re.compile("bias|value_at_risk|exceedance_rate|kupiec_p_value")
APPROXIMATE = {
    "ipca_test": lambda: jf.ipca_test(*instrumented(), 3, 8, of="alpha"),
    "garch": lambda: jf.garch(labelled(normal(9, 200, 1) * np.repeat([1, 3, 1, 2], 50)[:, None])),
    "simulate.large_n": lambda: draw(jf.simulate.large_n, 20, 12, case=4, rho=0.5),
    "simulate.large_n t": lambda: draw(jf.simulate.large_n, 20, tails="t", panel="unbalanced"),
    "simulate.large_n calibrated": lambda: draw(
        jf.simulate.large_n, 20, 24, case=4, calibration=calibration()
    ),
    "simulate.jones_bootstrap": lambda: draw(
        jf.simulate.jones_bootstrap, fit("hfa", RETURNS), block=3
    ),
    "simulate.weak_factors": lambda: draw(jf.simulate.weak_factors, 20, 12),
    "simulate.onatski": lambda: draw(jf.simulate.onatski, 20, 12, 2, rho=0.3, beta=0.1),
    "simulate.kapetanios": lambda: draw(jf.simulate.kapetanios, 20, 12, 1),
    "studies.large_n balanced": partial(large_n, "balanced"),
    "studies.large_n unbalanced": partial(large_n, "unbalanced"),
    "studies.onatski": lambda: jf.studies.onatski(
        parts=("figure1",), replications=3, med_replications=2, seed=3
    ),
}
CALLS = EXACT | APPROXIMATE
