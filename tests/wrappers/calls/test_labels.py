import pandas as pd

import jaxfactor as jf
from tests.data import simulated


def test_naming_one_fields_axis_leaves_the_others_and_the_input_alone():
    returns = pd.DataFrame(simulated())
    model = jf.pca(returns, 2)
    model.loadings.columns.name, model.loadings.index.name = "factor", "asset"
    others = model.factors.columns, model.residual_variance.index, returns.columns
    assert [labels.name for labels in others] == [None] * 3
