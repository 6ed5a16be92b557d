"""Onatski's Table 1."""

import time
from functools import partial

import numpy as np

import jaxfactor as jf
from bench.timing import VERSUS, print_table, race, require, versus
from jaxfactor.studies.counting import cells_of

METHODS = ("pc1", "ic1", "bic3", "ed")


def edge_distribution(values, most):
    count = most
    for _ in range(5):
        x = np.arange(count, count + 5) ** (2 / 3)
        x -= x.mean()
        wide = np.flatnonzero(
            values[:most] - values[1 : most + 1] >= 2 * abs(x @ values[count : count + 5] / (x @ x))
        )
        previous, count = count, wide[-1] + 1 if len(wide) else 0
        if count == previous:
            break
    return count


def counts(x, most):
    t, n = x.shape
    values = np.linalg.eigvalsh(x @ x.T if t < n else x.T @ x)[::-1] / t
    fit, k, rate = (
        values[::-1].cumsum()[::-1][: most + 1] / n,
        np.arange(most + 1),
        (n + t) / (n * t),
    )
    criteria = (
        fit - k * fit[-1] * rate * np.log(rate),
        np.log(fit) - k * rate * np.log(rate),
        fit + k * fit[-1] * (n + t - k) * np.log(n * t) / (n * t),
    )
    return [*map(np.argmin, criteria), edge_distribution(values, most)]


def loop(replications):
    rng, means = np.random.default_rng(0), {}
    for _, n, t, _, _, r, _, most in cells_of("table1"):
        found = []
        for _ in range(replications):
            x = rng.standard_normal((t, r)) @ rng.standard_normal((r, n))
            found.append(counts(x + np.sqrt(r) * rng.standard_normal((t, n)), most))
        means[n, t, r] = dict(zip(METHODS, np.mean(found, axis=0), strict=True))
    return means


def main():
    ours = partial(jf.studies.onatski, parts="table1", methods=METHODS, replications=24)
    timed = race({"ours": ours}, {"loop": partial(loop, 24)})
    for row in timed["ours"].result.itertuples():
        expected = timed["loop"].result[row.assets, row.periods, row.r][row.method]
        require(abs(row.mean - expected) < 0.5 + 6 * row.mean_se, str(row))
    work = "Table 1's PC, IC, BIC and ED, 24 replications"
    print_table("Counting factors", VERSUS, [versus(work, "NumPy loop", *timed.values(), 3)])

    tables = partial(
        jf.studies.onatski, parts=[f"table{i}" for i in range(1, 6)], methods=(*METHODS, "me")
    )
    tables(replications=1)
    start = time.perf_counter()
    tables(replications=4)
    minutes = (time.perf_counter() - start) * 250 / 60
    print(f"\nAll six tables without MED, scaled from 4 to 1,000 replications: {minutes:.0f} min.")
