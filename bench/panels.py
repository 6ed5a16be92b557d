"""The built-in economy of the large-n study, drawn with NumPy."""

import numpy as np
from scipy.signal import lfilter


def draw(rng, periods, assets, case=4, rho=0.0, tails="normal", gaps=False):
    """Returns, and the true factors."""
    factors = rng.normal([0.6, 0.2, 0.3], [4.4, 2.9, 2.9], (periods, 3))
    loadings = rng.normal([1, 0.85, 0.2], [0.7, 1.1, 1.1], (assets, 3))
    shape = (periods, assets)
    x = rng.standard_t(5, shape) * 0.6**0.5 if tails == "t" else rng.standard_normal(shape)
    if rho:
        x[:, 0] /= np.sqrt(1 - rho**2)
        x = lfilter([np.sqrt(1 - rho**2)], [1, -rho], x)
    x *= np.minimum(rng.lognormal(np.log(11), 0.55, assets), 40) if case in (2, 4) else 12.7
    if case > 2:
        level = np.exp(0.18 * lfilter([0.893], [1, -0.45], rng.standard_normal(periods)))
        x *= (level / np.sqrt(np.mean(level**2)))[:, None]
    x += factors @ loadings.T
    if gaps:
        length = rng.integers(1, 25, assets) * (rng.random(assets) < 0.3)
        date = np.arange(periods)[:, None]
        x[np.where(rng.random(assets) < 0.5, date, periods - 1 - date) < length] = np.nan
    return x, factors


def panel(periods, assets, gaps=False):
    return draw(np.random.default_rng(0), periods, assets, gaps=gaps)[0]
