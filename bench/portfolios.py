"""`risk_model` against shrinkage estimators: out-of-sample volatility, and time."""

import warnings

import numpy as np

import jaxfactor as jf
from bench import numpy_covariances, stocks
from bench.panels import panel
from bench.timing import VERSUS, print_table, race, versus

PEERS = {
    "Ledoit-Wolf, linear": numpy_covariances.linear,
    "QIS on correlations": numpy_covariances.qis,
    "De Nard, Ledoit and Wolf": numpy_covariances.market_and_qis,
    "skfolio's denoising": numpy_covariances.denoised,
}
_DUPLICATE = 0.95
_RESAMPLES = 2000
_PEERS_SECONDS = 20  # No larger size is tried once the peer takes this long.


def least_variance(returns):
    return jf.minimum_variance_weights(jf.risk_model(returns, balanced=True))


def windows(data):
    """The stocks complete in each window, less near-duplicates. A later gap earns nothing."""
    values = data.returns.to_numpy()
    for end in range(data.window, len(values), data.hold):
        past, later = values[end - data.window : end], values[end : end + data.hold]
        kept = np.flatnonzero(past.std(axis=0) > 0)
        kept = kept[~np.triu(np.corrcoef(past[:, kept].T) > _DUPLICATE, 1).any(axis=0)]
        yield past[:, kept], np.nan_to_num(later[:, kept])


def by_peer(estimate, past):
    weights = np.linalg.solve(estimate(past), np.ones(past.shape[1]))
    return weights / weights.sum()


def outcome(data):
    """Each rival's mean square in each holding period, and our two forecasts of it."""
    squares, forecasts = [], []
    for past, later in windows(data):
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


def long_only_row():
    from skfolio.moments import LedoitWolf
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    def peer():
        prior = EmpiricalPrior(covariance_estimator=LedoitWolf())
        return MeanRisk(prior_estimator=prior).fit(x).weights_

    def ours():
        return jf.minimum_variance_weights(jf.risk_model(x), lower=0)

    for assets in (1000, 2000, 5000):
        x = panel(252, assets) / 100
        timed = race({"ours": ours}, {"peer": peer})
        yield versus(f"252 x {assets:,}", "skfolio", *timed.values())
        if timed["peer"].seconds > _PEERS_SECONDS:
            return


def main():
    warnings.simplefilter("ignore")
    if stocks.FOLDER.exists():
        panels = stocks.panels()
        names = ["`risk_model`", *PEERS, "realised over the model's", "over `holdout_volatility`"]
        rows = zip(names, *map(column, panels.values()), strict=True)
        print_table("Minimum variance out of sample", ["", *panels], rows)
    print_table("A model and its long-only weights", VERSUS, long_only_row())
