"""Figures and axes, with matplotlib loaded only when it is used."""

import io
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure


def require_matplotlib() -> None:
    """Say how to get matplotlib, if it is missing."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from None


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no window, and that pyplot does not keep."""
    require_matplotlib()
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: "Axes | None") -> "Axes":
    """The given axes, or new ones that pyplot shows."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7, 4.5), layout="constrained")[1]


def label_some(axis: "Axis", labels: Any, most: int) -> None:
    """Name the rows or columns of an image, skipping evenly if they are many."""
    positions = range(0, len(labels), -(-len(labels) // most))
    names = [f"{labels[i]:g}" if isinstance(labels[i], float) else labels[i] for i in positions]
    axis.set_ticks(positions, [literal(name) for name in names], fontsize=8)


def periods_as_dates(index: pd.Index) -> pd.Index:
    """Each period's first day, since matplotlib cannot draw periods. Other labels are kept."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def short_dates(ax: "Axes") -> None:
    """Keep the labels of an axis of dates from running together."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if isinstance(locator := ax.xaxis.get_major_locator(), AutoDateLocator):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def png(figure: "Figure") -> bytes:
    """The content of an image file."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110)
    return stream.getvalue()


def literal(label: object) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")
