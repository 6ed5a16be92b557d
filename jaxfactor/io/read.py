"""Reading a panel of returns or prices from a file."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from jaxfactor.frames.date_text import parse_dates
from jaxfactor.frames.messages import spell
from jaxfactor.io import binary, long, source
from jaxfactor.io.crsp_codes import without_crsp_codes
from jaxfactor.io.limit import DEFAULT_MEGABYTES, SizeLimit
from jaxfactor.io.numbers import parse_numbers, without_codes
from jaxfactor.io.source import Row
from jaxfactor.io.tables import Table, choose_table, find_tables
from jaxfactor.runtime.activity import doing


def _names(table: Table) -> list[str]:
    """The name of each column, the labels' included, once every row is known to fit them."""
    usual = Counter(len(row.cells) for row in table.rows).most_common(1)[0][0]
    if table.header is None:
        names = [str(i + 1 - table.has_labels) for i in range(usual)]
    else:
        names = [" ".join(cell.split()) for cell in table.header.cells]
        if len(names) == usual - 1 and any(row.cells[-1] for row in table.rows):
            names.insert(0, "")  # R writes no heading over its row names.
            table.header = Row(table.header.line, names)
    while len(names) > 1 and not names[-1]:
        names.pop()
    for line, cells in table.rows:
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {len(names)}."
            )
    repeated = [
        name for name, count in Counter(names[1:] + names[:1]).items() if name and count > 1
    ]
    if repeated:
        raise ValueError(f"the header has duplicate names: {', '.join(repeated[:8])}.")
    return names


def _row_labels(table: Table, dayfirst: bool | None) -> pd.Index:
    texts, lines = [row.cells[0] for row in table.rows], [row.line for row in table.rows]
    index: pd.Index
    if table.dated:
        index = parse_dates(texts, lines, dayfirst).rename("date")
    else:
        index = pd.Index([int(text) for text in texts] if all(map(str.isdecimal, texts)) else texts)
    if index.has_duplicates:
        again = index.duplicated().nonzero()[0]
        some = ", ".join(f"{spell(index[i])} (line {lines[i]})" for i in again[:5])
        raise ValueError(f"it has duplicate dates, {len(again):,} in all: {some}.")
    return index


def _wide_frame(table: Table, dayfirst: bool | None, decimal: str | None) -> pd.DataFrame:
    names = _names(table)
    first = int(table.has_labels)
    for j in range(first, len(names)):
        if not names[j] and any(row.cells[j] for row in table.rows):
            raise ValueError(f"column {j + 1} has values, but no name in the header.")
    used = [j for j in range(first, len(names)) if names[j]]
    columns = [names[j] for j in used]
    index = _row_labels(table, dayfirst) if first else None
    rows = [Row(line, [cells[j] for j in used]) for line, cells in table.rows]
    values = without_crsp_codes(parse_numbers(rows, columns, decimal), columns)
    frame = pd.DataFrame(values, index, columns)
    return frame.sort_index() if table.dated else frame


def _described(chosen: Table, tables: list[Table], sheet: str) -> str:
    number = next(i for i, table in enumerate(tables, 1) if table is chosen)
    title = f", {chosen.title[-100:]!r}" if chosen.title else ""
    return f"table {number} of {len(tables)}{title}" + (f" on the sheet {sheet!r}" if sheet else "")


def _as_rows(
    content: bytes, sheet: str | int | None, encoding: str | None, limit: SizeLimit
) -> tuple[str, list[Row]]:
    """The name of the sheet, if there is one, and the cells."""
    if binary.is_workbook(content):
        return binary.sheet_rows(content, sheet, limit)
    if content.startswith(b"PAR1"):
        return "", binary.frame_rows(binary.parquet_frame(content, limit))
    return "", source.text_rows(source.decoded(content, encoding), limit)


def rows_of(path: Path, encoding: str | None, max_megabytes: float) -> list[Row]:
    """The cells of a file, as text."""
    path = path.expanduser()
    limit = SizeLimit(max_megabytes, path.stat().st_size)
    return _as_rows(source.unpacked(path, limit), None, encoding, limit)[1]


def _plain_panel(frame: pd.DataFrame) -> pd.DataFrame | None:
    """A table of distinct dates and finite floats, which needs no reading as text."""
    if frame.shape[1] < 2 or [dtype.kind for dtype in frame.dtypes] != ["M"] + ["f"] * (
        frame.shape[1] - 1
    ):
        return None
    dates = pd.DatetimeIndex(frame.iloc[:, 0], name="date").tz_localize(None)
    values = frame.iloc[:, 1:].to_numpy(float, na_value=np.nan)
    if dates.has_duplicates or dates.hasnans or np.isinf(values).any():
        return None
    names = frame.columns[1:].astype(str)
    values = without_crsp_codes(without_codes(values), list(names))
    return pd.DataFrame(values, dates, names).sort_index()


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[Path]:
    try:
        with doing(f"Reading {Path(path).name}"):
            yield Path(path).expanduser()
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None


def read_panel(
    path: str | os.PathLike[str],
    *,
    table: str | int | None = None,
    value: str | None = None,
    asset: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_megabytes: float = DEFAULT_MEGABYTES,
) -> pd.DataFrame:
    r"""Read a file with a column for each asset, or with a row for each date and asset.

    It takes delimited text, xlsx and Parquet, plain or packed by gzip or zip, and the files of Ken
    French's library as published. Numbers keep the file's units. Empty cells, NA, -99.99 and -999
    become NaN, as do CRSP's codes among decimal returns.

    Args:
        path: The file.
        table: A sheet's name, part of a table's title, or its number from 1. By default, the first.
        value: In a long file, the column to read. By default, the one named like a return.
        asset: In a long file, the column that names the assets, if it is not found.
        dayfirst: Whether 01/02/2024 is in February. Needed only if the file leaves it open.
        decimal: "." or ",". Needed only if the file leaves it open.
        encoding: The text encoding, if the labels come out wrong without it.
        max_megabytes: The limit on the size of the file, unpacked, and of its rows and cells.

    Returns:
        Floats, with dates ascending in the rows. A month is dated by its last day. Where the
        file has sheets or several tables, `attrs["table"]` says which was read.

    Raises:
        ValueError: If the file is damaged or ambiguous. The message names the line.

    Example:
        >>> import jaxfactor as jf, pathlib, tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "data.csv")
        >>> _ = path.write_text("date,A,B\n2024-01-31,1,2\n2024-02-29,3,4\n")
        >>> jf.read_panel(path).to_numpy().tolist()
        [[1.0, 2.0], [3.0, 4.0]]
        >>> folder.cleanup()
    """
    with _reading(path) as file:
        limit = SizeLimit(max_megabytes, file.stat().st_size)
        content = source.unpacked(file, limit)
        is_plain = content.startswith(b"PAR1") and (table, value, asset) == (None, None, None)
        if is_plain and (panel := _plain_panel(binary.parquet_frame(content, limit))) is not None:
            return panel
        sheet, rows = _as_rows(content, table, encoding, limit)
        table = None if binary.is_workbook(content) else table
        found = None if table is not None else long.find_long_table(rows, asset)
        if found is not None:
            return long.wide_frame(found, value, dayfirst, decimal, limit)
        if value is not None or asset is not None:
            raise ValueError("value and asset are for a file with a row for each date and asset.")
        tables = find_tables(rows)
        chosen = choose_table(tables, table)
        panel = _wide_frame(chosen, dayfirst, decimal)
        if sheet or len(tables) > 1:
            panel.attrs["table"] = _described(chosen, tables, sheet)
        return panel


def read_by_asset(
    path: str | os.PathLike[str],
    *,
    asset: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_megabytes: float = DEFAULT_MEGABYTES,
) -> pd.DataFrame:
    r"""Read characteristics or weights: a row for each asset, or for each date and asset.

    Columns of words stay words, so the result suits `cross_section_model`.

    Args:
        path: The file: delimited text, xlsx or Parquet, plain or packed by gzip or zip.
        asset: In a file with dates, the column that names the assets, if it is not found.
        dayfirst: Whether 01/02/2024 is in February. Needed only if the file leaves it open.
        decimal: "." or ",". Needed only if the file leaves it open.
        encoding: The text encoding, if the labels come out wrong without it.
        max_megabytes: The limit on the size of the file, unpacked.

    Returns:
        A column for each characteristic, indexed by asset, or by date and asset.

    Example:
        >>> import jaxfactor as jf, pathlib, tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "data.csv")
        >>> _ = path.write_text("asset,size\nA,1.5\nB,2.5\n")
        >>> jf.read_by_asset(path)["size"].to_dict()
        {'A': 1.5, 'B': 2.5}
        >>> folder.cleanup()
    """
    with _reading(path) as file:
        rows = rows_of(file, encoding, max_megabytes)
        found = long.find_long_table(rows, asset)
        return (
            long.undated_frame(rows, decimal)
            if found is None
            else long.long_frame(found, dayfirst, decimal)
        )
