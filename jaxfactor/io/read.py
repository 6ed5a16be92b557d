"""Reading a panel of returns or prices from a file."""

import os
from collections import Counter
from pathlib import Path

import pandas as pd

from jaxfactor.frames.messages import spell
from jaxfactor.io import source
from jaxfactor.io.dates import parse_dates
from jaxfactor.io.numbers import parse_numbers
from jaxfactor.io.source import Row
from jaxfactor.io.tables import Table, choose_table, find_tables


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
    frame = pd.DataFrame(parse_numbers(rows, columns, decimal), index, columns)
    return frame.sort_index() if table.dated else frame


def rows_of(path: Path, encoding: str | None) -> list[Row]:
    """The cells of a file, as text."""
    return source.text_rows(source.decoded(source.unpacked(path.expanduser()), encoding))


def read_panel(
    path: str | os.PathLike[str],
    *,
    table: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a file with dates in its first column and an asset in each of the others.

    It takes delimited text, plain or packed by gzip or zip, and the files of Ken French's library
    as published. Numbers keep the file's units. Empty cells, NA, -99.99 and -999 become NaN.

    Args:
        path: The file.
        table: In a file of several tables, part of one's title, or its number from 1.
            By default, the first.
        dayfirst: Whether 01/02/2024 is in February. Needed only if the file leaves it open.
        decimal: "." or ",". Needed only if the file leaves it open.
        encoding: The text encoding, if the labels come out wrong without it.

    Returns:
        Floats, with dates ascending in the rows. A month is dated by its last day.

    Raises:
        ValueError: If the file is damaged or ambiguous. The message names the line.
    """
    try:
        rows = rows_of(Path(path), encoding)
        return _wide_frame(choose_table(find_tables(rows), table), dayfirst, decimal)
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None
