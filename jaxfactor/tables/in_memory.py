"""Reading a pandas table by the rules that a file is read by, with its labels kept as they are."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.tables import long, long_frames
from jaxfactor.tables.bodies import IrregularError
from jaxfactor.tables.columns import (
    ASSET_NAMES,
    DATE_NAMES,
    RETURNS,
    VALUE_NAMES,
    first_named,
    plain,
)
from jaxfactor.tables.crsp_codes import is_return_name
from jaxfactor.tables.date_text import looks_like_date, parse_dates
from jaxfactor.tables.dates import as_dates, column_dates, count_unit, is_named_like_dates
from jaxfactor.tables.foreign import as_pandas
from jaxfactor.tables.headers import asset_columns, may_name_fields
from jaxfactor.tables.limit import SizeLimit
from jaxfactor.tables.messages import collected, warn
from jaxfactor.tables.numbers import is_surely_date
from jaxfactor.tables.split_dates import names_date_part, spelling_of
from jaxfactor.tables.typed import Typed, as_text
from jaxfactor.tables.wide import warn_of_left_out, why_no_asset

_LEAST_LABEL = 1000  # Years, codes and counts of days are whole numbers of at least this size.
_SAMPLED_ROWS = 200
_NO_LIMIT = SizeLimit(math.inf, 0)
_OPTION = re.compile(r" (If several columns name|Choose|Pass value=).*")


@contextmanager
def _speaking_of(name: str) -> Iterator[None]:
    """The reader's messages name a file's lines and options, which a table in memory lacks."""

    def reworded(message: Any) -> str:
        text = re.sub(r"line (\d+)", lambda found: f"row {int(found[1]) - 2}", str(message))
        return _OPTION.sub(" Keep only the columns of the dates, assets and values meant.", text)

    try:
        with collected() as findings:
            yield
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {reworded(error)}") from None
    for finding in findings:
        warn(f"In {name}: {reworded(finding)}")


def _suspects(table: pd.DataFrame) -> list[int]:
    """The columns that may be no returns. A panel of plain floats costs one row's look."""
    first_row = table.iloc[:1].to_numpy()[0]
    with np.errstate(invalid="ignore"):
        if first_row.dtype.kind == "f":
            # Beside floats, whole numbers arrive here as floats too.
            is_whole = first_row == np.trunc(first_row)
            is_odd = is_whole & (np.abs(first_row) >= _LEAST_LABEL)
            is_odd[:4] |= is_whole[:4]
            for j in np.flatnonzero(is_whole & (first_row > 0)).tolist():
                is_odd[j] |= names_date_part(str(table.columns[j]))
        else:
            is_odd = np.array([not isinstance(x, float) or x % 1 == 0 for x in first_row])
    is_odd[0] |= is_named_like_dates(table.columns[0])
    return np.flatnonzero(is_odd).tolist()


def _sampled_text(table: pd.DataFrame, columns: list[int]) -> list[list[str]]:
    rows = np.union1d(np.arange(50), np.linspace(0, len(table) - 1, _SAMPLED_ROWS, dtype=int))
    cells = table.iloc[rows[rows < len(table)], columns].to_numpy(object)
    return [[long.as_code(as_text(cell)) for cell in row] for row in cells]


def _spelled_dates(table: pd.DataFrame, suspects: list[int]) -> tuple[pd.Index, list[int]] | None:
    """Dates in a form that only the rules for text know, and the columns that held them."""
    columns = suspects[:50]
    names, sample = [as_text(table.columns[j]) for j in columns], _sampled_text(table, columns)
    if spelling := spelling_of(names, sample):
        used = [columns[j] for j in spelling.columns]
    else:  # A spreadsheet's serials.
        headed = [j for j, name in enumerate(names) if is_named_like_dates(name)]
        used = [
            columns[j]
            for j in headed
            if all(looks_like_date(row[j]) and len(row[j]) == 5 for row in sample)
        ][:1]
    if not used:
        return None
    codes, distinct = pd.MultiIndex.from_frame(table.iloc[:, used]).factorize()
    cells = [list(map(as_text, parts)) for parts in distinct]
    texts = [spelling.text(parts) if spelling else parts[0] for parts in cells]
    lines = np.unique(codes, return_index=True)[1] + 2
    return parse_dates(texts, lines.tolist(), None)[codes].rename("date"), used


def dates_in_columns(name: str, table: pd.DataFrame) -> list[tuple[pd.Index, list[int]]]:
    """Each set of dates that the columns hold, and where. Those named like dates come first."""
    if not (suspects := _suspects(table)):
        return []
    found: list[tuple[pd.Index, list[int]]] = [
        (pd.Index(table.iloc[:, j]), [j])
        for j in suspects[:50]
        if first_named([table.columns[j]], ASSET_NAMES) is None
        if column_dates(table.iloc[:, j]) is not None
    ]
    with _speaking_of(name):
        spelled = _spelled_dates(table, suspects)
    if spelled is not None:
        found = [spelled, *(x for x in found if x[1][0] not in spelled[1])]
    return sorted(
        found,
        key=lambda x: (plain(x[0].name) not in DATE_NAMES, not is_named_like_dates(x[0].name)),
    )


def _dated_level(index: pd.Index) -> int | None:
    """The one level of an index that holds dates, if the others make it a long table's."""
    if not isinstance(index, pd.MultiIndex) or as_dates(index) is not None:
        return None
    dated = [i for i, level in enumerate(index.levels) if as_dates(level) is not None]
    if len(dated) > 1:  # Tokyo's codes look like years.
        dated = [
            i
            for i in dated
            if index.levels[i].dtype.kind not in "iuf" or is_named_like_dates(index.names[i])
        ]
    return dated[0] if len(dated) == 1 else None


def _clock_times(labels: pd.Index) -> pd.DatetimeIndex:
    """Distinct instants with no zone, as the reader's own dates are."""
    dates: Any = as_dates(labels)
    clocks = dates.tz_localize(None)
    return (clocks if clocks.is_unique else dates.tz_convert(None)).as_unit("us")


def _refuse_prices_beside_returns(table: long.LongTable) -> None:
    """A file's prices can be turned into returns, but these would be fitted as they are."""
    numeric = [j for j in table.others() if table.is_numeric(j)]
    names = [table.names[j] for j in numeric]
    usual = first_named(names, VALUE_NAMES)
    if usual is None or first_named(names, RETURNS) is not None:
        return
    is_signed = [any(cell.startswith("-") for cell in table.column(j)) for j in numeric]
    if any(is_signed[:usual] + is_signed[usual + 1 :]):
        raise ValueError(f"it is long, with the columns {', '.join(names)}. Choose one.")


def _pivoted(name: str, dates: pd.Index, rest: pd.DataFrame, is_keyed: bool) -> pd.DataFrame:
    """Dates by assets. In a table that `is_keyed`, the first column is known to name the assets."""
    if dates.hasnans:
        raise ValueError(f"{name} is a long table with no date in row {np.argmax(dates.isna())}.")
    rows, periods = dates.factorize()
    periods = pd.Index(periods, name=dates.name)
    clocks, flat = _clock_times(periods), rest.reset_index(drop=True)
    names = [as_text(x) or "value" for x in flat.columns]
    heading = dates.name if is_named_like_dates(dates.name) else "date"
    if is_keyed:  # Labels of any type survive as codes.
        codes, assets = pd.factorize(flat.iloc[:, 0])
        flat.isetitem(0, pd.Series(codes).astype("Int64").mask(codes < 0).array)
        names[0] = "asset"
    flat = flat.set_axis(names, axis=1)
    flat.insert(0, as_text(heading), clocks[rows], allow_duplicates=True)
    typed = Typed(flat)
    with _speaking_of(name):
        key = "asset" if is_keyed else None
        table = long.find_long_table(typed.sample, key, is_sample=True, repeats=True)
        if table is None:
            raise ValueError("its dates repeat, and no column names assets.")
        if (blank := np.flatnonzero(flat.iloc[:, table.asset].isna())).size:
            raise ValueError(f"it is a long table with no asset in line {blank[0] + 2}.")
        if table.date:
            rivals = f"{table.names[0]} and {table.names[table.date]}"
            raise ValueError(f"it has several columns of dates: {rivals}. Choose one.")
        _refuse_prices_beside_returns(table)
        try:
            panel = long_frames.long_panel(table, typed, None, _NO_LIMIT, value=None, dayfirst=None)
        except IrregularError:
            raise ValueError("it is a long table in which an asset's name is blank.") from None
    keys = flat.iloc[:, table.asset]
    if is_keyed:
        labels = assets.take(np.array(panel.columns, int)).tolist()
    elif isinstance(keys.dtype, pd.StringDtype):
        labels = panel.columns.tolist()
    else:
        as_given = {long.as_code(as_text(label)): label for label in keys.unique().tolist()}
        labels = [as_given.get(text, text) for text in panel.columns]
    is_narrow = all(dtype == np.float32 for dtype in rest.dtypes if dtype.kind == "f")
    return pd.DataFrame(
        panel.to_numpy(np.float32 if is_narrow and np.float32 in list(rest.dtypes) else float),
        periods[clocks.get_indexer(panel.index)],
        pd.Index(labels, name=rest.columns[table.asset - 1]),
    )


def _turned(name: str, table: pd.DataFrame) -> pd.DataFrame | None:
    """Dates by assets, if the header holds the dates and the rows do not."""
    last = table.columns[-1]
    if table.shape[1] < 4 or not is_surely_date(as_text(last)) or as_dates(table.index) is not None:
        return None
    first = next(j for j, label in enumerate(table.columns) if is_surely_date(as_text(label)))
    dates = as_dates(pd.Index(table.columns[first:].tolist()))
    if dates is None or not (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
        return None
    if not first and isinstance(table.index, pd.RangeIndex):  # Nothing would name the assets.
        return None
    if first and column_dates(table.iloc[:, 0]) is not None:
        return None
    warn(f"The dates of {name} are in its columns, so each row was read as an asset.")
    values = table.iloc[:, first:]
    return (values.set_axis(pd.Index(table.iloc[:, 0])) if first else values).T


def _only_assets(table: pd.DataFrame) -> pd.DataFrame:
    """A dated wide table without row numbers, remarks, further dates and other fields."""
    kinds = {j: pd.api.types.infer_dtype(table.iloc[:, j]) for j in _suspects(table)}
    if suspects := [j for j, kind in kinds.items() if kind != "boolean"]:
        left_out: dict[str, list[str]] = {}
        is_asset = np.ones(table.shape[1], bool)
        columns = zip(*_sampled_text(table, suspects), strict=True)
        for j, cells in zip(suspects, columns, strict=True):
            if reason := why_no_asset(heading := as_text(table.columns[j]), list(cells), True):
                left_out.setdefault(reason, []).append(heading)
                is_asset[j] = False
        if left_out and is_asset.any():
            warn_of_left_out(left_out)
            table = table.iloc[:, is_asset]
    return table


def _one_field(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """A price table's close, or its return, and not its volume."""
    levels = [table.columns.get_level_values(i) for i in range(table.columns.nlevels)]
    if not any(may_name_fields([x for x in level[:6] if isinstance(x, str)]) for level in levels):
        return table
    header = [(as_text(level.name), list(map(as_text, level))) for level in levels]
    with collected():
        chosen = asset_columns(header, None, None, is_named=True)
    if len(chosen) == table.shape[1]:
        return table
    is_return = any(is_return_name(cells[next(iter(chosen))]) for _, cells in header)
    if not is_return and (table.iloc[:, list(chosen)].select_dtypes("number") < 0).any(axis=None):
        return table  # Portfolios can be named Price, High and Low too.
    with _speaking_of(name):
        asset_columns(header, None, None, is_named=True)
    return table.iloc[:, list(chosen)].set_axis(list(chosen.values()), axis=1)


def _holds_labels(column: pd.Series) -> bool:
    return column.dtype.kind != "f" or bool(((column > 0) & (column % 1 == 0)).mean() > 0.9)


def _is_long(dates: pd.Index, rest: pd.DataFrame) -> bool:
    """Repeated dates beside nothing but returns are a damaged wide table."""
    if min(rest.shape) < 2:
        return False
    labels = [j for j in _suspects(rest)[:50] if _holds_labels(rest.iloc[:, j])]
    if dates.has_duplicates:
        return bool(labels)
    key = first_named(rest.columns[labels], ASSET_NAMES)
    return key is not None and rest.iloc[:, labels[key]].nunique() == 1


def _dated(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if not _suspects(table):
        return table
    found = dates_in_columns(name, table)
    is_dated = table.index.dtype.kind not in "iu" or is_named_like_dates(table.index.name)
    is_dated = (is_dated or not found) and as_dates(table.index.unique()) is not None
    if found and not is_dated:
        dates, used = found[0]
        table = table.iloc[:, ~np.isin(np.arange(table.shape[1]), used)]
        if dates.has_duplicates and table.index.name is not None:
            table = table.reset_index()
    elif is_dated:
        dates = table.index
        if parts := [j for _, used in found if len(used) > 1 for j in used]:
            warn_of_left_out({"further dates": list(map(as_text, table.columns[parts]))})
            table = table.iloc[:, ~np.isin(np.arange(table.shape[1]), parts)]
    else:
        return table
    if _is_long(dates, table):
        return _pivoted(name, dates, table, False)
    if found and not is_dated and dates.has_duplicates:
        raise ValueError(
            f"{name} repeats dates in its column {dates.name!r}, and no column names assets."
        )
    return _only_assets(table.set_axis(dates)) if table.shape[1] else table.set_axis(dates)


def _refuse_dates_in_array(name: str, array: np.ndarray) -> None:
    if array.ndim == 2 and array.size and array.dtype.kind in "iuf":
        if not np.fmax.reduce(np.asarray(array[0]), axis=None) >= _LEAST_LABEL:
            return
        for j in np.flatnonzero(np.asarray(array[0]).ravel() >= _LEAST_LABEL)[:4]:
            column = np.asarray(array[:, j]).ravel()
            is_counted = name == "returns" and count_unit(column.astype(float), False)
            if is_counted or column_dates(pd.Series(column)) is not None:
                raise ValueError(
                    f"Column {j} of {name} holds dates, such as {array[0, j]:.0f}. Leave it out."
                )


def with_dates_as_labels(name: str, value: Any) -> Any:
    """A table of periods, with its dates as its index. A long one gets a column for each asset."""
    if isinstance(value, np.ndarray):
        _refuse_dates_in_array(name, value)
        return value
    table = value = as_pandas(value)
    if not isinstance(table, pd.DataFrame | pd.Series) or table.empty:
        return value
    level = _dated_level(table.index)
    if level is not None and (dates := table.index.get_level_values(level)).has_duplicates:
        rest = pd.DataFrame(table).droplevel(level).reset_index()
        return _pivoted(name, dates, rest, table.index.nlevels == 2)
    if isinstance(table, pd.Series):
        return value
    if name != "returns":
        return _dated(name, table)
    turned = _turned(name, table)
    return _one_field(name, _dated(name, table if turned is None else turned))
