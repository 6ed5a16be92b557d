"""Onatski's Table 1."""

from functools import partial

import numpy as np

import jaxfactor as jf
from bench.timing import VERSUS, print_table, race, require, versus
from jaxfactor.studies.onatski import designs_of

METHODS = ("pc1", "ic1", "bic3", "ed")
REPLICATIONS = 200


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
    for _, n, t, _, _, r, _, most in designs_of("table1"):
        found = []
        for _ in range(replications):
            x = rng.standard_normal((t, r)) @ rng.standard_normal((r, n))
            found.append(counts(x + np.sqrt(r) * rng.standard_normal((t, n)), most))
        means[n, t, r] = dict(zip(METHODS, np.mean(found, axis=0), strict=True))
    return means


def six_tables():
    """Scaled to the sizes of `--full`, where MED has a twentieth of the replications."""
    tables, rows = partial(jf.studies.onatski, parts=[f"table{i}" for i in range(1, 6)]), []
    for methods, timed, full in (((*METHODS, "me"), 24, 1000), (("med",), 2, 50)):
        work = partial(tables, methods=methods, replications=timed, med_replications=timed)
        own = race({"": work}, {})[""]
        minutes = own.seconds * full / timed / 60, (own.first - own.seconds) / 60
        rows.append([", ".join(methods), f"{full:,}", *(f"{part:.1f} min" for part in minutes)])
    print_table("All six tables", ["methods", "replications", "time", "compiling"], rows)


def main():
    ours = partial(jf.studies.onatski, parts="table1", methods=METHODS, replications=REPLICATIONS)
    timed = race(
        {"ours": ours}, {"loop": partial(loop, REPLICATIONS)}, probes={"loop": partial(loop, 2)}
    )
    for row in timed["ours"].result.itertuples():
        expected = timed["loop"].result[row.assets, row.periods, row.r][row.method]
        require(abs(row.mean - expected) < 0.5 + 6 * row.mean_se, str(row))
    work = f"Table 1's PC, IC, BIC and ED, {REPLICATIONS} replications"
    print_table("Counting factors", VERSUS, [versus(work, "NumPy loop", *timed.values())])

    six_tables()
