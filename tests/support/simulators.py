import jax
import numpy as np

KEY = jax.random.key(0)


def shocks(panel):
    panel = jax.tree.map(np.asarray, panel)
    residuals = panel.returns - panel.factors @ panel.loadings.T
    return residuals / np.outer(panel.period_multiplier, panel.asset_deviation)
