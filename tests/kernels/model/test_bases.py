import numpy as np
import pytest
import scipy.linalg

import jaxfactor as jf
from tests.data import close
from tests.support.models import FRAME


@pytest.mark.parametrize("to", ["factors", "variance", "weights", "loadings"])
def test_rescaling_keeps_the_fit(model, to):
    scaled = model.rescale(to)
    columns = getattr(scaled, {"weights": "factor_weights"}.get(to, to), None)
    close(scaled.factor_covariance if columns is None else columns.T @ columns, np.eye(2))
    close(scaled.fitted(), model.fitted())
    close(FRAME @ scaled.factor_weights, scaled.factors)


def test_procrustes_matches_scipy(model):
    target = jf.pca(FRAME, 2).varimax().loadings
    rotation = scipy.linalg.orthogonal_procrustes(model.loadings, target)[0]
    close(model.procrustes(target).loadings, model.loadings @ rotation)
