"""Figures and axes, with matplotlib loaded only when it is used."""

import io
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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


def png(figure: "Figure") -> bytes:
    """The content of an image file."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110)
    return stream.getvalue()


def literal(label: object) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")
