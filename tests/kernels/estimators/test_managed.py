import jax
import numpy as np

from jaxfactor.kernels.estimators import managed
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path


def test_sums_in_blocks_of_assets_are_the_whole_sums(monkeypatch):
    rng, sizes = np.random.default_rng(0), []
    table, returns = rng.normal(size=(3, 7001, 10)), rng.normal(size=(3, 7001))
    table[:, ::7, 2] = returns[:, ::11] = np.nan
    block_sums = managed._block_sums
    monkeypatch.setattr(
        managed, "_block_sums", lambda *x: sizes.append(len(x[0])) or block_sums(*x)
    )
    with jax.enable_x64(), on_path(ExecutionPath.CPU):
        sums, counts = managed.period_sums(returns, table)
    assert sizes == [2334, 2334, 2333]
    columns = np.concatenate([table, returns[:, :, None]], axis=2)
    columns = columns[:, ~np.isnan(columns[0]).any(axis=1)]
    np.testing.assert_allclose(sums, columns.mT @ columns, rtol=1e-10)
    assert (counts == columns.shape[1]).all()
