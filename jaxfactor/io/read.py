"""Reading a panel of returns or prices from a file."""

import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxfactor.io import arrangements, binary, source, workbooks
from jaxfactor.io.delimited import Delimited, NotAsciiError
from jaxfactor.kernels.runtime.activity import doing
from jaxfactor.tables import long, long_frames
from jaxfactor.tables.bodies import Cells, IrregularError
from jaxfactor.tables.limit import DEFAULT_MEGABYTES, RefusedError, SizeLimit
from jaxfactor.tables.messages import SkippedLine, collected, warn
from jaxfactor.tables.rows import Row
from jaxfactor.tables.sections import Section, choose_table, find_tables, with_dates_first
from jaxfactor.tables.split_dates import with_whole_dates
from jaxfactor.tables.wide import wide_panel

_LARGE_FILE = 100_000  # Bytes.
_PACKED = (b"\x1f\x8b", b"PK", b"\xd0\xcf")


class _Choices(NamedTuple):
    table: str | int | None
    value: str | None
    asset: str | None
    date: str | None
    dayfirst: bool | None
    decimal: str | None
    limit: SizeLimit


def _described(chosen: Section, tables: list[Section], sheet: str) -> str:
    number = next(i for i, table in enumerate(tables, 1) if table is chosen)
    title = f", {chosen.title[-100:]!r}" if chosen.title else ""
    return f"table {number} of {len(tables)}{title}" + (f" on the sheet {sheet!r}" if sheet else "")


def _panel(rows: list[Row], choices: _Choices, whole: Any = None, sheet: str = "") -> pd.DataFrame:
    """The panel of some rows, which may be a sample of the `whole`."""
    table, value, asset, date, dayfirst, decimal, limit = choices
    rows, spelling = with_whole_dates(rows, date)
    spelling = spelling if whole else None
    ordered, places = with_dates_first(rows, date)
    turned = arrangements.assets_in_rows(ordered, dayfirst, decimal)
    merged = arrangements.on_shared_dates(ordered, dayfirst) if turned is None else None
    if whole and (turned is not None or merged):
        raise IrregularError
    if turned is not None:
        return turned
    is_wide = table is not None or merged
    if found := None if is_wide else long.find_long_table(rows, asset, date, is_sample=bool(whole)):
        found = long.data_rows(found)
        body = whole.body(found.rows, decimal) if whole else Cells(found.rows, decimal)
        return long_frames.long_panel(found, body, spelling, limit, value=value, dayfirst=dayfirst)
    tables = find_tables(merged or ordered)
    chosen = choose_table(tables, table)
    if whole and len(tables) > 1:
        raise IrregularError
    body = whole.body(chosen.rows, decimal) if whole else Cells(chosen.rows, decimal)
    options: Any = {"value": value, "asset": asset, "dayfirst": dayfirst}
    panel = wide_panel(chosen, body, spelling, places=places if whole else None, **options)
    if sheet or len(tables) > 1:
        panel.attrs["table"] = _described(chosen, tables, sheet)
    return panel


def _quickly(opened: Callable[[], Any], choices: _Choices) -> pd.DataFrame | None:
    """The panel from a sample and a parser, or None if the file must be read cell by cell."""
    with collected() as notes:
        try:
            whole = opened()
            panel = _panel(whole.sample, choices, whole)
        except (NotAsciiError, RefusedError):
            raise
        except ValueError:
            return None
    if any(isinstance(note, SkippedLine) for note in notes):  # A sample does not know its lines.
        return None
    for note in notes:
        warn(note)
    return panel


def _from_plain_file(file: Path, choices: _Choices) -> pd.DataFrame | None:
    """A large ASCII file, which is never in memory all at once."""
    choices.limit.check(choices.limit.stored)
    with file.open("rb") as stream:
        start = stream.read(512)
        if start.startswith(_PACKED) or binary.is_binary(start):
            raise NotAsciiError
        return _quickly(lambda: Delimited(stream, False, choices.limit), choices)


def _from_file(file: Path, encoding: str | None, choices: _Choices) -> pd.DataFrame:
    limit, is_irregular = choices.limit, False
    if limit.stored >= _LARGE_FILE and encoding is None:
        with suppress(NotAsciiError):
            if (panel := _from_plain_file(file, choices)) is not None:
                return panel
            is_irregular = True
    content = source.unpacked(file, limit)
    if workbooks.is_workbook(content):
        sheet, rows = workbooks.sheet_rows(content, choices.table, limit)
        return _panel(rows, choices._replace(table=None), sheet=sheet)
    if typed := binary.typed_table(content, choices.table, limit):
        choices = choices._replace(table=None)
        panel = _quickly(lambda: typed, choices)
        return _panel(typed.rows(), choices) if panel is None else panel
    text = source.decoded(content, encoding)
    if len(content) >= _LARGE_FILE and not is_irregular:
        panel = _quickly(lambda: Delimited(io.BytesIO(text.encode()), True, limit), choices)
        if panel is not None:
            return panel
    return _panel(source.text_rows(text, limit), choices)


def rows_of(path: Path, encoding: str | None, max_megabytes: float) -> list[Row]:
    """The cells of a file, as text."""
    path = path.expanduser()
    limit = SizeLimit(max_megabytes, path.stat().st_size)
    content = source.unpacked(path, limit)
    if workbooks.is_workbook(content):
        return workbooks.sheet_rows(content, None, limit)[1]
    typed = binary.typed_table(content, None, limit)
    return typed.rows() if typed else source.text_rows(source.decoded(content, encoding), limit)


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
    asset: str | Sequence[str] | None = None,
    date: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_megabytes: float = DEFAULT_MEGABYTES,
) -> pd.DataFrame:
    r"""Read a file with a column for each asset, or with a row for each date and asset.

    It takes delimited text, Excel, Parquet, Feather, Stata, SAS, MATLAB and NumPy files, plain or
    packed by gzip or zip, as CRSP, Yahoo, Bloomberg, Datastream and Ken French lay them out.
    Numbers keep the file's units, and the marks of a missing one become NaN. A warning tells of
    whatever was chosen or changed, such as delisting returns compounded into CRSP's RET.

    Args:
        path: The file.
        table: A sheet's or a matrix's name, part of a table's title, or its number from 1. By
            default, the first.
        value: The column of a long file, or the field of a price table. By default, the one named
            like a return, or else the adjusted close, or else the close.
        asset: The column or columns that name the assets, or the row of the header that does.
        date: The column of dates. Needed only if the file has several that differ.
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
        keys = asset if asset is None or isinstance(asset, str) else ",".join(asset)
        choices = _Choices(table, value, keys, date, dayfirst, decimal, limit)
        return _from_file(file, encoding, choices)


def read_by_asset(
    path: str | os.PathLike[str],
    *,
    asset: str | None = None,
    date: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_megabytes: float = DEFAULT_MEGABYTES,
) -> pd.DataFrame:
    r"""Read characteristics or weights: a row for each asset, or for each date and asset.

    Columns of words stay words, so the result suits `cross_section_model`.

    Args:
        path: The file, in any format that `read_panel` takes.
        asset: In a file with dates, the column that names the assets, if it is not found.
        date: The column of the dates on which the rows became known, if the file has several.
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
        rows, _ = with_whole_dates(rows_of(file, encoding, max_megabytes), date)
        found = long.find_long_table(rows, asset, date)
        return (
            long_frames.undated_frame(rows, decimal)
            if found is None
            else long_frames.long_frame(found, dayfirst, decimal, date is not None)
        )
