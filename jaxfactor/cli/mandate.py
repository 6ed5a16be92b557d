"""The options of an optimal portfolio, shared by `risk` and `backtest`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxfactor.cli.data import DataOptions, require_columns, split_columns
from jaxfactor.cli.model import with_codes
from jaxfactor.cli.scale import Scale, require_file

if TYPE_CHECKING:
    import pandas as pd

Limits = Annotated[list[str] | None, Parameter(consume_multiple=True)]


def named_numbers(texts: list[str], usage: str) -> dict[str, float]:
    """The numbers in words such as F1=-10."""
    try:
        return {name: float(size) for name, size in (text.rsplit("=", 1) for text in texts)}
    except ValueError:
        raise ValueError(f"{usage}, not {' '.join(texts)}.") from None


def number_by_asset(choice: str, noun: str, data: DataOptions) -> "pd.Series":
    """The one column of numbers in a file of assets."""
    from jaxfactor.io.read import read_by_asset

    table = read_by_asset(Path(choice), **data.reading())
    numbers = table.select_dtypes("number")
    if numbers.shape[1] != 1 or table.index.nlevels > 1:
        raise ValueError(f"{choice} must have two columns: an asset's name, and its {noun}.")
    return numbers.iloc[:, 0]


def weights_in(option: str, choice: str, scale: float, data: DataOptions) -> "pd.Series":
    """The weights in a file."""
    from jaxfactor.tables.messages import warn

    weights = scale * number_by_asset(choice, "weight", data)
    if abs(weights.sum() - 100) < 1:
        warn(f"The weights in {choice} sum to 100. If they are percent, pass {option}-scale 0.01.")
    return weights


def _limit(option: str, texts: list[str] | None) -> Any:
    usage = f"{option} takes one number, or NAME=NUMBER for each limit"
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return named_numbers([f"={texts[0]}"], usage)[""]
    return named_numbers(texts, usage) if texts else None


@Parameter(name="*", group="Optimal portfolio")
@dataclass(frozen=True, kw_only=True)
class Mandate:
    """What an optimal portfolio aims at and must keep to.

    Args:
        means: Expected returns: a file of assets and their means, or model. A backtest also takes
            a file with a row for each date on which they became known. By default, zero.
        means_scale: Multiply a file's means by this.
        risk_aversion: The weight on half the variance (1 by default).
        budget: The sum of the weights (1 by default): 0 for long-short.
        limit_on: Sectors or other exposures by asset: FILE, or FILE:COLUMN,COLUMN.
        limit_labels: A column of --limit-on whose numbers are codes, as of sectors.
        exposure_lower: The least exposure: one number, or NAME=NUMBER for each that has a limit.
        exposure_upper: The most.
        max_leverage: The most that the weights' sizes may sum to.
        max_turnover: The most that the trades' sizes may sum to.
        max_volatility: The most volatility for one period, or with --benchmark tracking error.
    """

    means: str | None = None
    means_scale: Scale = 1.0
    risk_aversion: float | None = None
    budget: float | None = None
    limit_on: str | None = None
    limit_labels: str | None = None
    exposure_lower: Limits = None
    exposure_upper: Limits = None
    max_leverage: float | None = None
    max_turnover: float | None = None
    max_volatility: float | None = None

    def _caps(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name.startswith("max_")}

    def caps_alone(self) -> "Mandate":
        """The mandate with no other terms."""
        return Mandate(**self._caps())

    def _means(self, data: DataOptions, may_be_dated: bool) -> Any:
        require_file("--means", None if self.means == "model" else self.means, self.means_scale)
        if self.means is None or self.means == "model":
            return self.means
        if may_be_dated and _has_dates(Path(self.means), data):
            from jaxfactor.io.read import read_panel

            return self.means_scale * read_panel(Path(self.means), **data.reading())
        return self.means_scale * number_by_asset(self.means, "mean", data)

    def _exposures(self, data: DataOptions) -> "pd.DataFrame | None":
        from jaxfactor.io.read import read_by_asset

        if (self.limit_on is None) != (not self.exposure_lower and not self.exposure_upper):
            raise ValueError("--limit-on goes with --exposure-lower or --exposure-upper.")
        if self.limit_on is None:
            return None
        file, names = split_columns(self.limit_on)
        table = read_by_asset(file, **data.reading())
        if table.index.nlevels > 1:
            raise ValueError(f"--limit-on takes one row for each asset, but {file} has dates.")
        require_columns(table, names, "--limit-on", file)
        if self.limit_labels is not None:
            table = with_codes(table, self.limit_labels, "--limit-labels", file)
        return table[names] if names else table

    def terms(self, data: DataOptions, may_be_dated: bool = False) -> dict[str, Any]:
        """The arguments of `optimal_weights` that were given. The means may be "model"."""
        terms = {
            "means": self._means(data, may_be_dated),
            "risk_aversion": self.risk_aversion,
            "budget": self.budget,
            "exposures": self._exposures(data),
            "exposure_lower": _limit("--exposure-lower", self.exposure_lower),
            "exposure_upper": _limit("--exposure-upper", self.exposure_upper),
        } | self._caps()
        return {name: value for name, value in terms.items() if value is not None}


def _has_dates(file: Path, data: DataOptions) -> bool:
    from jaxfactor.io.read import read_by_asset

    table = read_by_asset(file, **data.reading())
    return table.index.nlevels > 1 or table.select_dtypes("number").shape[1] > 1
