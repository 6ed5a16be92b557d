import numpy as np
import pandas as pd
from sklearn.covariance import LedoitWolf

import jaxfactor as jf
from tests.data import labelled, simulated

COMPLETE = labelled(simulated(48, 16) / 100)


WITH_GAPS = COMPLETE.mask(np.random.default_rng(0).random(COMPLETE.shape) < 0.02)


FLOORS = pd.Series(np.linspace(0, 0.1, 16), COMPLETE.columns[::-1])


def shrunk(past):
    weights = LedoitWolf().fit(np.nan_to_num(past)).precision_.sum(axis=1)
    return weights / weights.sum()


def guarded(past):
    try:
        return shrunk(past)
    except Exception:
        return np.ones(16)


def of_a_model(past, **bounds):
    return jf.minimum_variance_weights(jf.apc(past, 1), **bounds)


RULES = {
    "another ddof": lambda past: 1e-3 / past.std(axis=0),
    "skips gaps": lambda past: past.mean(axis=0),
    "a threshold": lambda past: (past.std(axis=0) < 0.03).astype(float),
    "catches errors": guarded,
    "a bound by label": lambda past: of_a_model(past, lower=FLOORS),
    "by label": lambda past: past.sum().nlargest(3).sort_index(ascending=False),
    "a dict": lambda past: {"A3": 1.0},
    "scikit-learn": shrunk,
    "only the library": of_a_model,
}
