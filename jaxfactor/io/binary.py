"""Spreadsheets and Parquet files, as rows of text cells."""

import datetime
import io
import re
import zipfile
from importlib import import_module
from typing import Any

import pandas as pd

from jaxfactor.io.source import Row, check_size

_FORMULA_WITHOUT_VALUE = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_BYTES_A_CELL = 8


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


def sheet_rows(content: bytes, choice: str | int | None) -> list[Row]:
    """The first sheet that has a table, or the one with a name, or a number from 1."""
    openpyxl = _extra("openpyxl")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(sum(member.file_size for member in archive.infolist()))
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
    for sheet in sheets:
        found = _FORMULA_WITHOUT_VALUE.search(archive.read(sheet._worksheet_path))
        if found and b't="str"' not in found[0]:
            raise ValueError(
                f"cell {found[1].decode()} is a formula with no saved value. Save it again."
            )
        sheet.reset_dimensions()  # Some writers state a wrong size.
        rows, size = [], 0
        for cells in sheet.iter_rows(values_only=True):
            rows.append([_text(cell) for cell in cells])
            check_size(size := size + _BYTES_A_CELL * len(cells))
        if sum(any(cells[1:]) for cells in rows) > 2:
            break
    width = max(map(len, rows), default=0)
    check_size(_BYTES_A_CELL * width * len(rows))
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in enumerate(rows, 1)]


def parquet_frame(content: bytes) -> pd.DataFrame:
    """The file's table, with any index as its first columns."""
    parquet, arrow = _extra("pyarrow.parquet"), _extra("pyarrow")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        check_size(_BYTES_A_CELL * file.metadata.num_rows * file.metadata.num_columns)
        check_size(sum(group.total_byte_size for group in groups))
        frame = file.read().to_pandas()
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged ({error}).") from None
    return frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex) and not frame.index.name)


def frame_rows(frame: pd.DataFrame) -> list[Row]:
    """A table under its header."""
    rows: list[Any] = [frame.columns, *frame.itertuples(index=False)]
    return [Row(line, [_text(cell) for cell in cells]) for line, cells in enumerate(rows, 1)]
