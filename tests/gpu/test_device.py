"""The device's own results against NumPy: `pytest -m gpu`. Without a GPU, the sizes are small."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from bench import numpy_windows
from jaxfactor.experiments import chunks
from jaxfactor.kernels.windows import drive
from tests import transcriptions as plain
from tests.data import ESTIMATORS, central_difference, close, labelled, simulated
from tests.support import instrumented
from tests.support.plans import failing_above

pytestmark = pytest.mark.gpu

DEVICE = jax.devices()[0]
ON_CPU = DEVICE.platform == "cpu"
# cuSOLVER has one method for up to 32 rows, and another for more. The short windows take the first.
PERIODS, ASSETS, LANES, SHORT = (36, 256, 3, 24) if ON_CPU else (60, 500, 40, 24)


def panel(seed=0, gaps=False, periods=PERIODS):
    return simulated(periods, ASSETS, gaps, seed, k=3)


def distance(name, factors, x):
    expected = plain.factors_of(name, x)
    if name == "mlfa":
        factors, expected = factors - factors.mean(axis=0), expected - expected.mean(axis=0)
    return plain.distance(factors, expected)


@pytest.mark.parametrize("name", ["hfa_x", "mlfa", "apc_em", "hfa", "rp_pca"])
def test_a_gradient_against_differences_of_numpy(name):
    x, direction, target = panel(gaps=name == "apc_em"), panel(1), panel(2)[:, 0]

    def explained(xp, factors):
        basis = xp.linalg.qr(factors - factors.mean(axis=0, keepdims=True))[0]
        return xp.sum((target @ basis) ** 2)

    def ours(x):
        return explained(jnp, getattr(jf, name)(x, 3, balanced=name != "apc_em").factors)

    slope = np.vdot(jax.jit(jax.grad(ours))(x), direction)
    numpy = lambda x: explained(np, plain.factors_of(name, x))  # noqa: E731
    close(slope, central_difference(numpy, x, direction, 1e-4), 1e-4)


def test_a_backtest_and_its_gradient():
    x = panel(periods=PERIODS + 12)

    def sharpe(gamma):
        earned = numpy_windows.backtest(x, PERIODS, 3, [gamma])[0]
        return earned.mean() / earned.std(ddof=1)

    def ours(gamma):
        return jf.backtest(
            jf.rp_pca, jnp.asarray(x), PERIODS, k=3, gamma=gamma, balanced=True
        ).sharpe

    value, slope = jax.jit(jax.value_and_grad(ours))(10.0)
    close(value, sharpe(10.0))
    close(slope, central_difference(sharpe, 10.0, 1.0, 1e-3), 1e-5)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_batch_with_gaps_and_a_lane_of_nan(name):
    x = np.stack([panel(seed, gaps=True) for seed in range(LANES)])
    x[1] = np.nan
    models = jax.jit(jax.vmap(partial(getattr(jf, name), k=3)))(x)
    assert models.factors.devices() == {DEVICE}
    assert models.converged.tolist() == [lane != 1 for lane in range(LANES)]
    assert np.isnan(models.factors[1]).all()
    for lane in (0, 2, -1):
        assert distance(name, np.asarray(models.factors)[lane], x[lane]) < 1e-6


@pytest.mark.parametrize("name", ESTIMATORS)
def test_one_table_in_float32(name):
    """A product in TensorFloat-32 would leave errors near 1e-3."""
    x = panel()
    model = getattr(jf, name)(labelled(x.astype(np.float32)), 3)
    assert model.factors.to_numpy().dtype == np.float32
    assert distance(name, model.factors.to_numpy(), x) < 1e-4


@pytest.mark.parametrize(
    ("name", "window", "kind", "memory"),
    [("hfa", PERIODS, jnp.asarray, None), ("apc", SHORT, np.asarray, 96 * 4 * SHORT * ASSETS)],
    ids=["on the device", "from the host, in segments"],
)
def test_rolling_windows(name, window, kind, memory):
    x = panel(gaps=True, periods=window + 10)
    with jf.execution("accelerator", memory):
        models = jf.rolling(getattr(jf, name), kind(x), window, k=3)
    assert isinstance(models.factors, type(kind(x)))
    factors = np.asarray(models.factors)
    for first in range(11):
        assert distance(name, factors[first], x[first : first + window]) < 1e-6
    assert (np.sum(factors[1:, :-1] * factors[:-1, 1:], axis=1) > 0).all()


def test_ipca():
    x, traits = instrumented.X, instrumented.TRAITS
    weights, factors = plain.ipca(x, traits, 2, np.zeros((len(x), 0)))
    close(
        jf.ipca(x, traits, 2).fitted(), np.einsum("tnl,lk,tk->tn", traits, weights, factors), 1e-7
    )


def test_observed_factors_and_exposures():
    def slopes(design, columns):
        return [np.linalg.lstsq(design[~np.isnan(y)], y[~np.isnan(y)])[0] for y in columns]

    x, factors, exposures = panel(gaps=True), panel(1)[:, :3], panel(2)[:3].T
    design = np.column_stack([factors, np.ones(PERIODS)])
    close(jf.time_series_model(x, factors).loadings, np.array(slopes(design, x.T))[:, :3])
    close(jf.cross_section_model(x, exposures, weights="ols").factors, slopes(exposures, x))


def test_a_risk_model_and_its_long_only_weights():
    """The model must be the CPU's, and the weights must meet the conditions of an optimum."""
    x = panel()
    x[:10, :20] = np.nan
    model = jf.risk_model(x)
    dense = jf.covariance(model).dense()
    with jax.default_device(jax.devices("cpu")[0]), jf.execution("cpu"):
        close(dense, jf.covariance(jf.risk_model(x)).dense(), 1e-7)
    weights = jf.optimal_weights(model, lower=0)
    marginal = dense @ weights / (weights @ dense @ weights)
    assert 0 < np.count_nonzero(weights) < ASSETS
    close([weights.sum(), 1 + weights.min(), marginal.min(), *marginal[weights > 0]], 1, 1e-7)


def experiment(key):
    x = jf.simulate.large_n(key, ASSETS, PERIODS, case=4).returns
    return x, jf.apc(x, 3, balanced=True).factors


def test_a_resumed_checkpoint(tmp_path, monkeypatch):
    study = partial(jf.monte_carlo, experiment, 0, 40, chunk_size=8, checkpoint=tmp_path / "saved")
    starts = []

    def interrupted_once(program, key, start, stop, plan):
        starts.append(start)
        for rows in chunks.run_chunks(program, key, start, stop, plan):
            yield rows
            if len(starts) == 1:
                raise KeyboardInterrupt

    monkeypatch.setattr("jaxfactor.experiments.drive.run_chunks", interrupted_once)
    with jax.default_device(DEVICE):
        with pytest.raises(KeyboardInterrupt):
            study()
        panels, factors = study()
    assert starts[-1] == 8
    with jax.default_device(jax.devices("cpu")[0]):
        for i in range(40):
            key = jax.random.fold_in(jax.random.key(0), i)
            # The shocks are drawn in float32, whose last bit may differ between devices.
            close(panels[i], jf.simulate.large_n(key, ASSETS, PERIODS, case=4).returns, 1e-5)
            assert distance("apc", factors[i], panels[i]) < 1e-8


@pytest.fixture
def crowded():
    """A GPU with under 0.9 GiB left. A CPU has no limit that is safe to reach."""
    stats = DEVICE.memory_stats()
    blocks = 0 if ON_CPU else (stats["bytes_limit"] - stats["bytes_in_use"]) // 2**27 - 6
    ballast = [jnp.ones(2**27, jnp.uint8).block_until_ready() for _ in range(blocks)]
    yield
    for block in ballast:
        block.delete()


def test_replications_that_run_out_of_memory(crowded, monkeypatch):
    """On a GPU, sorting 128 of these takes 1.1 GiB. Each failure there waits ten seconds."""
    cells, widths = 2**6 if ON_CPU else 3 * 2**18, []
    most = 64 if ON_CPU else np.inf
    counted = failing_above(most, chunks._compute, lambda arguments: arguments[1].lanes, widths)
    monkeypatch.setattr(chunks, "_compute", counted)

    def middle(key):
        shift = jax.random.uniform(key)
        return shift, jnp.sort(shift - jnp.arange(cells, dtype=float))[cells // 2]

    with jax.default_device(DEVICE):
        shifts, found = jf.monte_carlo(middle, 0, 128, memory=2**36)
    assert widths[0] == 128 > widths[-1]
    assert len(set(shifts)) == 128
    close(found, shifts - (cells // 2 - 1), 1e-15)


def test_windows_that_run_out_of_memory(crowded, monkeypatch):
    """On a GPU, these windows take 1.3 GiB side by side, so that half of them fit."""
    windows, assets = (16, ASSETS) if ON_CPU else (128, 24_000)
    x, sizes = simulated(SHORT + windows - 1, assets, k=3), []
    most = 8 if ON_CPU else np.inf
    monkeypatch.setattr(drive, "_round", failing_above(most, drive._round, lambda a: a[1], sizes))
    with jax.default_device(DEVICE), jf.execution("accelerator", 2**36):
        factors = jf.rolling(jf.apc, x, SHORT, k=3, fields=["factors"]).factors
    assert sizes[0] == windows > sizes[-1]
    for first in range(0, windows, 5):
        assert distance("apc", factors[first], x[first : first + SHORT]) < 1e-8
