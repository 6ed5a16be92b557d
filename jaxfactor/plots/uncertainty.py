"""Plots of a latent model within its standard errors."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from jaxfactor.plots.canvas import axes_or_new, label_some, literal, short_dates
from jaxfactor.plots.models import CRITICAL, by_factor, errors_like, x_values
from jaxfactor.tables.dates import oldest_first
from jaxfactor.tables.messages import name_some

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 30


def _estimates(model: Any, of: str) -> pd.DataFrame:
    if of not in ("factors", "loadings", "common"):
        raise ValueError(f"of must be 'factors', 'loadings' or 'common', not {of!r}.")
    factors, loadings = by_factor(model.factors), by_factor(model.loadings)
    if not factors.shape[1]:
        raise ValueError("The model has no factors to draw.")
    if of == "common":
        return factors @ loadings.T
    return factors if of == "factors" else loadings


def bands(
    model: Any,
    errors: Any,
    ax: "Axes | None" = None,
    *,
    of: Literal["factors", "loadings", "common"] = "factors",
    column: Any = None,
) -> "Axes":
    """One factor, its loadings, or one asset's common component, within 95% intervals.

    The intervals hold for each point alone. Loadings are drawn from the lowest to the highest.

    Args:
        model: A latent model.
        errors: Its `standard_errors`.
        ax: The axes to draw on. By default, those of a new figure.
        of: "factors", "loadings" or "common".
        column: The factor, such as "F2", or for "common" the asset. By default, the first.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> returns = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 80))
        >>> returns += rng.normal(size=returns.shape)
        >>> model = jf.pca(returns, 2)
        >>> ax = jf.plots.bands(model, jf.standard_errors(model, returns), column="F2")
    """
    table = _estimates(model, of)
    column = table.columns[0] if column is None else column
    if column not in table.columns:
        names = name_some(np.arange(table.shape[1]), table.columns)
        raise ValueError(f"column must be one of {names}, not {column!r}.")
    reach = CRITICAL * errors_like(table, errors, of)[column]
    rows = pd.DataFrame({"estimate": table[column], "reach": reach})
    rows = rows.dropna().sort_values("estimate") if of == "loadings" else oldest_first(rows)
    if not rows["estimate"].notna().any():
        raise ValueError(f"The model left out {column!r}, so there is nothing to draw.")
    ax, x = axes_or_new(ax), np.arange(len(rows)) if of == "loadings" else x_values(rows.index)
    (line,) = ax.plot(x, rows["estimate"], lw=1)
    low, high = rows["estimate"] - rows["reach"], rows["estimate"] + rows["reach"]
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, lw=0)
    ax.axhline(0, color="black", lw=0.6)
    prefix = {"factors": "", "loadings": "loadings on ", "common": "common component of "}[of]
    ax.set_ylabel(f"{prefix}{literal(column)}, with 95% intervals")
    if of == "loadings":
        label_some(ax.xaxis, rows.index, _MOST_NAMED)
        ax.tick_params("x", labelrotation=90)
    else:
        short_dates(ax)
    return ax
