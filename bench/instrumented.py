"""`ipca` and its bootstrap, against the `ipca` package and careful NumPy."""

import contextlib
import io

import numpy as np
import scipy.linalg

import jaxfactor as jf
from bench.timing import VERSUS, Timed, print_table, race, require, versus

SHAPE, K, TOL = (600, 3000, 36), 5, 1e-5
_OUR_DRAWS, _THEIR_DRAWS = 200, 4


def simulated():
    rng = np.random.default_rng(0)
    traits = rng.uniform(-0.5, 0.5, SHAPE)
    traits[:, :, 0] = 1
    weights = np.linalg.qr(rng.normal(size=(SHAPE[2], K)))[0]
    factors = rng.normal(0.2, 1, (SHAPE[0], K)) * np.linspace(6, 2, K)
    returns = (traits @ (factors @ weights.T)[:, :, None])[:, :, 0] + rng.normal(0, 10, SHAPE[:2])
    return np.where(rng.random(SHAPE[:2]) < 0.1, np.nan, returns), traits


def careful(returns, traits):
    """The same fit, with each period's loadings and each asset's residual variance."""
    periods, _, count = traits.shape
    grams, products = np.empty((periods, count, count)), np.empty((periods, count))
    for t, design in enumerate(traits):
        seen = ~np.isnan(returns[t] + design @ np.ones(count))
        design = design[seen]
        grams[t], products[t] = design.T @ design, returns[t, seen] @ design
    weights = np.linalg.eigh(products.T @ products)[1][:, -K:]
    while True:
        factors = np.linalg.solve(weights.T @ grams @ weights, (products @ weights)[:, :, None])
        squares = (factors * factors.mT).reshape(periods, -1)
        normal = (grams.reshape(periods, -1).T @ squares).reshape(count, count, K, K)
        normal = normal.transpose(0, 2, 1, 3).reshape(count * K, -1)
        cross = (products.T @ factors[:, :, 0]).ravel()
        last, weights = weights, scipy.linalg.solve(normal, cross, assume_a="pos").reshape(count, K)
        if np.abs(weights - last).max() < TOL:
            break
    loadings = traits @ weights
    np.nanvar(returns - (loadings @ factors)[:, :, 0], axis=0, ddof=1)
    return weights


def main():
    from ipca import InstrumentedPCA

    returns, traits = simulated()
    dates, assets = np.nonzero(~np.isnan(returns))
    long = traits[dates, assets], returns[dates, assets], np.column_stack([assets, dates])

    def package(intercept=False):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return InstrumentedPCA(K, intercept, iter_tol=TOL).fit(*long, quiet=True)

    ours = {"ours": lambda: jf.ipca(returns, traits, K).characteristic_weights}
    peers = {"ipca package": lambda: package().Gamma, "NumPy": lambda: careful(returns, traits)}
    timed = race(ours, peers)
    for name in peers:
        angles = scipy.linalg.subspace_angles(timed["ours"].result, timed[name].result)
        require(angles.max() < 10 * TOL, name)
    work = "600 x 3,000 x 36, k = 5"
    rows = [versus(work, name, timed["ours"], timed[name]) for name in peers]

    def draws():
        return jf.ipca_test(returns, traits, K, replications=_OUR_DRAWS, of="alpha", progress=False)

    mine, fitted = race({"ours": draws}, {})["ours"], package(intercept=True)
    statistic = np.sum(fitted.Gamma[:, -1] ** 2)
    require(np.allclose(mine.result.statistic, statistic, rtol=1e-3), "the alpha's statistic")

    def their_draws():
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return fitted.BS_Walpha(_THEIR_DRAWS)

    theirs = race({}, {"package": their_draws})["package"]
    mine = Timed(None, mine.seconds / _OUR_DRAWS, mine.first)
    theirs = Timed(None, theirs.seconds / _THEIR_DRAWS, theirs.first, theirs.threads)
    rows.append(versus("a draw of the alpha's test", "ipca package", mine, theirs))
    print_table("Instrumented PCA", VERSUS, rows)
