"""What latent factors resemble, and whether they last (Lettau and Pelger's Figures 12 and 14)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxfactor as jf
from jaxfactor.api.kinds import Numbers
from jaxfactor.api.model import FactorModel
from jaxfactor.kernels.model.spanning import generalized_correlations
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.studies.tables import tidy
from jaxfactor.tables.matching import spelled_like
from jaxfactor.wrappers.calls.unlabel import aligned


def loading_stability(
    estimator: Callable[..., Any], returns: Any, window: int, *, step: int = 1, **options: Any
) -> pd.DataFrame:
    """Generalised correlations of each window's loadings with those of the whole sample.

    Args:
        estimator: The function to fit in each window, such as `pca` or `rp_pca`.
        returns: Periods by assets, NaN for gaps.
        window: The number of periods in each fit.
        step: The periods from one window to the next.
        **options: The estimator's options, such as `k`.

    Returns:
        A row for each window's `end` and each `rank`, with its `correlation`.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> table = jf.studies.loading_stability(jf.pca, returns, 40, k=2)  # doctest: +SKIP
    """
    whole = np.asarray(estimator(returns, **options).loadings, float)
    local = jf.rolling(
        estimator, returns, window, step=step, align=None, fields=["loadings"], **options
    )
    stacked = np.asarray(local.loadings, float).reshape(-1, *whole.shape)
    with jax.enable_x64():
        compare = partial(generalized_correlations, whole, demean=False)
        correlations = np.asarray(map_each(compare, stacked))
    ends = getattr(local.status, "index", range(window - 1, len(returns), step))
    return tidy({"end": ends, "rank": range(1, whole.shape[1] + 1)}, {"correlation": correlations})


def long_short_correlations(
    model: FactorModel, returns: Numbers, pairs: Sequence[tuple[Any, Any]]
) -> pd.DataFrame:
    """Generalised correlations of a model's factors with more and more long-short portfolios.

    The first portfolio is the equal-weighted market. The others join in order of their assets'
    summed absolute weights in the factors.

    Args:
        model: A fitted model.
        returns: The returns that the model was fitted to.
        pairs: The labels, or positions, of the long and the short asset of each portfolio.

    Returns:
        A row for each number of `portfolios` and each `rank`, with the pair that was `added`.

    Source:
        Lettau and Pelger (2020), Figure 12.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> model = jf.pca(returns, 2)  # doctest: +SKIP
        >>> table = jf.studies.long_short_correlations(model, returns, [(0, 1)])  # doctest: +SKIP
    """
    (factors, weights, values), labels = aligned(
        factors=(model.factors, "T K"),
        weights=(model.factor_weights, "N K"),
        returns=(returns, "T N"),
    )
    assets = labels.get("N", pd.RangeIndex(len(weights)))
    pairs = [tuple(spelled_like(pd.Index(pair, dtype=object), assets)) for pair in pairs]
    if unknown := [name for pair in pairs for name in pair if name not in assets]:
        raise ValueError(f"pairs has {unknown[0]!r}, which is not one of the model's assets.")
    legs = np.array([assets.get_indexer(pd.Index(pair)) for pair in pairs])
    order = np.argsort(-np.nansum(np.abs(weights[legs]), axis=(1, 2)), kind="stable")
    spreads = values[:, legs[order, 0]] - values[:, legs[order, 1]]
    portfolios = np.column_stack([pd.DataFrame(values).mean(axis=1), spreads])
    names = ["market", *(f"{pairs[i][0]} - {pairs[i][1]}" for i in order)]
    rows = []
    for count, name in enumerate(names, 1):
        # Zeros in place of the later portfolios let one compiled program serve every count.
        correlations = jf.generalized_correlations(
            factors, np.where(np.arange(len(names)) < count, portfolios, 0)
        )
        rows += [(count, name, rank, x) for rank, x in enumerate(correlations[:count], 1)]
    return pd.DataFrame(rows, columns=["portfolios", "added", "rank", "correlation"])
