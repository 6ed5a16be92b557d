import jax
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.kernels.windows.active_assets import ActiveAssets
from tests.data import close, simulated

quiet = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@pytest.mark.slow
@quiet
def test_assets_that_are_not_alive_are_left_out_of_the_work(monkeypatch):
    x, date = simulated(100, 600) / 100, np.arange(100)[:, None]
    x[np.abs(date - np.linspace(-10, 110, 600)) > 12] = np.nan
    calls = [(jf.rolling, {"k": 2}), (jf.backtest, {"k": 1})]
    calls.append((jf.backtest, {"k": 1, "rule": "minimum_variance"}))
    widths, narrowed = [], ActiveAssets.narrowed
    monkeypatch.setattr(
        ActiveAssets,
        "narrowed",
        lambda self, *given: widths.append(self.width) or narrowed(self, *given),
    )
    narrow = [function(jf.apc, x, 12, **options) for function, options in calls]
    assert 0 < max(widths) <= 400
    monkeypatch.setattr("jaxfactor.kernels.windows.drive.may_leave_out", lambda *_: False)
    whole = [function(jf.apc, x, 12, **options) for function, options in calls]
    for mine, expected in zip(jax.tree.leaves(narrow), jax.tree.leaves(whole), strict=True):
        close(mine, expected, 1e-8)
