"""Spreadsheets and Parquet files, as rows of text cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import pandas as pd

from jaxfactor.io.limit import SizeLimit
from jaxfactor.io.parquet_size import check_parquet_size
from jaxfactor.io.source import Row

_FORMULA_WITHOUT_VALUE = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_EMPTY_ROW_BYTES = 8


def _extra(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ImportError(f"This kind of file needs {package}: pip install {package}") from None


def _text(cell: Any) -> str:
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return str(cell).strip()


def is_workbook(content: bytes) -> bool:
    """Whether the content is an xlsx file."""
    return content.startswith(b"PK") and b"xl/workbook" in content


def _cells(values: Sequence[Any], limit: SizeLimit) -> list[str]:
    """A sheet's row, up to its last value."""
    if not values:
        return []
    limit.check(sum(len(value) for value in values if isinstance(value, str)))
    cells = [_text(value) for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def sheet_rows(content: bytes, choice: str | int | None, limit: SizeLimit) -> tuple[str, list[Row]]:
    """A sheet's name and rows: the first that has a table, or one by name or by number from 1."""
    openpyxl = _extra("openpyxl")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        limit.check(sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (KeyError, OSError, SyntaxError, zipfile.BadZipFile) as error:
        raise ValueError(f"the workbook is damaged ({error}).") from None
    sheets = [
        sheet
        for number, sheet in enumerate(book.worksheets, 1)
        if choice is None or str(choice).lower() in (sheet.title.lower(), str(number))
    ]
    if not sheets:
        raise ValueError(f"it has no sheet {choice!r}, only {', '.join(book.sheetnames)}.")
    size = 0
    for sheet in sheets:
        found = _FORMULA_WITHOUT_VALUE.search(archive.read(sheet._worksheet_path))
        if found and b't="str"' not in found[0]:
            raise ValueError(
                f"cell {found[1].decode()} is a formula with no saved value. Save it again."
            )
        sheet.reset_dimensions()  # Some writers state a wrong size.
        rows, width = [], 0
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = _cells(values, limit)
            # A sheet stores no gaps, and a repeated string only once, but both take time to read.
            size += _EMPTY_ROW_BYTES + len(values) + sum(map(len, cells))
            if cells:
                rows.append(Row(line, cells))
                width = max(width, len(cells))
            limit.check(size, rows=len(rows), cells=width * len(rows))
        if sum(any(row.cells[1:]) for row in rows) > 2:
            break
    return sheet.title, [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def parquet_frame(content: bytes, limit: SizeLimit) -> pd.DataFrame:
    """The file's table, with any index as its first columns."""
    parquet, arrow = _extra("pyarrow.parquet"), _extra("pyarrow")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_parquet_size(file, limit)
        frame = file.read().to_pandas()
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged ({error}).") from None
    return frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex) and not frame.index.name)


def frame_rows(frame: pd.DataFrame) -> list[Row]:
    """A table under its header."""
    rows: list[Any] = [frame.columns, *frame.itertuples(index=False)]
    return [Row(line, [_text(cell) for cell in cells]) for line, cells in enumerate(rows, 1)]
