"""Numbers as files spell them, and the marks of a missing one."""

import math
import re
from collections.abc import Sequence

import numpy as np

from jaxfactor.tables.date_text import looks_like_date
from jaxfactor.tables.rows import Row

MISSING_WORDS = {"", "na", "n/a", "#na", "n.a.", "<na>", "nan", "null", "none", ".", "-", "--"}
MISSING_WORDS |= {"#n/a", "#n/a n/a", "@na", "n.a", "n/d", "nd", "nm", "n.m."}
_VENDOR_MARKS = ("#n/a", "er:")  # Bloomberg and Datastream ($$ER:) go on to give a reason.
_MISSING_CODES = (-99.99, -999.0)
_CODE_ROUNDING = 4e-6  # In float32, -99.99 is -99.989998.
LARGEST_MISSING_CODE = max(_MISSING_CODES) + _CODE_ROUNDING
_TIDY = str.maketrans("\u2212\u2013\u2014", "---", "$€£¥ \xa0\u202f'\u2019")
_NUMBER = re.compile(r"[-+(]?[.,]?\d[\d.,]*(e[-+]?\d+)?%?[-)]?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def _tidy(cell: str) -> str:
    return cell.lower().translate(_TIDY)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or says that it has no value."""
    text = _tidy(cell)
    return text in MISSING_WORDS or text.startswith(_VENDOR_MARKS)


def looks_like_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def is_surely_date(cell: str) -> bool:
    """A PERMNO looks like a spreadsheet's serial, and Tokyo's codes look like years."""
    return looks_like_date(cell) and not (
        looks_like_number(cell) and len(cell.removesuffix(".0")) < 6
    )


def _number(cell: str, decimal: str) -> float:
    text = _tidy(cell)
    if text in MISSING_WORDS or text.startswith(_VENDOR_MARKS):
        return math.nan
    if not _NUMBER.fullmatch(text) or text.startswith("(") != text.endswith(")"):
        raise ValueError(cell)
    if text[-1] in "-)":
        text = "-" + text.lstrip("(")[:-1]
    text, percent, _ = text.partition("%")
    thousands = "," if decimal == "." else "."
    if thousands in text and not _GROUPED[decimal].fullmatch(text):
        raise ValueError(cell)
    text = text.replace(thousands, "").replace(",", ".")
    if not percent or float(text) in _MISSING_CODES:
        return float(text)
    return float(text) / 100 if "e" in text else float(text + "e-2")


def _reads(cell: str, decimal: str) -> bool:
    try:
        _number(cell, decimal)
    except ValueError:
        return False
    return True


def decimal_mark(rows: Sequence[Row]) -> str:
    """The mark of the first cell that only one mark can read, if any cell has a comma."""
    doubtful = next(((row, cell) for row in rows for cell in row.cells if "," in cell), None)
    if doubtful is None:
        return "."
    for row in rows:
        for cell in row.cells:
            if _reads(cell, ".") != _reads(cell, ","):
                return "." if _reads(cell, ".") else ","
    row, cell = doubtful
    if not _reads(cell, "."):
        return "."
    raise ValueError(
        f"the comma in {cell!r} on line {row.line} may mark decimals or thousands. "
        "Pass decimal=',' or '.' (on the command line, --decimal)."
    )


def _parse_row(row: Row, columns: Sequence[str], decimal: str) -> Sequence[float]:
    if decimal == "." and "_" not in "".join(row.cells):
        try:
            return [float(cell or "nan") for cell in row.cells]
        except ValueError:
            pass  # Some cell needs the slow reading.
    values = []
    for name, cell in zip(columns, row.cells, strict=True):
        try:
            values.append(_number(cell, decimal))
        except ValueError:
            raise ValueError(
                f"line {row.line}, column {name} holds {cell[:40]!r}, which is not a number. "
                "Leave a missing value empty, or write NA."
            ) from None
    return values


def parse_numbers(rows: Sequence[Row], columns: Sequence[str], decimal: str | None) -> np.ndarray:
    """The cells as floats, with NaN for the missing. A percent sign divides by 100."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    decimal = decimal or decimal_mark(rows)
    values = np.empty((len(rows), len(columns)))
    for i, row in enumerate(rows):
        values[i] = _parse_row(row, columns, decimal)
    if (infinite := np.argwhere(np.isinf(values))).size:
        i, j = infinite[0].tolist()
        raise ValueError(f"line {rows[i].line}, column {columns[j]} is infinite.")
    return without_codes(values)


def without_codes(values: np.ndarray) -> np.ndarray:
    """NaN in place of the numbers that stand for a missing one."""
    if not (values <= LARGEST_MISSING_CODE).any():
        return values.copy("K")
    coded = np.zeros(values.shape, bool)
    for code in _MISSING_CODES:  # In float32, both ends can round to the code itself.
        coded |= (values >= code - _CODE_ROUNDING) & (values <= code + _CODE_ROUNDING)
    return np.where(coded, np.nan, values)
