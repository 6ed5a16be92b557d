import numpy as np
import pandas as pd


def panel():
    """Characteristics a and b give the loadings, c an alpha, and d nothing."""
    rng = np.random.default_rng(0)
    traits, factors = rng.normal(0.3, 1, (40, 30, 4)), rng.normal(0.5, [3, 2], (40, 2))
    weights = np.array([[1, 0], [0.5, 1], [0, 0], [0, 0]])
    x = np.einsum("tnl,lk,tk->tn", traits, weights, factors) + rng.normal(size=(40, 30))
    x += 0.5 * traits[:, :, 2]
    x[rng.random(x.shape) < 0.1] = traits[rng.random(traits.shape) < 0.02] = np.nan
    return x, traits, factors


X, TRAITS, FACTORS = panel()


def long_table(returns, traits):
    rows = pd.MultiIndex.from_product(returns.axes)
    return pd.DataFrame(traits.reshape(len(rows), -1), rows, list("abcd"))
