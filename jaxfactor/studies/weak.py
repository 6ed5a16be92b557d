"""Lettau and Pelger's (2020, appendix B) simulation of RP-PCA on a weak factor."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.linalg
from jax import Array

import jaxfactor as jf
from jaxfactor import simulate
from jaxfactor.api.kinds import Numbers
from jaxfactor.experiments.run import run
from jaxfactor.kernels.model.options import Between
from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.numerics.rank_one import updated_directions
from jaxfactor.kernels.numerics.threshold import thresholded_correlation
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.precision import Precision
from jaxfactor.simulate.simulated import require_between
from jaxfactor.studies.tables import (
    Folder,
    as_tuple,
    checkpoint_in,
    in_precision,
    report_failures,
    tidy,
    with_errors,
)
from jaxfactor.studies.weak_theory import weak_factor_correlation
from jaxfactor.wrappers.calls.unlabel import aligned

_PERIODS, _ASSETS = 650, 74
_REMOVED_COMPONENTS = 6
_NEIGHBOUR_CORRELATION = 0.5


def _residual_correlation(returns: Any, assets: int = _ASSETS) -> np.ndarray:
    """Footnote 24 for a user's panel. Without one, neighbours correlate as a stand-in."""
    if returns is None:
        return scipy.linalg.toeplitz(_NEIGHBOUR_CORRELATION ** np.arange(assets))
    residuals = np.asarray(jf.pca(returns, _REMOVED_COMPONENTS).residuals(returns), float)
    with jax.enable_x64():
        return np.asarray(thresholded_correlation(jnp.asarray(residuals), None))


def _out_of_sample(
    key: Array, correlation: np.ndarray, gammas: Sequence[float], variance: Any, sharpe: Any
) -> tuple[Array, Array, Array]:
    """Later returns and true factors, and the factors (G, 2, T) that earlier loadings give."""
    panel = simulate.weak_factors(
        key,
        len(correlation),
        2 * _PERIODS,
        variance=variance,
        sharpe=sharpe,
        correlation=correlation,
    )
    past, future = jnp.split(panel.returns, 2)
    mean = jnp.mean(past, axis=0)
    weights = updated_directions(
        past - mean[None, :], mean, _PERIODS * (jnp.array(gammas) + 1), 2
    ).mT
    # The sign of a latent factor is arbitrary, so it is set by the true loadings.
    weights *= jnp.sign(jnp.sum(weights * panel.loadings.T[None], axis=2, keepdims=True))
    return (
        future,
        panel.factors[_PERIODS:].T,
        jnp.tensordot(weights, future.T, 1, precision="highest"),
    )


def _standardised(rows: Array) -> Array:
    return (rows - rows.mean(axis=-1, keepdims=True)) / rows.std(axis=-1, keepdims=True)


def _rms_alpha(returns: Array, factors: Array) -> Array:
    design = jnp.concatenate([jnp.ones_like(factors[:1]), factors])
    row = jnp.linalg.inv(matmul(design, design.T))[0]
    return jnp.sqrt(jnp.mean(matmul(matmul(row, design), returns) ** 2))


def _replication(
    correlation: np.ndarray, gammas: Sequence[float], designs: np.ndarray, key: Array
) -> dict[str, Array]:
    def of_design(design: Array) -> dict[str, Array]:
        returns, truth, factors = _out_of_sample(key, correlation, gammas, *design)
        error = jax.vmap(partial(_rms_alpha, returns))(factors) / _rms_alpha(returns, truth)
        return {
            "correlation": jnp.mean(_standardised(factors) * _standardised(truth)[None], axis=2),
            "estimated_sharpe": factors.mean(axis=2) / factors.std(axis=2, ddof=1),
            "relative_rms_alpha": jnp.stack([error, error], axis=1),
        }

    return map_each(of_design, jnp.asarray(designs))


def _gammas(values: Any) -> tuple[float, ...]:
    return tuple(Between(-1).checked("gamma", x) for x in as_tuple("gamma", values))


def figure1(returns: Numbers | None = None) -> pd.DataFrame:
    """The theory's curves, for the noise of `weak_factors`. Without a panel it has 370 assets."""
    axes: dict[str, Any] = {
        "variance": (0.05, 0.1),
        "sharpe": (0, 0.1, 0.3, 0.6),
        "gamma": np.arange(-1, 50.5, 0.5),
    }
    variance, sharpe, gamma = np.meshgrid(*axes.values(), indexing="ij")
    noise = _residual_correlation(returns, 370)
    limit = weak_factor_correlation(gamma, variance=variance, sharpe=sharpe, correlation=noise)
    return tidy(axes, {"correlation": limit})


def weak_factors(
    returns: Numbers | None = None,
    *,
    seed: int = 0,
    replications: int = 100,
    gamma: Sequence[float] = (-1, 0, 1, 2, 3, 5, 7, 10, 15, 20),
    variance: Sequence[float] = (0.05, 0.1, 0.5),
    sharpe: Sequence[float] = (0.1, 0.3, 0.6),
    checkpoint: Folder = None,
    precision: Precision = "float64",
) -> pd.DataFrame:
    """Figures D.1 and D.2: RP-PCA out of sample, on a market factor and a weak one.

    Loadings come from 650 months, and are judged on 650 more.

    Args:
        returns: A panel whose thresholded residual correlations the noise should have, as in the
            paper. By default there are 74 assets, and neighbours' noise correlates at 0.5.
        seed: The random seed.
        replications: Replications for each design.
        gamma: Weights on the mean. -1 is PCA.
        variance: Variances of the weak factor.
        sharpe: The weak factor's Sharpe ratios.
        checkpoint: A folder to save progress in.
        precision: "float32" may double a data-centre GPU's speed. It changes no draw.

    Returns:
        For each design and factor, its `correlation` with the true one, its `estimated_sharpe`
        ratio, and the model's RMS alpha relative to the true model's, each with its `_se`.

    Source:
        Lettau and Pelger (2020), Figures D.1 and D.2.

    Example:
        >>> import jaxfactor as jf
        >>> table = jf.studies.weak_factors(replications=5, gamma=[-1, 10])  # doctest: +SKIP
    """
    axes: dict[str, Any] = {
        "variance": as_tuple("variance", variance),
        "sharpe": as_tuple("sharpe", sharpe),
        "gamma": _gammas(gamma),
        "factor": (1, 2),
    }
    designs = np.array([(v, s) for v in axes["variance"] for s in axes["sharpe"]], float)
    require_between("variance", designs[:, 0].min(), 0, np.inf)
    moments = run(
        partial(
            _replication,
            in_precision(_residual_correlation(returns), precision),
            axes["gamma"],
            designs,
        ),
        seed,
        replications,
        reduce=True,
        precision=precision,
        checkpoint=checkpoint_in(checkpoint, "weak-factors"),
        settings=axes,
        data=[] if returns is None else aligned(returns=(returns, "T N"))[0],
    ).result()
    names = ("correlation", "estimated_sharpe", "relative_rms_alpha")
    return report_failures(with_errors(axes, moments, names, replications))


def weak_factor_paths(
    returns: Numbers | None = None,
    *,
    seed: int = 0,
    gamma: Sequence[float] = (-1, 0, 10, 20),
    variance: float = 0.1,
    sharpe: float = 0.6,
) -> pd.DataFrame:
    """Figure D.3: cumulative true and estimated factors in one run of `weak_factors`.

    Each estimate is scaled to the true factor's standard deviation.

    Args:
        returns: A panel whose thresholded residual correlations the noise should have. By default
            there are 74 assets, and neighbours' noise correlates at 0.5.
        seed: The random seed.
        gamma: Weights on the mean. -1 is PCA.
        variance: The variance of the weak factor.
        sharpe: The weak factor's Sharpe ratio.

    Returns:
        A row for each `series`, `factor` and `month`, with its `cumulative_return`.

    Source:
        Lettau and Pelger (2020), Figure D.3.

    Example:
        >>> import jaxfactor as jf
        >>> table = jf.studies.weak_factor_paths(gamma=[-1, 10])  # doctest: +SKIP
    """
    gammas, correlation = _gammas(gamma), _residual_correlation(returns)
    with jax.enable_x64():
        simulation = jax.jit(lambda key: _out_of_sample(key, correlation, gammas, variance, sharpe))
        _, truth, factors = map(np.asarray, simulation(jax.random.key(seed)))
    factors = factors * (truth.std(axis=1) / factors.std(axis=2))[:, :, None]
    axes: dict[str, Any] = {
        "series": ["true", *(f"gamma {value:g}" for value in gammas)],
        "factor": (1, 2),
        "month": range(1, _PERIODS + 1),
    }
    return tidy(axes, {"cumulative_return": np.concatenate([truth[None], factors]).cumsum(axis=2)})
