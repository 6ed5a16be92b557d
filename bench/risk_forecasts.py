"""Whether stated risks come true, and long-only minimum variance against a peer."""

import warnings

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

import jaxfactor as jf
from bench import stocks
from bench.numpy_covariances import changing_qis
from bench.timing import print_table

_LEVEL = 0.99
_ROWS = [
    "Bias of equal weights",
    "Their 99% value at risk is exceeded, %: normal",
    "The same by filtered historical simulation",
    "Periods",
    "Long-only minimum variance: volatility over the peer's",
    "Its turnover over the peer's",
]
_BACKTEST_ROWS = [
    f"{kind}: {figure}"
    for kind in ("Unconstrained", "Long-only")
    for figure in ("bias (by the model alone)", "99% value at risk is exceeded, %")
]


def long_only(covariance):
    root = np.linalg.cholesky(covariance / np.diag(covariance).mean())
    weights = nnls(root.T, solve_triangular(root, np.ones(len(root)), lower=True), maxiter=10**5)[0]
    return weights / weights.sum()


def column(data):
    equal, earned, holdings = [], [], []
    for past, later, kept in stocks.windows(data):
        model, even = jf.risk_model(past), np.full(len(kept), 1 / len(kept))
        normal = jf.portfolio_risk(model, even, level=_LEVEL)
        simulated = jf.portfolio_risk(model, even, level=_LEVEL, history=past)
        stated = normal.volatility, normal.value_at_risk, simulated.value_at_risk
        equal.append((later @ even)[:, None] / stated)
        pair = [jf.minimum_variance_weights(model, lower=0), long_only(changing_qis(past))]
        earned.append(later @ np.transpose(pair))
        holdings.append(np.zeros((2, data.returns.shape[1])))
        holdings[-1][:, kept] = pair
    equal = np.concatenate(equal)
    volatility = np.concatenate(earned).std(axis=0)
    turnover = np.abs(np.diff(holdings, axis=0)).sum(axis=(0, 2))
    return [
        f"{equal[:, 0].std(ddof=1):.2f}",
        *(f"{100 * np.mean(equal[:, j] < -1):.1f}" for j in (1, 2)),
        f"{len(equal):,}",
        *(f"{ours / peers:.3f}" for ours, peers in (volatility, turnover)),
    ]


def backtested(data):
    """Minimum variance on the raw panel: its bias by the model and as stated, and exceedances."""
    cells = []
    for bounds in ({}, {"lower": 0}):
        terms = {"rule": "minimum_variance", "hold": data.hold, "level": _LEVEL} | bounds
        held = jf.backtest(jf.risk_model, data.returns, data.window, **terms)
        modelled = held.model_volatility.reindex(held.returns.index).ffill()
        biases = f"{held.bias:.2f} ({(held.gross_returns / modelled).std():.2f})"
        cells += [biases, f"{100 * held.exceedance_rate:.1f}"]
    return cells


def ftse_bias(expanding):
    """The model's own, before any track record, and then a backtest's."""
    returns = stocks.ftse()
    terms = {"rule": "optimal", "benchmark": np.full(64, 1 / 64), "hold": 21}
    held = jf.backtest(jf.risk_model, returns, 252, expanding=expanding, **terms)
    modelled = held.model_volatility.reindex(held.returns.index).ffill()
    return f"{(held.gross_returns / modelled).std():.2f}", f"{held.bias:.2f}"


def small_sets(data, count=40):
    """Minimum variance over the peer's on random sets of 30 to 100: unconstrained and long-only."""
    rng, ratios = np.random.default_rng(0), []
    for _ in range(count):
        chosen, earned = data.returns.sample(rng.integers(30, 101), axis=1, random_state=rng), []
        for past, later, _ in stocks.windows(data._replace(returns=chosen)):
            model, peer = jf.risk_model(past), changing_qis(past)
            ours = model.loadings @ model.loadings.T + np.diag(model.residual_variance)
            free = np.linalg.solve([ours, peer], np.ones(len(peer)))
            weights = [*free / free.sum(axis=1, keepdims=True), long_only(ours), long_only(peer)]
            earned.append(later @ np.transpose(weights))
        volatility = np.concatenate(earned).std(axis=0)
        ratios.append(volatility[::2] / volatility[1::2])
    errors = np.std(ratios, axis=0) / count**0.5
    return [f"{x:.3f} ± {e:.3f}" for x, e in zip(np.mean(ratios, axis=0), errors, strict=True)]


def main():
    warnings.simplefilter("ignore")
    if not stocks.FOLDER.exists():
        return
    panels = stocks.panels() | stocks.other_panels()
    rows = zip(_BACKTEST_ROWS, *map(backtested, panels.values()), strict=True)
    print_table("Minimum variance in `backtest`", ["", *panels], rows)
    rows = [[name, *ftse_bias(name == "expanding")] for name in ("252 days", "expanding")]
    print_table("Bias of equal weights on the FTSE", ["windows", "model", "backtest"], rows)
    rows = [["Nikkei", *small_sets(panels["Nikkei"])]]
    print_table("Small sets over the peer", ["", "unconstrained", "long-only"], rows)
    # One stale price rules the weekly panel's first window, and the peer buys it.
    weekly = panels["weekly"]
    panels["weekly"] = weekly._replace(returns=weekly.returns[weekly.hold :])
    rows = zip(_ROWS, *map(column, panels.values()), strict=True)
    print_table("Risk out of sample", ["", *panels], rows)
