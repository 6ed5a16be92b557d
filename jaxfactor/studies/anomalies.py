"""Lettau and Pelger's (2020) tables and figures by anomaly, and by category of anomalies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.tables.matching import spelled_like

# The paper's Table 5, in the names of Haddad, Kozak and Santosh's files.
CATEGORIES = {
    name: category
    for category, names in {
        "reversal": "lrrev strev indmomrev indrrev indrrevlv",
        "value interaction": "valmom valmomprof valprof",
        "momentum": "mom mom12 indmom momrev",
        "value": "value valuem divp ep cfp sp",
        "investment": "inv invcap igrowth growth noa",
        "other": "size price accruals ciss gmargins lev season sgrowth",
        "profitability": "prof roaa roea",
        "trading frictions": "ivol shvol aturnover",
    }.items()
    for name in names.split()
}


def _name(long: Any, short: Any) -> str:
    """The stem of "size_10" and "size_1", or else both names."""
    stems = {str(leg).rpartition("_")[0] for leg in (long, short)}
    return stems.pop() if len(stems) == 1 and "" not in stems else f"{long} - {short}"


def by_anomaly(
    returns: pd.DataFrame,
    pairs: Sequence[tuple[Any, Any]],
    categories: Mapping[str, str] | None,
    assets: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """Tables C.1 and 5, and Figures 7 to 9. `assets` has a row for each model and asset."""
    rows = []
    for pair in pairs:
        long, short = spelled_like(pd.Index(pair, dtype=object), returns.columns)
        spread = returns[long] - returns[short]
        rows.append(
            {"anomaly": _name(long, short), "long": long, "short": short}
            | {"mean": spread.mean(), "std": spread.std(), "sharpe": spread.mean() / spread.std()}
            | {"mean_short": returns[short].mean(), "mean_long": returns[long].mean()}
        )
    spreads = pd.DataFrame(rows).sort_values("sharpe", ascending=False, ignore_index=True)
    legs = spreads.melt("anomaly", ["short", "long"], "side", "asset").merge(assets, on="asset")
    # To a length of one, since a discount factor's scale depends on the units.
    lengths = assets.groupby("model")["sdf_weight"].agg(lambda x: np.sqrt((x**2).sum()))
    legs["sdf_weight"] /= legs["model"].map(lengths)
    weights = legs.pivot(index="anomaly", columns=["model", "side"], values="sdf_weight")
    weights = weights.set_axis(list(map("_".join, weights.columns)), axis=1)
    alphas = legs.rename(columns={"alpha": "in", "alpha_out": "out"})
    alphas = alphas.melt(["anomaly", "model"], ["in", "out"], "sample", "rms_alpha")
    squares = alphas.assign(rms_alpha=alphas["rms_alpha"] ** 2)
    tables = {
        "tableC1": spreads.drop(columns=["long", "short"]).join(weights, on="anomaly"),
        "figure7": (
            squares.groupby(["anomaly", "model", "sample"], sort=False).mean() ** 0.5
        ).reset_index(),
        "figure8": legs[["anomaly", "model", "side", "sdf_weight"]],
    }
    category = dict(CATEGORIES if categories is None else categories)
    known = spreads.assign(category=spreads["anomaly"].map(category)).dropna(subset="category")
    if len(known):
        groups = known.groupby("category")
        table = groups[["mean_short", "mean_long", "sharpe"]].mean()
        table.insert(0, "anomalies", groups["anomaly"].agg(" ".join))
        tables["table5"] = table.sort_values("sharpe", ascending=False).reset_index()
        factors = list(legs.filter(regex=r"^F\d+$"))
        loadings = legs.merge(known[["anomaly", "category"]]).melt(
            ["model", "category", "side"], factors, "factor", "weight"
        )
        keys = ["model", "factor", "category", "side"]
        tables["figure9"] = loadings.groupby(keys, sort=False).sum().reset_index()
    return tables
