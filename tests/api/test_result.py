import pickle

import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.api import result
from tests.support.reference import RETURNS


def test_a_pickle_round_trips_and_a_later_format_is_refused(monkeypatch):
    model = jf.pca(RETURNS, 2)
    assert model.__reduce__()[1][0] == 2
    restored = pickle.loads(pickle.dumps(model))
    assert type(restored) is jf.FactorModel
    pd.testing.assert_frame_equal(restored.loadings, model.loadings)
    with monkeypatch.context() as later:
        later.setattr(result, "PICKLE_FORMAT", 3)
        stored = pickle.dumps(model)
    with pytest.raises(ValueError, match="later jaxfactor"):
        pickle.loads(stored)
