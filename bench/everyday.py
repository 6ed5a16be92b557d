"""Small, daily, tall and wide panels, and a user's own experiment, from and to NumPy arrays."""

from functools import partial

import numpy as np

import jaxfactor as jf
from bench import numpy_fits
from bench.panels import draw, panel
from bench.timing import VERSUS, print_table, race, require, versus

FITS = [
    ("small", 120, 25, ("pca",)),
    ("small", 60, 200, ("apc", "hfa", "mlfa")),
    ("daily", 252, 500, ("pca", "hfa", "mlfa")),
    ("tall", 1260, 500, ("pca", "hfa")),
]
WINDOWS = [
    ("small", 600, 200, 60, 1, ("apc", "hfa")),
    ("daily", 2520, 500, 252, 21, ("pca", "hfa")),
]
REPLICATIONS = 500


def fit_row(kind, name, x):
    peer = partial(getattr(numpy_fits, name), x, 3)
    ours, theirs = race({"ours": partial(getattr(jf, name), x, 3)}, {"NumPy": peer}).values()
    require(np.allclose(ours.result.residual_variance, theirs.result["residual_variance"]), name)
    return versus(f"`{name}`, {kind}: {len(x):,} x {x.shape[1]:,}", "NumPy", ours, theirs)


def rolling_row(kind, name, x, window, step):
    def loop(rows):
        firsts = range(0, len(rows) - window + 1, step)
        fits = (getattr(numpy_fits, name)(rows[i : i + window], 3) for i in firsts)
        return np.array([fit["residual_variance"] for fit in fits])

    ours, theirs = race(
        {"ours": partial(jf.rolling, getattr(jf, name), x, window, k=3, step=step)},
        {"loop": partial(loop, x)},
        probes={"loop": partial(loop, x[: window + step])},
    ).values()
    # The likelihood of a narrow window can have two peaks, and each side may climb its own.
    agree = np.isclose(ours.result.residual_variance, theirs.result).all(axis=1)
    require(agree.mean() > 0.99, f"rolling {name}")
    work = f"rolling `{name}`, {kind}: {len(x):,} x {x.shape[1]:,}, window {window}, step {step}"
    return versus(work, "NumPy loop", ours, theirs)


def experiment_row(name):
    """Draw 60 periods of 500 assets, fit them, and regress the true factors on the fitted ones."""

    def experiment(key):
        truth = jf.simulate.large_n(key, 500, case=4)
        fitted = getattr(jf, name)(truth.returns, 3, balanced=True)
        return jf.spanning_r2(truth.factors, fitted.factors).mean

    def loop(count):
        rng, scores = np.random.default_rng(0), []
        for x, factors in (draw(rng, 60, 500) for _ in range(count)):
            design = np.column_stack([np.ones(60), getattr(numpy_fits, name)(x, 3)["factors"]])
            scores.append(1 - np.mean(np.linalg.lstsq(design, factors)[1] / factors.var(0)) / 60)
        return np.mean(scores)

    ours, theirs = race(
        {"ours": partial(jf.monte_carlo, experiment, 0, REPLICATIONS, reduce="mean")},
        {"loop": partial(loop, REPLICATIONS)},
        probes={"loop": partial(loop, 5)},
    ).values()
    require(abs(ours.result.mean - theirs.result) < 6 * ours.result.se, f"mean R² of {name}")
    work = f"an experiment on `{name}`, {REPLICATIONS} replications of 60 x 500"
    return versus(work, "NumPy loop", ours, theirs)


def main():
    rows = [fit_row(kind, name, panel(*shape)) for kind, *shape, names in FITS for name in names]
    rows += [
        rolling_row(kind, name, panel(periods, assets), window, step)
        for kind, periods, assets, window, step, names in WINDOWS
        for name in names
    ]
    print_table("Everyday jobs, k = 3", VERSUS, [*rows, *map(experiment_row, ("apc", "hfa"))])
