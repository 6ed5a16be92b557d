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


def main():
    warnings.simplefilter("ignore")
    if stocks.FOLDER.exists():
        panels = stocks.panels() | stocks.other_panels()
        # One stale price rules the weekly panel's first window, and the peer buys it.
        weekly = panels["weekly"]
        panels["weekly"] = weekly._replace(returns=weekly.returns[weekly.hold :])
        rows = zip(_ROWS, *map(column, panels.values()), strict=True)
        print_table("Risk out of sample", ["", *panels], rows)
