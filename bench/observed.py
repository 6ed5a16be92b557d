"""Models with observed factors or exposures."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import statsmodels.api as sm
from statsmodels.regression.rolling import RollingOLS

import jaxfactor as jf
from bench.memory import peak_bytes
from bench.timing import VERSUS, print_table, race, require, versus

RNG = np.random.default_rng(0)


def both_inputs(work, function, arrays, peers, mine):
    """Rows for JAX and for NumPy input. `mine` picks what the peers also give."""
    resident = [jnp.asarray(array) for array in arrays]
    ours = {"JAX": partial(jax.jit(function), *resident), "NumPy": partial(function, *arrays)}
    timed = race(ours, peers)
    for name in peers:
        require(np.allclose(mine(timed["NumPy"].result), timed[name].result, equal_nan=True), work)
    return [
        versus(f"{work}, {kind} input", name, timed[kind], timed[name])
        for kind in ours
        for name in peers
    ]


def time_series():
    factors = RNG.normal(size=(600, 5))
    x = np.where(RNG.random((600, 5000)) < 0.1, np.nan, RNG.normal(size=(600, 5000)))
    design = sm.add_constant(factors)

    def loop():
        return [sm.OLS(column, design, missing="drop").fit().tvalues[1:] for column in x.T]

    peers = {"statsmodels OLS loop": loop}
    return both_inputs(
        "time series, 600 x 5,000",
        jf.time_series_model,
        (x, factors),
        peers,
        lambda own: own.loadings_t,
    )


def rolling_betas():
    market, x = RNG.normal(size=(600, 1)), RNG.normal(size=(600, 1000))
    design = sm.add_constant(market)

    def loop():
        return [RollingOLS(column, design, 60).fit(params_only=True).params[:, 1] for column in x.T]

    ours, peers = partial(jf.rolling_betas, window=60), {"statsmodels RollingOLS": loop}
    return both_inputs(
        "rolling betas, 600 x 1,000", ours, (x, market), peers, lambda own: own.loadings[:, :, 0].T
    )


def cross_sections():
    x, weights = RNG.normal(size=(250, 3000)), RNG.uniform(1, 3, (250, 3000))
    exposures = RNG.normal(size=(250, 3000, 30))

    def statsmodels():
        return [sm.WLS(*period).fit().tvalues for period in zip(x, exposures, weights, strict=True)]

    def normal_equations():
        ratios, residuals = np.empty((250, 30)), np.empty_like(x)
        for t, design in enumerate(exposures):
            scaled = design.T * weights[t]
            inverse = np.linalg.inv(scaled @ design)
            slopes = inverse @ (scaled @ x[t])
            residuals[t] = x[t] - design @ slopes
            ratios[t] = slopes / np.sqrt(np.diag(inverse) * (weights[t] @ residuals[t] ** 2) / 2970)
        residuals.var(axis=0, ddof=1)
        return ratios

    def ours(x, exposures, weights):
        return jf.cross_section_model(x, exposures, weights=weights)

    peers = {"statsmodels WLS loop": statsmodels, "NumPy loop": normal_equations}
    return both_inputs(
        "cross-sections, 250 x 3,000 x 30",
        ours,
        (x, exposures, weights),
        peers,
        lambda own: own.factors_t,
    )


def main():
    print_table(
        "Observed factors and exposures", VERSUS, time_series() + rolling_betas() + cross_sections()
    )
    rows = []
    for assets in (100_000, 1_000_000):
        prepare = f"model = jf.pca(panel(24, {assets}), 10); jf.minimum_variance_weights(model)"
        rows.append(
            [
                f"{assets:,}",
                f"{peak_bytes(prepare, 'jf.minimum_variance_weights(model)') / 1e6:.0f} MB",
            ]
        )
    print_table("Minimum-variance weights, 10 factors", ["assets", "added peak"], rows)
