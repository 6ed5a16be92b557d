"""Excel's workbooks, as rows of text cells."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jaxfactor.io.binary import extra
from jaxfactor.tables.limit import SizeLimit
from jaxfactor.tables.rows import Row
from jaxfactor.tables.typed import as_text

_OLD = b"\xd0\xcf\x11\xe0"
_FORMULA_WITHOUT_VALUE = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_EMPTY_ROW_BYTES = 8


def is_workbook(content: bytes) -> bool:
    """Whether the content is an xlsx or an xls file."""
    return content.startswith(_OLD) or (content.startswith(b"PK") and b"xl/workbook.xml" in content)


def _cells(values: Sequence[Any], limit: SizeLimit) -> list[str]:
    """A sheet's row, up to its last value."""
    if not values:
        return []
    limit.check(sum(len(value) for value in values if isinstance(value, str)))
    cells = [as_text(value) for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _new_sheets(content: bytes, limit: SizeLimit) -> dict[str, Iterable[Any]]:
    openpyxl = extra("openpyxl")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        limit.check(sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (KeyError, OSError, SyntaxError, zipfile.BadZipFile) as error:
        raise ValueError(f"the workbook is damaged ({error}).") from None

    def rows(sheet: Any) -> Iterator[Any]:
        found = _FORMULA_WITHOUT_VALUE.search(archive.read(sheet._worksheet_path))
        if found and b't="str"' not in found[0]:
            raise ValueError(
                f"cell {found[1].decode()} is a formula with no saved value. Save it again."
            )
        sheet.reset_dimensions()  # Some writers state a wrong size.
        yield from sheet.iter_rows(values_only=True)

    return {sheet.title: rows(sheet) for sheet in book.worksheets}


def _old_sheets(content: bytes) -> dict[str, Iterable[Any]]:
    xlrd = extra("xlrd")
    try:
        book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())
    except Exception as error:  # xlrd has many kinds.
        raise ValueError(
            f"it is a damaged or encrypted workbook, or another Office file ({error})."
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if is_whole else cell.value

    return {x.name: (list(map(value, row)) for row in x.get_rows()) for x in book.sheets()}


def sheet_rows(content: bytes, choice: str | int | None, limit: SizeLimit) -> tuple[str, list[Row]]:
    """A sheet's name and rows: the first that has a table, or one by name or by number from 1."""
    sheets = _old_sheets(content) if content.startswith(_OLD) else _new_sheets(content, limit)
    names = [
        name
        for number, name in enumerate(sheets, 1)
        if choice is None or str(choice).lower() in (name.lower(), str(number))
    ]
    if not names:
        raise ValueError(f"it has no sheet {choice!r}, only {', '.join(sheets)}.")
    size = 0
    for name in names:
        rows, width = [], 0
        for line, values in enumerate(sheets[name], 1):
            cells = _cells(values, limit)
            # A sheet stores no gaps, and a repeated string only once, but both take time to read.
            size += _EMPTY_ROW_BYTES + len(values) + sum(map(len, cells))
            if cells:
                rows.append(Row(line, cells))
                width = max(width, len(cells))
            limit.check(size, rows=len(rows), cells=width * len(rows))
        if sum(any(row.cells[1:]) for row in rows) > 2:
            break
    return name, [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
