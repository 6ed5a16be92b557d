"""The options that say how to get returns from a file, shared by every command."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from jaxfactor.cli.scale import Scale

if TYPE_CHECKING:
    import pandas as pd

_RISK_FREE_NAMES = {"rf", "rkfree", "riskfree", "risk_free"}


def require_columns(panel: "pd.DataFrame", names: list[str], option: str, file: Path) -> None:
    """Refuse names that a file does not have."""
    for name in names:
        if name not in panel.columns:
            some = ", ".join(panel.columns[:12]) + (", ..." if panel.shape[1] > 12 else "")
            raise ValueError(f"{option}: {file} has no column {name!r}. It has {some}.")


def _rate_names(panel: "pd.DataFrame") -> list[str]:
    return [name for name in panel.columns if name.lower() in _RISK_FREE_NAMES]


def _chosen(panel: "pd.DataFrame", names: list[str], option: str, file: Path) -> "pd.DataFrame":
    require_columns(panel, names, option, file)
    return panel[names] if names else panel.drop(columns=_rate_names(panel))


@Parameter(name="*", group="Data")
@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """How to get returns from a file.

    Args:
        table: A sheet's name, part of a table's title, or its number from 1.
        value: The column of a long file, or the field of a price table.
        asset: The columns (A,B) or the row of the header that name the assets.
        date: The column of dates, if the file has several that differ.
        prices: The file holds prices. Turn them into simple returns.
        fred_md: The file is FRED-MD. Transform, screen and standardise its series.
        start: The first date to use, such as 1963, 1963-07 or 1963-07-31.
        end: The last date to use.
        drop: Columns to leave out, separated by commas.
        returns_scale: Multiply the returns by this: 0.01 from percent, or 100 to percent.
        risk_free: A rate to subtract: a column of the file, another file, or FILE:COLUMN.
        risk_free_scale: Multiply the rate by this: 0.01 from percent, or 100 to percent.
        risk_free_annual: The rate is annual. Divide it by the periods in a year.
        dayfirst: Whether 01/02/2024 is in February, if the file leaves it open.
        decimal: The decimal mark, if the file leaves it open.
        encoding: The text encoding, if labels come out wrong.
        max_megabytes: The limit on the size of each file, unpacked, and of its rows and cells.
    """

    table: str | None = None
    value: str | None = None
    asset: str | None = None
    date: str | None = None
    prices: bool = False
    fred_md: bool = False
    start: str | None = None
    end: str | None = None
    drop: str | None = None
    returns_scale: Scale = 1.0
    risk_free: str | None = None
    risk_free_scale: float = 1.0
    risk_free_annual: bool = False
    dayfirst: Annotated[bool | None, Parameter(negative="--no-dayfirst")] = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    max_megabytes: float = 1000.0

    def reading(self) -> dict[str, Any]:
        """The options that apply to every file."""
        return {
            "dayfirst": self.dayfirst,
            "decimal": self.decimal,
            "encoding": self.encoding,
            "max_megabytes": self.max_megabytes,
        }

    def read(self, file: Path, **choices: Any) -> "pd.DataFrame":
        """A file's panel as it stands."""
        from jaxfactor.io.read import read_panel

        return read_panel(file, **self.reading(), **choices)

    def files(self, *choices: Path | str | None) -> list[Path]:
        """Every file that a command may read, given its own options that name one."""
        return [split_columns(str(choice))[0] for choice in (*choices, self.risk_free) if choice]

    def columns(self, choice: str, option: str, scale: float) -> "pd.DataFrame":
        """The series in FILE:COLUMN,COLUMN, or all in FILE but a risk-free rate."""
        file, names = split_columns(choice)
        return scale * _chosen(self.read(file), names, option, file)

    def returns(self, file: Path) -> "pd.DataFrame":
        """The excess returns that these options describe."""
        from jaxfactor.io import returns, risk_free
        from jaxfactor.io.macro import read_fred_md

        if self.risk_free_annual and self.risk_free is None:
            raise ValueError("--risk-free-annual needs a rate in --risk-free.")
        panel, rate = (
            read_fred_md(file, max_megabytes=self.max_megabytes)
            if self.fred_md
            else self.read(
                file, table=self.table, value=self.value, asset=self.asset, date=self.date
            ),
            None,
        )
        source = dict(panel.attrs)
        if self.risk_free is not None and self.risk_free in panel.columns:
            rate = panel.pop(self.risk_free)
        elif self.risk_free is not None:
            rate = self._rate_from_file(self.risk_free, file)
        dropped = [name.strip() for name in self.drop.split(",")] if self.drop else []
        require_columns(panel, dropped, "--drop", file)
        panel = panel.drop(columns=dropped)
        if rate is not None and self.risk_free_annual:
            rate = risk_free.per_period(rate, panel)
        if self.prices:
            panel = returns.from_prices(panel)
        panel = self.returns_scale * returns.between(panel, self.start, self.end)
        if rate is not None:
            rate = rate * self.risk_free_scale
            panel = risk_free.less_risk_free(panel, rate, self.risk_free_annual)
        panel.attrs = source
        return panel

    def with_factors(
        self, file: Path, choice: str, scale: float
    ) -> tuple["pd.DataFrame", "pd.DataFrame"]:
        """The returns and their factors. Those in the same file are prepared like the returns."""
        returns, (source, names) = self.returns(file), split_columns(choice)
        if not names or source.resolve() != file.resolve():
            panel = self.read(source)
            factors = scale * _chosen(panel, names, "--factors", source)
            self._warn_of_unused_rate(panel, source, f"{source}:")
            return returns, factors
        if scale != 1:
            raise ValueError(
                "--factors-scale is for another file. Factors in the returns' own file follow "
                "--returns-scale."
            )
        require_columns(returns, names, "--factors", file)
        self._warn_of_unused_rate(returns, file, "")
        return returns.drop(columns=names), returns[names]

    def _warn_of_unused_rate(self, panel: "pd.DataFrame", file: Path, prefix: str) -> None:
        from jaxfactor.tables.messages import warn

        if self.risk_free is None and (rates := _rate_names(panel)):
            warn(
                f"{file} has a risk-free rate, {rates[0]}, which was not taken from the returns. "
                f"Unless they are excess returns already, pass --risk-free {prefix}{rates[0]}"
            )

    def _rate_from_file(self, choice: str, main_file: Path) -> "pd.Series":
        file, names = split_columns(choice)
        if not file.exists():
            raise ValueError(
                f"--risk-free: {choice!r} is neither a file nor a column of {main_file}."
            )
        rates = self.read(file)
        names = names or _rate_names(rates) or list(rates.columns)
        require_columns(rates, names, "--risk-free", file)
        if len(names) != 1:
            raise ValueError(f"--risk-free: say which column to use, as in {file}:{names[0]}.")
        return rates[names[0]]


def split_columns(choice: str) -> tuple[Path, list[str]]:
    """The parts of FILE or FILE:COLUMN,COLUMN."""
    file, colon, names = choice.rpartition(":")
    if not colon or Path(choice).exists():
        return Path(choice), []
    return Path(file), [name.strip() for name in names.split(",")]
