import numpy as np
import pytest

from jaxfactor.studies import look_ahead
from tests.data import deciles


@pytest.mark.slow
def test_figure_5_as_the_paper_reads_it():
    table = look_ahead.tangency_on_other_folds(deciles(), [-1, 10], 10)
    sharpes = table.query("k in (5, 10)")["sharpe"]
    np.testing.assert_allclose(sharpes, [0.346, 0.483, 0.502, 0.584], atol=0.002)
