"""Lettau and Pelger's (2020, section 2) tables and figures, for any panel of excess returns."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxfactor as jf
from jaxfactor.api.kinds import Numbers
from jaxfactor.kernels.model.options import check_choice
from jaxfactor.kernels.model.screening import most_factors
from jaxfactor.kernels.runtime.precision import Precision
from jaxfactor.kernels.selection.limits import largest_max_k
from jaxfactor.studies.anomalies import by_anomaly
from jaxfactor.studies.interpretation import loading_stability, long_short_correlations
from jaxfactor.studies.look_ahead import tangency_on_other_folds, toward_whole_sample
from jaxfactor.studies.tables import as_tuple
from jaxfactor.tables.messages import each_warning_once
from jaxfactor.wrappers.calls.labels import factor_names
from jaxfactor.wrappers.calls.unlabel import aligned

_CRITERIA = ("sharpe", "rms_alpha", "unexplained")
_MOST_SHOWN, _MOST_CANDIDATES = 10, 100
_SIGNIFICANT_T = 1.96
# The paper's prior of 0.3 reproduces its Table 8 only when it is taken per month.
_PRIOR: dict[str, Any] = {"sharpe_prior": 0.3, "periods_per_year": 1}


def _criteria(result: Any, suffix: str, at: Any = None) -> dict[str, float]:
    values = {name: getattr(result, name) for name in _CRITERIA}
    return {f"{name}_{suffix}": x if at is None else x.loc[at] for name, x in values.items()}


@partial(jax.jit, static_argnames=("k", "balanced"))
def _proxy(returns: Any, k: int, gamma: Any, balanced: bool) -> Any:
    return jf.proxy_factors(jf.rp_pca(returns, k, gamma=gamma, balanced=balanced), returns)


class _Study:
    """RP-PCA and PCA on one panel. PCA is a gamma of -1, so both share each backtest."""

    def __init__(
        self, returns: pd.DataFrame, gamma: float, window: int, counts: tuple[int, ...]
    ) -> None:
        self.returns, self.window, self.counts, self.k = returns, window, counts, max(counts)
        self.gammas = {"rp_pca": float(gamma), "pca": -1.0}
        self.grid = {"gamma": sorted(set(self.gammas.values()))}
        self.most = most_factors((window, int(returns.notna().any().sum())))
        self.shown = max(self.k, min(_MOST_SHOWN, self.most))
        self.backtest = partial(jf.backtest, jf.rp_pca, returns, window)

    def models(self, k: int) -> dict[str, Any]:
        return {name: jf.rp_pca(self.returns, k, gamma=x) for name, x in self.gammas.items()}

    def in_sample(self, factors: pd.DataFrame) -> dict[str, float]:
        return _criteria(jf.pricing_fit(self.returns, factors), "in")

    def by_k(self, sweep: Any) -> pd.DataFrame:
        return pd.DataFrame(
            {"model": name, "k": k}
            | self.in_sample(model.factors.iloc[:, :k])
            | _criteria(sweep, "out", (self.gammas[name], k))
            for name, model in self.models(self.shown).items()
            for k in range(1, self.shown + 1)
        )

    def observed(self, factors: pd.DataFrame) -> pd.DataFrame:
        rows = []
        for k in sorted({min(k, factors.shape[1]) for k in self.counts}):
            observed = {"factors": factors.iloc[:, :k]}
            later = jf.backtest(jf.time_series_model, self.returns, self.window, by_period=observed)
            rows.append(
                {"model": "observed", "k": k} | self.in_sample(**observed) | _criteria(later, "out")
            )
        return pd.DataFrame(rows)

    def subsets(self) -> pd.DataFrame:
        """The first factor, those after it with a significant mean, and those without."""
        model = self.models(self.k)["rp_pca"]
        factors = model.factors
        is_priced = np.asarray(jf.factor_statistics(factors).t_statistic > _SIGNIFICANT_T)
        later = np.arange(2, self.k + 1)
        priced, others = later[is_priced[1:]].tolist(), later[~is_priced[1:]].tolist()
        choices = [[1, *later], [1], [1, *priced], priced, [1, *others], others]
        gamma, balanced = self.gammas["rp_pca"], bool(self.returns.notna().all(axis=None))
        projected = partial(jf.backtest, toward_whole_sample, self.returns, self.window)
        whole = {"whole": model.factor_weights.to_numpy(), "gamma": gamma, "balanced": balanced}
        return pd.DataFrame(
            {"factors": " ".join(map(str, subset))}
            | self.in_sample(factors.iloc[:, [j - 1 for j in subset]])
            | _criteria(self.backtest(k=self.k, gamma=gamma, subset=subset), "out")
            | _criteria(projected(subset=subset, **whole), "look_ahead")
            for subset in dict.fromkeys(tuple(choice) for choice in choices if choice)
        )

    def proxies(self) -> pd.DataFrame:
        rows, balanced = [], bool(self.returns.notna().all(axis=None))
        for k in self.counts:
            later = jf.backtest(
                _proxy, self.returns, self.window, k=k, balanced=balanced, grid=self.grid
            )
            for name, model in self.models(k).items():
                fit = self.in_sample(jf.proxy_factors(model, self.returns).factors)
                rows.append(
                    {"model": name, "k": k} | fit | _criteria(later, "out", self.gammas[name])
                )
        return pd.DataFrame(rows)

    def robust(self) -> pd.DataFrame:
        rows, candidates = [], min(self.most, _MOST_CANDIDATES)
        for sdf in ("smv", "kns"):
            later = self.backtest(
                k=candidates, sdf=sdf, grid=self.grid | {"select": self.counts}, **_PRIOR
            )
            for name, model in self.models(candidates).items():
                for k in self.counts:
                    held = jf.discount_factor(model.factors, sdf, select=k, **_PRIOR)
                    fit = self.in_sample(model.factors.loc[:, held.selected]) | {
                        "sharpe_in": held.sharpe
                    }
                    out = _criteria(later, "out", (self.gammas[name], k))
                    rows.append({"model": name, "sdf": sdf, "k": k} | fit | out)
        return pd.DataFrame(rows)

    def of_each_model(self, table: Any, k: int | None = None) -> pd.DataFrame:
        tables = {name: table(model) for name, model in self.models(k or self.k).items()}
        return pd.concat(tables, names=["model"]).reset_index()


def _long(result: Any) -> pd.DataFrame:
    return pd.DataFrame({name: getattr(result, name).stack() for name in _CRITERIA}).reset_index()


@each_warning_once()
def rp_pca(
    returns: Numbers,
    *,
    k: Sequence[int] = (3, 5),
    gamma: float = 10.0,
    window: int = 240,
    gammas: Sequence[float] = (-1, 0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50),
    factors: Numbers | None = None,
    pairs: Sequence[tuple[Any, Any]] | None = None,
    categories: Mapping[str, str] | None = None,
    precision: Precision = "float64",
) -> dict[str, pd.DataFrame]:
    """Lettau and Pelger's comparison of RP-PCA with PCA, in and out of sample.

    Args:
        returns: Excess returns, periods by assets.
        k: The numbers of factors to tabulate. The largest is the model that is examined.
        gamma: RP-PCA's weight on the means.
        window: The periods in an estimation window.
        gammas: The weights for Figures 2, 4 and 5.
        factors: Observed factors to compare with. A model of k takes the first k.
        pairs: The (long, short) assets of each anomaly, for Table C.1 and Figures 7, 8 and 12.
        categories: Each anomaly's category, for Table 5 and Figure 9, or else the paper's. The pair
            ("size_10", "size_1") is the anomaly "size", and ("A", "B") is "A - B".
        precision: "float32" may double a data-centre GPU's speed.

    Returns:
        Tidy tables, named after those of the paper and its figures. Columns that end in
        `look_ahead` follow the paper in using later data, and are not out of sample.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> tables = jf.studies.rp_pca(returns, k=[2], window=40)  # doctest: +SKIP
    """
    (values, observed), labels = aligned(returns=(returns, "T N"), factors=(factors, "T K"))
    check_choice("precision", precision, ("float64", "float32"))
    if precision == "float32":
        values, observed = (x if x is None else x.astype(precision) for x in (values, observed))
    panel = pd.DataFrame(values, labels.get("T"), labels.get("N"))
    study = _Study(panel, gamma, window, as_tuple("k", k))
    grid: dict[str, Any] = {
        "gamma": sorted({*map(float, gammas), *study.gammas.values()}),
        "k": range(1, study.shown + 1),
    }
    sweep: Any = study.backtest(grid=grid)
    by_k = study.by_k(sweep)
    fits = [by_k[by_k["k"].isin(study.counts)]]
    if observed is not None:
        fits.append(study.observed(pd.DataFrame(observed, panel.index, labels.get("K"))))

    def largest_weights(model: Any) -> pd.DataFrame:
        weights = jf.proxy_factors(model, panel).factor_weights.iloc[:, 1:].T.stack()
        return weights[weights.abs() > 0].rename_axis(["factor", "asset"]).to_frame("weight")

    def proxy_correlations(model: Any) -> pd.DataFrame:
        proxies = jf.proxy_factors(model, panel).factors
        correlations = jf.generalized_correlations(model.factors, proxies)
        return pd.DataFrame(
            {"correlation": correlations.to_numpy()},
            pd.RangeIndex(1, len(correlations) + 1, name="rank"),
        )

    def by_asset(model: Any) -> pd.DataFrame:
        weights = jf.discount_factor(model).asset_weights
        columns = {"mean": panel.mean(), "sdf_weight": weights, "alpha": model.alpha}
        return pd.DataFrame(columns).join(model.factor_weights).rename_axis("asset")

    assets = study.of_each_model(by_asset)
    later = {name: sweep.alpha.loc[x, study.k] for name, x in study.gammas.items()}
    assets["alpha_out"] = np.concatenate([later[name] for name in assets["model"].unique()])
    weights = assets.melt(["model", "asset", "mean"], factor_names(study.k), "factor", "weight")
    anew = tangency_on_other_folds(panel, list(grid["gamma"]), study.shown)
    anew = anew.rename(columns={"sharpe": "sharpe_look_ahead"})
    tables = {
        "table2": pd.concat(fits, ignore_index=True),
        "table3": study.of_each_model(
            lambda fit: jf.factor_statistics(fit.factors).to_frame().rename_axis("factor"),
            study.shown,
        ),
        "table4": study.subsets(),
        "table6": study.of_each_model(largest_weights),
        "table7": study.of_each_model(proxy_correlations),
        "table8a": study.proxies(),
        "table8b": study.robust(),
        "figure2": _long(sweep),
        "figure3": weights.drop(columns="mean"),
        "figure5": _long(jf.cross_validate(jf.rp_pca, panel, grid=grid)).merge(anew),
        "figure6": by_k,
        "figure10": assets,
        "figure11": weights,
        "figure14": pd.concat(
            loading_stability(jf.rp_pca, panel, window, k=study.k, gamma=x).assign(model=name)
            for name, x in study.gammas.items()
        ),
    }
    if largest_max_k("ed", panel.shape, True):
        counts = {x: jf.count_factors(panel, gamma=x) for x in grid["gamma"]}
        tables["figure4"] = pd.DataFrame(
            {
                "gamma": x,
                "rank": rank,
                "gap": gap,
                "threshold": counted.threshold,
                "count": counted.k,
            }
            for x, counted in counts.items()
            for rank, gap in counted.criterion.iloc[1:].items()
        )
    if pairs:
        tables["figure12"] = pd.concat(
            long_short_correlations(model, panel, pairs).assign(model=name)
            for name, model in study.models(study.k).items()
        )
        tables |= by_anomaly(panel, pairs, categories, assets)
    return tables
