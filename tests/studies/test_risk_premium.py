import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, deciles


@pytest.mark.slow
def test_tables_4_5_and_c1():
    returns = deciles()
    pairs = [(name, name[:-1]) for name in returns if name.endswith("_10")]
    tables = jf.studies.rp_pca(returns, k=[5], gammas=[10], pairs=pairs)
    ahead = tables["table4"].set_index("factors").filter(like="look_ahead")
    np.testing.assert_allclose(
        ahead.loc[["1 2 5", "3 4"]], [[0.49, 0.18, 0.1812], [-0.06, 0.52, 0.5576]], atol=0.006
    )
    first = tables["tableC1"].iloc[0]
    assert first["anomaly"] == "indrrevlv"
    np.testing.assert_allclose(
        first[["mean", "std", "sharpe"]].astype(float), [1.28, 3.05, 0.42], atol=0.03
    )
    np.testing.assert_allclose(tables["table5"]["sharpe"][:2], [0.24, 0.16], atol=0.02)
    squares = tables["figure7"].query("model == 'rp_pca' and sample == 'out'")["rms_alpha"] ** 2
    close(squares.mean() ** 0.5, tables["table2"].set_index("model").loc["rp_pca", "rms_alpha_out"])
