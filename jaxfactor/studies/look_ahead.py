"""The two readings that reproduce Lettau and Pelger's Figure 5 and Table 4. Both look ahead."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import pandas as pd

import jaxfactor as jf
from jaxfactor.kernels.model.bases import in_basis
from jaxfactor.kernels.numerics.dense import matmul, nan_to_zero

_FOLDS = 3


def tangency_on_other_folds(returns: pd.DataFrame, gammas: Sequence[float], k: int) -> pd.DataFrame:
    """Figure 5: one fold gives the loadings, and the others the tangency portfolio too."""
    length, rows = len(returns) // _FOLDS, []
    for first in range(0, _FOLDS * length, length):
        fold = returns.iloc[first : first + length]
        others = pd.concat([returns.iloc[:first], returns.iloc[first + length :]])
        for gamma in gammas:
            factors = jf.rp_pca(fold, k, gamma=gamma).transform(others)
            sharpes = jf.factor_statistics(factors).cumulative_sharpe
            rows += [(gamma, j + 1, sharpe) for j, sharpe in enumerate(sharpes)]
    table = pd.DataFrame(rows, columns=["gamma", "k", "sharpe"])
    return table.groupby(["gamma", "k"]).mean().reset_index()


@partial(jax.jit, static_argnames="balanced")
def toward_whole_sample(returns: Any, whole: Any, gamma: Any, balanced: bool) -> Any:
    """Table 4: a window's factors are the `whole` sample's weights, projected on its own."""
    model = jf.rp_pca(returns, whole.shape[1], gamma=gamma, balanced=balanced)
    return in_basis(model, matmul(nan_to_zero(model.factor_weights).T, nan_to_zero(whole)))
