"""Plots of a count, a fitted model and a portfolio's risk."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxfactor.api.kinds import Numbers
from jaxfactor.kernels.pricing.latent_errors import StandardErrors
from jaxfactor.plots.canvas import axes_or_new, label_some, literal, periods_as_dates, short_dates
from jaxfactor.tables.dates import as_dates, oldest_first
from jaxfactor.wrappers.calls.labels import factor_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CRITICAL = 1.96  # The standard errors on each side of a 95% interval.
_MOST_ROWS = 60


def by_factor(values: Any) -> pd.DataFrame:
    """One model's factors or loadings, with a name for each factor."""
    if np.ndim(values) != 2:
        raise ValueError("This plot shows one model. Pick one from the batch first.")
    if isinstance(values, pd.DataFrame):
        return values
    return pd.DataFrame(np.asarray(values), columns=factor_names(values.shape[1]))


def errors_like(table: pd.DataFrame, errors: Any, field: str) -> pd.DataFrame:
    """One field of some standard errors, with the labels of the estimates that it belongs to."""
    if not isinstance(errors, StandardErrors):
        kind = type(errors).__name__
        raise TypeError(f"errors must be the result of standard_errors, not {kind}.")
    values = getattr(errors, field)
    if np.shape(values) != table.shape:
        raise ValueError(
            f"The errors are those of another model: their {field} have shape {np.shape(values)}, "
            f"not {table.shape}."
        )
    if isinstance(values, pd.DataFrame) and not values.index.equals(table.index):
        raise ValueError(f"The errors are those of another model: their {field} have other labels.")
    return pd.DataFrame(np.asarray(values), table.index, table.columns)


def x_values(index: pd.Index) -> Any:
    """An index as something that matplotlib can draw."""
    index = periods_as_dates(index)
    index = index if (dates := as_dates(index)) is None else dates
    return index if index.dtype.kind in "Mif" else np.arange(len(index))


def scree(count: Any, ax: "Axes | None" = None) -> "Axes":
    """The eigenvalues behind a `count_factors` result, with ED's gaps and threshold in an inset.

    Args:
        count: The result of `count_factors`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> ax = jf.plots.scree(jf.count_factors(returns))  # doctest: +SKIP
    """
    ax, values = axes_or_new(ax), np.asarray(count.eigenvalues)
    ranks, k = np.arange(1, len(values) + 1), int(count.k)
    ax.plot(ranks, values, "o-", color="0.6", ms=4, label="eigenvalue")
    ax.plot(ranks[:k], values[:k], "o", ms=7, label=f"{k} counted by {count.method}")
    if count.method == "ed":
        gaps, side = np.asarray(count.criterion)[1:], ax.inset_axes((0.58, 0.48, 0.39, 0.42))
        side.bar(ranks[: len(gaps)], gaps, 0.6, color="C1", alpha=0.7)
        side.axhline(threshold := float(count.threshold), color="C3", ls="--")
        # The bars after the count lie below the threshold, which leaves room above its right end.
        style: Any = {"ha": "right", "va": "bottom", "color": "C3", "fontsize": 7}
        side.annotate(
            "threshold",
            (1, threshold),
            (-2, 2),
            ("axes fraction", "data"),
            "offset points",
            **style,
        )
        side.set(yscale="log", xticks=ranks[: len(gaps) : 1 + len(gaps) // 10])
        side.set_title("gap to the next", fontsize=8, pad=3)
        side.tick_params(which="both", labelsize=7)
    ax.set(xlabel="rank", ylabel="eigenvalue", yscale="log", xticks=ranks[:: 1 + len(ranks) // 20])
    ax.legend(loc="upper left", bbox_to_anchor=(0.13, 1), fontsize=8)
    return ax


def cumulative_returns(model: Any, ax: "Axes | None" = None, *, errors: Any = None) -> "Axes":
    """The running sum of each factor, in its own standard deviations.

    Args:
        model: A fitted model, or a table of factor returns, periods by factors.
        ax: The axes to draw on. By default, those of a new figure.
        errors: The model's `standard_errors`, for 95% bands. The periods' errors are taken to be
            independent.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> ax = jf.plots.cumulative_returns(returns[:, :2])
    """
    ax, factors = axes_or_new(ax), by_factor(getattr(model, "factors", model))
    own = None if errors is None else oldest_first(errors_like(factors, errors, "factors"))
    factors = oldest_first(factors)
    sums = (factors / factors.std()).cumsum()
    for name, series in sums.items():
        (line,) = ax.plot(x := x_values(sums.index), series, lw=1.2, label=literal(name))
        if own is not None:
            reach = CRITICAL * np.sqrt((own[name] ** 2).cumsum()) / factors[name].std()
            ax.fill_between(
                x, series - reach, series + reach, color=line.get_color(), alpha=0.2, lw=0
            )
    ax.axhline(0, color="black", lw=0.6)
    ax.set_ylabel("cumulative return, in deviations")
    short_dates(ax)
    if sums.shape[1]:
        ax.legend(ncols=1 + sums.shape[1] // 7, fontsize=8)
    return ax


def loadings(model: Any, ax: "Axes | None" = None) -> "Axes":
    """A heat map of the betas, each factor on its own scale. Many assets are put in groups.

    Args:
        model: A fitted model with at least one factor.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> ax = jf.plots.loadings(jf.pca(returns, 2))
    """
    ax, table = axes_or_new(ax), by_factor(model.loadings).dropna(how="all")
    if not table.size:
        raise ValueError("The model has no factors to draw.")
    table = table / np.sqrt((table**2).mean())
    many = len(table) > _MOST_ROWS
    if many:
        title = f"{len(table):,} assets in {_MOST_ROWS} groups"
        values = table.fillna(0).to_numpy()
        strongest = np.abs(values).argmax(axis=1)
        order = np.lexsort((-values[np.arange(len(values)), strongest], strongest))
        table = table.iloc[order].groupby(np.arange(len(table)) * _MOST_ROWS // len(table)).mean()
        ax.set(ylabel=title, yticks=[])
    else:
        label_some(ax.yaxis, table.index, _MOST_ROWS // 2)
    limit = np.nanquantile(table.abs(), 0.99)
    image = ax.imshow(
        table, aspect="auto", cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest"
    )
    label_some(ax.xaxis, table.columns, 30)
    ax.tick_params("x", labelrotation=90 if table.shape[1] > 8 else 0)
    ax.figure.colorbar(image, ax=ax, label="beta over the factor's RMS beta")
    return ax


def residual_volatility(
    model: Any, returns: Numbers | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each period's residual deviation: from `returns`, or else the model's `period_variance`.

    Args:
        model: A fitted model.
        returns: The returns that it was fitted to. Needed if it has no `period_variance`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> ax = jf.plots.residual_volatility(jf.pca(returns, 2), returns)
    """
    if returns is not None:
        residuals = model.residuals(returns)
        variance = (
            pd.DataFrame(np.asarray(residuals), getattr(residuals, "index", None)) ** 2
        ).mean(axis=1)
    elif model.period_variance is not None:
        variance = pd.Series(
            np.asarray(model.period_variance), getattr(model.period_variance, "index", None)
        )
    else:
        raise ValueError(f"A {model.method} model has no period_variance, so pass its returns too.")
    ax, variance = axes_or_new(ax), oldest_first(variance)
    ax.plot(x_values(variance.index), np.sqrt(variance), lw=1)
    short_dates(ax)
    ax.set(ylabel="residual volatility across assets", ylim=(0, None))
    return ax


def risk_contributions(
    risk: Any, ax: "Axes | None" = None, *, by: str = "factor", most: int = 20
) -> "Axes":
    """The largest contributions to volatility in a `portfolio_risk` result, by factor or asset.

    Args:
        risk: The result of `portfolio_risk` for one portfolio.
        ax: The axes to draw on. By default, those of a new figure.
        by: "factor" or "asset".
        most: The most contributions to draw. The title gives the sum of the others.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> risk = jf.portfolio_risk(jf.pca(returns, 2), np.full(20, 0.05))  # doctest: +SKIP
        >>> ax = jf.plots.risk_contributions(risk)  # doctest: +SKIP
    """
    if by not in ("factor", "asset"):
        raise ValueError(f"by must be 'factor' or 'asset', not {by!r}.")
    values = getattr(risk, f"volatility_by_{by}")
    if np.ndim(values) != 1:
        raise ValueError("This plot shows one portfolio, not a history of them.")
    names = factor_names(len(values)) if by == "factor" else None
    parts = pd.Series(np.asarray(values), getattr(values, "index", names)).dropna()
    order = np.argsort(-parts.abs().to_numpy(), kind="stable")
    bars = [(literal(name), x) for name, x in parts.iloc[order[:most]].items()]
    ax = axes_or_new(ax)
    if len(parts) > most:  # As a bar, thousands of others would dwarf the rest.
        rest = parts.iloc[order[most:]]
        ax.set_title(f"The other {len(rest):,} add {rest.sum():.4g}", fontsize=10)
    if by == "factor":
        bars.append(("specific", float(risk.volatility_specific)))
    labels, lengths = zip(*bars, strict=True)
    ax.barh(
        range(len(bars)),
        lengths,
        tick_label=labels,
        color=["C0" if x >= 0 else "C3" for x in lengths],
    )
    ax.set(
        xlabel=f"contribution to a volatility of {float(risk.volatility):.4g}", ylim=(len(bars), -1)
    )
    return ax
