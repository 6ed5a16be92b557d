import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.cli import halves
from tests.data import labelled, simulated


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize("in_float32", [False, True])
def test_the_table_is_that_of_split_half(monkeypatch, in_float32):
    frame = labelled(simulated(30, 13, noise=0.5)).assign(A1=np.nan)
    frame.iloc[:5, 3] = np.nan
    plain = jf.split_half(frame, 1, ["apc", "mlfa"], splits=3, tol=1e-4).set_index("estimator")
    monkeypatch.setattr(halves, "split_half", None)  # The CPU's own layout must be the one to run.
    table = halves.compare_on_halves(frame, 1, ["apc", "mlfa"], 3, in_float32)
    np.testing.assert_allclose(table, plain[table.columns], atol=1e-5 if in_float32 else 1e-8)


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda x: x, True),
        (lambda x: x[:60], False),
        (lambda x: x + 100, False),
        (lambda x: x.assign(A0=x["A0"] * 1e4), False),
        (lambda x: x * 1e-20, False),
    ],
)
def test_float32_is_kept_from_panels_whose_factors_it_could_lose(spoil, expected):
    frame = spoil(labelled(simulated(500, 12, noise=0.5)))
    eigenvalues = pd.Series(np.linalg.eigvalsh(frame.cov())[::-1])
    assert halves.suits_float32(frame, 2, eigenvalues) == expected
