"""`risk_model` against shrinkage estimators: out-of-sample volatility."""

import warnings

import jax
import numpy as np

import jaxfactor as jf
from bench import numpy_covariances, stocks
from bench.timing import print_table

PEERS = {
    "Ledoit-Wolf, linear": numpy_covariances.linear,
    "QIS on correlations": numpy_covariances.qis,
    "De Nard, Ledoit and Wolf": numpy_covariances.market_and_qis,
    "skfolio's denoising": numpy_covariances.denoised,
}
_RESAMPLES = 2000


@jax.jit
def least_variance(returns):
    return jf.minimum_variance_weights(jf.risk_model(returns, balanced=True))


def by_peer(estimate, past):
    weights = np.linalg.solve(estimate(past), np.ones(past.shape[1]))
    return weights / weights.sum()


def outcome(data):
    """Each rival's mean square in each holding period, and our two forecasts of it."""
    squares, forecasts = [], []
    for past, later, _ in stocks.windows(data):
        model = jf.risk_model(past)
        ours = jf.minimum_variance_weights(model)
        rivals = [ours, *(by_peer(estimate, past) for estimate in PEERS.values())]
        squares.append(later @ np.column_stack(rivals))
        # Constant columns get no weight, and let all the windows share a program.
        wide = np.pad(past, ((0, 0), (0, data.returns.shape[1] - len(ours))))
        honest = jf.holdout_volatility(least_variance, wide)
        forecasts.append((jf.portfolio_risk(model, ours).volatility, honest))
    mean = np.concatenate(squares).mean(axis=0)
    return np.array([np.mean((x - mean) ** 2, axis=0) for x in squares]), np.array(forecasts)


def column(data):
    """Yearly volatilities in percent, with errors from resampling the holding periods."""
    squares, forecasts = outcome(data)
    drawn = np.random.default_rng(0).integers(0, len(squares), (_RESAMPLES, len(squares)))
    volatility, resampled = (
        100 * np.sqrt(data.year * x.mean(axis=-2)) for x in (squares, squares[drawn])
    )
    errors = (resampled - resampled[:, :1]).std(axis=0)
    cells = [
        f"{x:.2f} ({x - volatility[0]:+.2f} ± {e:.2f})"
        for x, e in zip(volatility, errors, strict=True)
    ]
    biases = np.sqrt(np.mean(squares[:, :1] / forecasts**2, axis=0))
    return [f"{volatility[0]:.2f}", *cells[1:], *(f"{bias:.2f}" for bias in biases)]


def main():
    warnings.simplefilter("ignore")
    if stocks.FOLDER.exists():
        panels = stocks.panels()
        names = ["`risk_model`", *PEERS, "realised over the model's", "over `holdout_volatility`"]
        rows = zip(names, *map(column, panels.values()), strict=True)
        print_table("Minimum variance out of sample", ["", *panels], rows)
