"""The `report` command, which writes a page on how many factors, and which estimator."""

import shlex
from dataclasses import asdict
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from jaxfactor.cli.console import say
from jaxfactor.cli.criteria import NAMES, recommended
from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.estimator import Count, Estimator
from jaxfactor.cli.output import prepare
from jaxfactor.cli.page import Page

if TYPE_CHECKING:
    import pandas as pd

_CRITERIA = ("ed", "ic1", "ic2", "bic3", "er", "gr")
# Simplest first, the fewest assets in a half with which each estimator is worth trying.
_CANDIDATES = {"pca": 0, "apc": 0, "apc_x": 0, "mlfa": 0, "hfa": 50, "hfa_x": 100}
_MOST_FAILED = 0.25


def _counts(returns: "pd.DataFrame", is_needed: bool) -> Any:
    """What `count_factors` would give for the criterion recommended, with a `table` of several.

    It is None if the factors cannot be counted and need not be.
    """
    import jaxfactor as jf
    from jaxfactor.kernels.selection.limits import largest_max_k
    from jaxfactor.wrappers.checks.counts import TooLittleDataError, counted_shape

    shape = counted_shape(returns, None)
    methods = tuple(name for name in _CRITERIA if largest_max_k(name, shape, True))
    try:
        counts = jf.compare_counts(returns, methods=methods) if methods else None
    except TooLittleDataError:
        counts = None
    if counts is None:
        if is_needed:
            raise ValueError("Too few assets and periods overlap to count the factors. Pass -k.")
        return None
    name = recommended(counts)
    table = counts.to_frame()[["k", "max_k"]].rename(index=NAMES)
    return SimpleNamespace(
        method=name,
        k=counts.k[name],
        eigenvalues=counts.eigenvalues,
        criterion=counts.criterion[name].iloc[: counts.max_k[name] + 1],
        threshold=counts.threshold[name],
        table=table.set_axis(["factors", "most considered"], axis=1),
    )


def _fit(returns: "pd.DataFrame", name: str, k: int) -> Any:
    from jaxfactor.cli.halves import whole_options

    return Estimator(method=name).resolve()[0](returns, k=k, **whole_options(name))


def _validation(returns: "pd.DataFrame", k: int, count: Any, splits: int) -> "pd.DataFrame | None":
    from jaxfactor.cli.halves import compare_on_halves, suits_float32

    half = int(returns.notna().any().sum()) // 2
    if k == 0 or half < 2 * k + 1:
        return None
    names = [name for name, least in _CANDIDATES.items() if half >= least]
    in_float32 = count is not None and suits_float32(returns, k, count.eigenvalues)
    table = compare_on_halves(returns, k, names, splits, in_float32)
    return table.sort_values("mean_r2", ascending=False)


def _tied(validation: Any, sound: list[str]) -> list[str]:
    """The best, and those within a standard error of it, simplest first."""
    if not sound:
        return []
    scores, errors = validation["mean_r2"], validation["mean_r2_se"].fillna(0)
    margins = (errors**2 + errors[sound[0]] ** 2) ** 0.5
    return [x for x in _CANDIDATES if x in sound and scores[sound[0]] - scores[x] <= margins[x]]


def _sound(validation: Any, splits: int) -> list[str]:
    """The estimators that seldom failed, best first."""
    if validation is None:
        return []
    return list(validation.index[validation["failed"] <= _MOST_FAILED * splits])


def _winner(validation: Any, splits: int) -> str:
    return next(iter(_tied(validation, _sound(validation, splits))), "pca")


def _verdict(validation: Any, sound: list[str]) -> str:
    tied = _tied(validation, sound)
    if len(tied) < 2:
        return f"The best is {tied[0]}." if tied else "Every one failed too often to win."
    return (
        f"{', '.join(tied[:-1])} and {tied[-1]} are tied: they are within their standard errors "
        f"of the best. The simplest of them is {tied[0]}."
    )


def _not_tried(returns: "pd.DataFrame", validation: Any, sound: list[str]) -> str:
    half = int(returns.notna().any().sum()) // 2
    reasons = [
        f"{name} was not tried: it needs {least} assets in each half, and there are {half}."
        for name, least in _CANDIDATES.items()
        if name not in validation.index
    ]
    reasons += [f"{name} failed too often to win." for name in validation.index.difference(sound)]
    return " ".join(
        [
            *reasons,
            "rp_pca was not tried, since it aims at mean returns: judge it by jaxfactor backtest.",
            "apc_em was not tried: it is apc without gaps, and close to pca with them.",
        ]
    )


def _command(file: Path, method: str, k: int, data: DataOptions) -> str:
    words = ["jaxfactor", "fit", str(file), "-k", str(k), "--method", method.replace("_", "-")]
    usual = asdict(DataOptions())
    for name, value in asdict(data).items():
        if value != usual[name]:
            flag = name.replace("_", "-")
            words += (
                [f"--{'no-' * (not value)}{flag}"]
                if isinstance(value, bool)
                else [f"--{flag}", str(value)]
            )
    return shlex.join([*words, "--out", "out"])


def _describe_data(page: Page, returns: "pd.DataFrame", notes: list[str]) -> None:
    from jaxfactor.tables.messages import spell

    page.text("What was read", "h2")
    if "table" in returns.attrs:
        page.text(f"The data is {returns.attrs['table']}.")
    page.text(
        f"{len(returns):,} periods from {spell(returns.index[0])} to {spell(returns.index[-1])}, "
        f"and {returns.shape[1]:,} assets. {returns.isna().to_numpy().mean():.1%} of the cells are "
        f"missing. The median asset has a mean return of {returns.mean().median():.4g} and a "
        f"standard deviation of {returns.std().median():.4g}, in the file's units."
    )
    for note in dict.fromkeys(notes) or ["No period or asset was left out."]:
        page.text(note)


def _describe_count(page: Page, count: Any, asked: int | None) -> None:
    from jaxfactor import plots

    page.text("How many factors", "h2")
    if count is None:
        page.text(f"The fit uses {asked}, as asked. Too few assets and periods overlap to count.")
        return
    used = f"{count.k}, by {NAMES[count.method]}" if asked is None else f"{asked}, as asked"
    page.text(
        f"The fit uses {used}. Bai and Ng's criteria count too many when the noise is correlated."
    )
    page.table(count.table)
    page.plot("Eigenvalues", partial(plots.scree, count))


def _describe_model(page: Page, model: Any, returns: "pd.DataFrame") -> None:
    from jaxfactor import plots

    page.text("The factors and loadings", "h2")
    page.text(model.summary(), "pre")
    if model.factors.shape[1]:
        page.plot("Cumulative factor returns", partial(plots.cumulative_returns, model))
        page.plot("Loadings", partial(plots.loadings, model), height=5)
    page.plot("Residual volatility", partial(plots.residual_volatility, model, returns), height=2.8)
    by_asset = model.loadings.assign(alpha=model.alpha, r_squared=model.r_squared)
    page.table(by_asset.dropna(how="all"))


def report(
    file: Path,
    /,
    *,
    out: Path = Path("report.html"),
    k: Count = None,
    method: str | None = None,
    splits: int = 10,
    data: DataOptions = DataOptions(),
) -> None:
    """Write one HTML page on a file of returns: how many factors, which estimator, and the fit.

    Args:
        file: Returns.
        out: The page.
        k: The number of factors (chosen by Onatski's ED by default).
        method: The estimator to show (the winner of split-half validation by default).
        splits: The random splits of that validation.
    """
    from jaxfactor import __version__
    from jaxfactor.io.write import check_destination, write_files
    from jaxfactor.plots.canvas import require_matplotlib
    from jaxfactor.tables.messages import collected, heard_by

    prepare(None)
    require_matplotlib()
    Estimator(method=method).resolve()
    check_destination(out.parent, [out.name], data.files(file))
    notes: list[str] = []
    with heard_by(notes.append):
        returns = data.returns(file)
    with collected():  # The fit names what is left out, and the tables show the failures.
        count = _counts(returns, is_needed=k is None)
        chosen = int(count.k) if k is None else k
        validation = _validation(returns, chosen, count, splits)
    sound, name = _sound(validation, splits), method or _winner(validation, splits)
    with heard_by(notes.append):
        model = _fit(returns, name, chosen)

    page = Page(f"Factors in {file.name}")
    page.text(
        f"k = {chosen}, estimated by {name}, explains "
        f"{model.variance_explained().sum():.0%} of the variance."
    )
    _describe_data(page, returns, notes)
    _describe_count(page, count, k)
    page.text("Which estimator", "h2")
    if validation is None:
        page.text("Split-half validation needs at least one factor, and more assets than this.")
    else:
        page.text(
            f"Each estimator was fitted to two random halves of the assets, {splits} times. The R² "
            "is of one half's factors on the other's, so a low one means spurious factors. "
            + _verdict(validation, sound)
        )
        page.table(
            validation.set_axis(["mean R²", "standard error", "least R²", "failed splits"], axis=1)
        )
        page.text(_not_tried(returns, validation, sound))
    _describe_model(page, model, returns)
    page.text("To reproduce it", "h2")
    page.text(_command(file, name, chosen, data), "pre")
    page.text(f"Made by jaxfactor {__version__}.")
    write_files(out.parent, {out.name: page.html()})
    say(f"k = {chosen}, {name}. Wrote {out}")
