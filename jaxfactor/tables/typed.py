"""A table whose columns have types already, as those of Parquet, Feather, Stata and SAS have."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.tables.bodies import Cells, IrregularError, Labels, Wanted
from jaxfactor.tables.columns import ASSET_NAMES
from jaxfactor.tables.dates import is_named_like_dates
from jaxfactor.tables.numbers import without_codes
from jaxfactor.tables.rows import Row

_SAMPLED_CELLS = 50_000


def as_text(cell: Any) -> str:
    """A value as a text file would have it."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or cell is pd.NaT or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)).strip()


def _with_whole_codes(frame: pd.DataFrame) -> pd.DataFrame:
    """Stata and SAS keep even a PERMNO or a year as a float."""
    frame = frame.copy(deep=False)
    for j, name in enumerate(frame.columns):
        if str(name).lower() in (*ASSET_NAMES, "port", "yr", "mo") or is_named_like_dates(name):
            column = frame.iloc[:, j]
            if column.dtype.kind == "f" and not (column.dropna() % 1 != 0).any():
                frame.isetitem(j, column.astype("Int64").array)
    return frame


class Typed:
    """A frame under the rows of its header."""

    def __init__(self, frame: pd.DataFrame, has_header: bool = True) -> None:
        self._frame, levels = _with_whole_codes(frame), range(frame.columns.nlevels * has_header)
        self._header = [
            Row(i + 1, list(map(as_text, frame.columns.get_level_values(i)))) for i in levels
        ]

    def _rows(self, frame: pd.DataFrame) -> list[Row]:
        rows = enumerate(frame.to_numpy(object), len(self._header) + 1)
        return self._header + [Row(line, list(map(as_text, cells))) for line, cells in rows]

    def rows(self) -> list[Row]:
        """Every cell as text."""
        return self._rows(self._frame)

    @property
    def sample(self) -> list[Row]:
        """Rows from the top and from throughout, numbered as if they were all."""
        count = int(np.clip(_SAMPLED_CELLS // max(self._frame.shape[1], 1), 10, 100))
        spread = np.linspace(0, len(self._frame) - 1, count, dtype=int)
        chosen = np.union1d(np.arange(count), spread)
        chosen = chosen[(chosen >= 0) & (chosen < len(self._frame))]
        self._sampled = len(chosen)
        return self._rows(self._frame.iloc[chosen])

    def body(self, rows: list[Row], decimal: str | None) -> "Typed":
        """Itself, if these rows of the sample are all of its data."""
        if len(rows) != self._sampled or decimal not in (None, "."):
            raise IrregularError
        return self

    def _labels(self, j: int) -> Labels:
        codes, values = pd.factorize(self._frame.iloc[:, j], use_na_sentinel=False)
        return Labels(codes, []).renamed(list(map(as_text, values.tolist())))

    def _parsed(self, j: int, wanted: Wanted, name: str) -> np.ndarray:
        """Text among numbers, as CRSP's letters make it. Each distinct cell is read once."""
        codes, texts = self._labels(j)
        lines = self.lines(np.unique(codes, return_index=True)[1])
        cells = Cells([Row(line, [text]) for line, text in zip(lines, texts, strict=True)], None)
        return cells.read(Wanted([], [0], wanted.letters), {0: name})[1][codes, 0]

    def read(self, wanted: Wanted, names: Any) -> tuple[list[Labels], np.ndarray]:
        """The labels and the numbers."""
        numeric = self._frame.iloc[:, list(wanted.numbers)].copy(deep=False)
        for i, dtype in enumerate(numeric.dtypes):
            if dtype.kind not in "fiu":
                j = wanted.numbers[i]
                numeric.isetitem(i, self._parsed(j, wanted, names[j]))
        numbers = numeric.to_numpy(float, na_value=np.nan)
        if (infinite := np.argwhere(np.isinf(numbers))).size:
            line, column = self.lines(infinite[:, 0])[0], wanted.numbers[infinite.item(0, 1)]
            raise ValueError(f"line {line}, column {names[column]} is infinite.")
        return list(map(self._labels, wanted.labels)), without_codes(numbers)

    def lines(self, rows: np.ndarray) -> np.ndarray:
        """Where some rows are, counting the header."""
        return rows + len(self._header) + 1
