"""The options that say which model to fit, shared by `fit` and `risk`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import Parameter

from jaxfactor.cli.console import say
from jaxfactor.cli.data import DataOptions, require_columns, split_columns
from jaxfactor.cli.estimator import Count, Estimator
from jaxfactor.cli.scale import Scale, require_file

if TYPE_CHECKING:
    import pandas as pd


def _code_label(code: float | str) -> str:
    return code if isinstance(code, str) else f"{code:.15g}"


def with_codes(table: "pd.DataFrame", column: str, option: str, file: Path) -> "pd.DataFrame":
    """The table with the numbers of one column as labels."""
    require_columns(table, [column], option, file)
    codes = table[column].map(_code_label, na_action="ignore")
    return table.assign(**{column: codes.astype("category")})


@Parameter(name="*", group="Model")
@dataclass(frozen=True, kw_only=True)
class Model:
    """Latent factors, observed factors, or observed exposures.

    Args:
        k: The number of latent factors (chosen by Onatski's ED by default).
        factors: Observed factors: FILE, or FILE:COLUMN,COLUMN.
        factors_scale: Multiply the factors by this: 0.01 from percent, or 100 to percent.
        exposures: Characteristics by asset, or by date and asset: FILE, or FILE:COLUMN,COLUMN.
            One column of labels gives industries.
        exposures_scale: Multiply the numeric exposures by this.
        exposures_date: The column of --exposures that says when a row became known.
        industry: A column of --exposures whose numbers are codes of industries.
        regression_weights: gls (the default), ols, or a column of --exposures.
        market: Add a market factor to --exposures, with industries that sum to zero.
        winsorize: Clip this share of each tail of the characteristics.
        lag: The periods from dated exposures to the returns that they explain (1 by default).
    """

    k: Count = None
    factors: str | None = None
    factors_scale: Scale = 1.0
    exposures: str | None = None
    exposures_scale: Scale = 1.0
    exposures_date: str | None = None
    industry: str | None = None
    regression_weights: str | None = None
    market: bool | None = None
    winsorize: float | None = None
    lag: int | None = None

    def files(self, data: DataOptions, file: Path) -> list[Path]:
        """Every file that `fit` reads."""
        return data.files(file, self.factors, self.exposures)

    def fit(
        self, file: Path, estimator: Estimator, data: DataOptions
    ) -> tuple[Any, "pd.DataFrame", Any]:
        """The model, its returns, and for a latent one, the function that fits it to others."""
        import jaxfactor as jf

        require_file("--factors", self.factors, self.factors_scale)
        require_file("--exposures", self.exposures, self.exposures_scale)
        cross_options: dict[str, Any] = {
            "weights": self.regression_weights,
            "market": self.market,
            "winsorize": self.winsorize,
            "lag": self.lag,
        }
        cross_options = {name: value for name, value in cross_options.items() if value is not None}
        if self.exposures is not None:
            if self.factors is not None:
                raise ValueError("Give --factors or --exposures, not both.")
            options = estimator.options_for(jf.cross_section_model, self.k) | cross_options
            returns = data.returns(file)
            return (
                jf.cross_section_model(returns, self._exposures(file, data), **options),
                returns,
                None,
            )
        if cross_options or self.industry is not None:
            raise ValueError(
                "--industry, --regression-weights, --market, --winsorize and --lag need "
                "--exposures."
            )
        if self.factors is not None:
            options = estimator.options_for(jf.time_series_model, self.k)
            returns, factors = data.with_factors(file, self.factors, self.factors_scale)
            return jf.time_series_model(returns, factors, **options), returns, None
        function, options = estimator.resolve()
        returns = data.returns(file)
        k = self.k if function is jf.risk_model else self._count(returns, function, options)
        fit = partial(function, k=k, **options)
        return fit(returns), returns, fit

    def _count(self, returns: "pd.DataFrame", function: Any, options: dict[str, Any]) -> int:
        import inspect

        from jaxfactor.api.counting import automatic_count

        if self.k is not None:
            return self.k
        defaults = {
            name: parameter.default
            for name, parameter in inspect.signature(function).parameters.items()
        }
        count = automatic_count(returns, {"gamma": defaults.get("gamma")} | options)
        names = {"ed": "Onatski's edge distribution (ed)", "er": "the eigenvalue ratio (er)"}
        most = len(count.criterion) - 1
        say(
            f"Chose k = {count.k} by {names[count.method]}, from 0 to {most}. "
            "Set it with -k, or compare criteria with `jaxfactor count`.\n"
        )
        return int(count.k)

    def _exposures(self, returns_file: Path, data: DataOptions) -> "pd.DataFrame":
        from jaxfactor.io.read import read_by_asset

        file, names = split_columns(str(self.exposures))
        if not names and file.resolve() == returns_file.resolve():
            raise ValueError(
                f"Say which columns of {file} are exposures, as in {file}:SECTOR,SIZE."
            )
        table = read_by_asset(file, date=self.exposures_date, **data.reading())
        if names and self.regression_weights not in (None, "gls", "ols", *names):
            names.append(str(self.regression_weights))
        require_columns(table, names, "--exposures", file)
        if self.industry is not None:
            table = with_codes(table, self.industry, "--industry", file)
            if names and self.industry not in names:
                names.append(self.industry)
        for name in table.select_dtypes("number"):
            if name != self.regression_weights:
                table[name] *= self.exposures_scale
        return table[names] if names else table
