"""A self-contained HTML page, in which all text is escaped."""

import base64
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2127; max-width: 52rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae0 }
img { max-width: 100% }
div { overflow: auto; max-height: 30rem }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.8rem; text-align: right; white-space: nowrap }
tbody th { text-align: left; font-weight: normal }
tbody tr:nth-child(odd), pre { background: #f2f4f6 }
pre { padding: 0.8rem; overflow: auto; font-size: 13px }
"""


class Page:
    """Parts are added in reading order."""

    def __init__(self, title: str) -> None:
        self._parts = [
            '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        ]
        self.text(title, "h1")

    def text(self, text: str, tag: str = "p") -> None:
        """A paragraph, a heading or preformatted text."""
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def table(self, table: "pd.DataFrame") -> None:
        """A table that scrolls if it is large."""
        html = table.to_html(
            border=0, escape=True, na_rep="", float_format="{:.4g}".format, index_names=False
        )
        self._parts.append(f"<div>{html}</div>")

    def plot(self, description: str, draw: Callable[[Any], Any], height: float = 3.6) -> None:
        """An image of what `draw` puts on some axes."""
        from jaxfactor.plots.canvas import new_figure, png

        figure = new_figure(7.5, height)
        draw(figure.add_subplot(title=description))
        content = base64.b64encode(png(figure)).decode()
        self._parts.append(
            f'<p><img alt="{escape(description)}" src="data:image/png;base64,{content}"></p>'
        )

    def html(self) -> str:
        """The whole page."""
        return "\n".join([*self._parts, "</html>\n"])
