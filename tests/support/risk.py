import numpy as np
import pandas as pd

from tests.data import labelled

RNG = np.random.default_rng(0)


FACTORS = labelled(RNG.normal(0.3, 2, (120, 2)), "F")


RETURNS = labelled(FACTORS.to_numpy() @ RNG.normal(1, 0.5, (2, 15)) + RNG.normal(size=(120, 15)))


WEIGHTS = pd.Series(RNG.normal(0.1, 0.1, 15), RETURNS.columns)


def dense(model):
    return model.loadings @ model.factor_covariance @ model.loadings.T + np.diag(
        model.residual_variance
    )
