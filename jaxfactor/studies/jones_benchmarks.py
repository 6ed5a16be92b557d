"""How well extracted factors explain and price some portfolios (Jones 2001, sections 4.2 and 5)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

import jaxfactor as jf
from jaxfactor.kernels.model.screening import most_factors
from jaxfactor.tables.messages import spell

WHOLE = "whole"


def _samples(panel: pd.DataFrame, length: int, k: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """The panel, and then any two or more subperiods, each with its complete assets."""
    yield WHOLE, panel
    if len(panel) >= 2 * length:
        for first in range(0, len(panel) - length + 1, length):
            part = panel.iloc[first : first + length].dropna(how="all").dropna(axis=1)
            if k <= most_factors(part.shape):
                yield f"{spell(part.index[0])} to {spell(part.index[-1])}", part


def _joint_tests(benchmarks: pd.DataFrame, factors: pd.DataFrame) -> dict[str, Any]:
    grs, gmm = jf.grs_test(benchmarks, factors), jf.gmm_test(benchmarks, factors)
    tests = {"grs": grs.statistic, "grs_p_value": grs.p_value}
    return tests | {"gmm": gmm.statistic, "gmm_p_value": gmm.p_value}


def benchmark_tables(
    panel: pd.DataFrame,
    benchmarks: pd.DataFrame,
    counts: Sequence[int],
    estimators: Mapping[str, Callable[..., Any]],
    subperiod: int,
) -> dict[str, pd.DataFrame]:
    """Figures 3 to 9, and if there are benchmarks beside the panel's mean, Tables 4 and 5."""
    targets = benchmarks.copy()
    targets.insert(0, "equal_weighted", panel.mean(axis=1), allow_duplicates=True)
    explained, tests, alphas = [], [], []
    for sample, part in _samples(panel, subperiod, max(counts)):
        for k in counts:
            for name, estimator in estimators.items():
                factors, labels = (
                    estimator(part, k).factors,
                    {"sample": sample, "k": k, "estimator": name},
                )
                rows = targets.loc[part.index]
                rows = rows.loc[:, rows.count().to_numpy() > k + 2] if sample != WHOLE else rows
                for benchmark, series in rows.items():
                    r2 = jf.spanning_r2(series.to_numpy(), factors, adjusted=True).mean
                    explained.append(labels | {"benchmark": benchmark, "r2": r2})
                if (priced := rows.iloc[:, 1:]).shape[1]:
                    tests.append(labels | _joint_tests(priced, factors))
                    each = jf.alphas(priced, factors).to_frame()[["alpha", "se_ols", "se_white"]]
                    alphas += [labels | {"benchmark": x, **row} for x, row in each.iterrows()]
    table = pd.DataFrame(explained)
    is_whole = table["sample"] == WHOLE
    tables = {"benchmarks": table[is_whole].drop(columns="sample")}
    if not is_whole.all():
        tables["subperiods"] = table[~is_whole].reset_index(drop=True)
    return tables | (
        {"tests": pd.DataFrame(tests), "alphas": pd.DataFrame(alphas)} if tests else {}
    )
