"""The rows under a header, column by column, whatever holds them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from jaxfactor.tables.numbers import parse_numbers
from jaxfactor.tables.rows import Row

CRSP_LETTER = re.compile(r"\.?[A-Z]")


class IrregularError(ValueError):
    """A quick reading met what only reading cell by cell can take, or name."""


class Labels(NamedTuple):
    """A column of text: its distinct cells as they first appear, and which is in each row."""

    codes: np.ndarray
    texts: list[str]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Labels":
        """Build a column from the text of every cell."""
        codes, texts = pd.factorize(np.array(cells, object))
        return cls(codes, list(texts))

    def renamed(self, texts: Sequence[str]) -> "Labels":
        """The column with other texts, of which some may be equal."""
        merged = Labels.of(texts)
        is_same = len(merged.texts) == len(texts)
        return Labels(self.codes if is_same else merged.codes[self.codes], merged.texts)


def combined(columns: Sequence[Labels]) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """The distinct combinations of some columns, and which is in each row."""
    codes = columns[0].codes
    cells: list[tuple[str, ...]] = [(text,) for text in columns[0].texts]
    for column in columns[1:]:
        size = len(column.texts)
        codes, pairs = pd.factorize(codes.astype(np.int64) * size + column.codes)
        cells = [(*cells[pair // size], column.texts[pair % size]) for pair in pairs.tolist()]
    return codes, cells


class Wanted(NamedTuple):
    """The columns to read. With `letters`, one such as C among numbers is a missing value."""

    labels: Sequence[int]
    numbers: Sequence[int] = ()
    letters: bool = False


class Body(Protocol):
    """Data rows."""

    def read(self, wanted: Wanted, names: Mapping[int, str]) -> tuple[list[Labels], np.ndarray]:
        """The labels and the numbers. `names` are those of the columns, for errors."""

    def lines(self, rows: np.ndarray) -> np.ndarray:
        """Where some rows are in the file."""


class Cells(NamedTuple):
    """A body that is read cell by cell, so that an error can name its line."""

    rows: list[Row]
    decimal: str | None

    def read(self, wanted: Wanted, names: Mapping[int, str]) -> tuple[list[Labels], np.ndarray]:
        """The labels and the numbers."""
        labels = [Labels.of([row.cells[j] for row in self.rows]) for j in wanted.labels]
        rows = [Row(line, [cells[j] for j in wanted.numbers]) for line, cells in self.rows]
        if wanted.letters:
            rows = [
                Row(n, ["" if CRSP_LETTER.fullmatch(x) else x for x in cells]) for n, cells in rows
            ]
        return labels, parse_numbers(rows, [names[j] for j in wanted.numbers], self.decimal)

    def lines(self, rows: np.ndarray) -> np.ndarray:
        """Where some rows are in the file."""
        return np.array([self.rows[i].line for i in rows], int)
