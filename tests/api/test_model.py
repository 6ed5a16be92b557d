import pickle

import jax

import jaxfactor as jf
from tests.data import close
from tests.support.models import FRAME


def test_text_pickling_and_pytree():
    model = jf.apc(FRAME, 2)
    assert repr(model) == "FactorModel('apc', periods=30, assets=256, k=2, status=OK)"
    assert f"{model.r_squared.mean():.3f}" in model.summary()
    close(pickle.loads(pickle.dumps(model)).factors, model.factors)
    doubled = jax.tree.map(lambda leaf: 2 * leaf, model)
    assert isinstance(doubled, jf.FactorModel)
    close(doubled.loadings, 2 * model.loadings)
