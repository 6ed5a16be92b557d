"""Large delimited text: a sample of its lines for the layout, and a real parser for the body."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from itertools import chain, pairwise
from string import ascii_uppercase
from typing import IO, Any

import numpy as np
import pandas as pd

from jaxfactor.io.source import separator_of, split_lines
from jaxfactor.io.write import unquoted
from jaxfactor.tables.bodies import CRSP_LETTER, IrregularError, Labels, Wanted
from jaxfactor.tables.limit import SizeLimit
from jaxfactor.tables.numbers import MISSING_WORDS, decimal_mark, without_codes
from jaxfactor.tables.rows import Row

_CHUNK = 2**22
_PARSED_BYTES = 2**20  # In each of two chunks. The parser holds several times as much.
_MANY_COLUMNS = 100
_QUOTED = re.compile(rb'^"([^"]*)"$')
_HEAD_LINES, _PROBES, _TAIL_LINES = 40, 100, 20
_PROBED_BYTES, _TAIL_BYTES = 2**18, 2**20
_MISSING = sorted({case(word) for word in MISSING_WORDS for case in (str, str.upper, str.title)})
_MISSING += ["NaN"]
_LETTERS = [dot + letter for dot in ("", ".") for letter in ascii_uppercase]
# Before 3.1, pandas may miss a number's last bit unless it is told not to.
_EXACT: Any = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)

_Parsed = tuple[list[tuple[np.ndarray, list[str]]], np.ndarray]


class NotAsciiError(IrregularError):
    """The file must be decoded first."""


def _count(content: bytes, character: bytes) -> int:
    """Several times as quick as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == character[0]))


def _by_arrow(
    chunk: bytes, width: int, wanted: Wanted, marks: tuple[str, str], missing: Any
) -> _Parsed:
    import pyarrow as arrow
    from pyarrow import csv

    words = arrow.dictionary(arrow.int32(), arrow.string())
    types = {str(j): words for j in wanted.labels} | {
        str(j): arrow.float64() for j in wanted.numbers
    }
    table = csv.read_csv(
        arrow.py_buffer(chunk),
        csv.ReadOptions(column_names=list(map(str, range(width))), block_size=len(chunk) + 1),
        csv.ParseOptions(delimiter=marks[0]),
        csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=missing,
            decimal_point=marks[1],
        ),
    )
    labels = [table[str(j)].combine_chunks() for j in wanted.labels]
    numbers = np.empty((len(wanted.numbers), len(table)))
    for row, column in zip(numbers, table.columns[len(labels) :], strict=True):
        row[:] = column.to_numpy()
    return [(x.indices.to_numpy(), x.dictionary.to_pylist()) for x in labels], numbers.T


def _as_one_column(
    chunk: bytes, width: int, wanted: Wanted, marks: tuple[str, str], missing: Any
) -> _Parsed:
    """Labels and then only numbers. Arrow's cost for each of many columns would exceed the rest."""
    import pyarrow as arrow
    from pyarrow import csv

    mark, first = marks[0].encode(), len(wanted.labels)
    lines = chunk.splitlines() if b"\r" in chunk else chunk.split(b"\n")  # The latter is quicker.
    rows = [line.split(mark, first) for line in lines if line]
    texts = [[_QUOTED.sub(rb"\1", cell) for cell in row[:-1]] for row in rows]
    if any(b'"' in cell for row, own in zip(rows, texts, strict=True) for cell in (row[-1], *own)):
        return _by_arrow(chunk, width, wanted, marks, missing)
    if any(len(row) <= first or _count(row[-1], mark) != width - first - 1 for row in rows):
        raise IrregularError
    table = csv.read_csv(
        arrow.py_buffer(b"\n".join([*(row[-1].replace(mark, b"\n") for row in rows), b""])),
        csv.ReadOptions(column_names=["x"]),
        csv.ParseOptions(delimiter=marks[0], ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types={"x": arrow.float64()}, null_values=missing, decimal_point=marks[1]
        ),
    )
    labels: Any = [Labels.of([row[j].decode() for row in texts]) for j in range(first)]
    return labels, table["x"].to_numpy().reshape(len(rows), width - first)


def _parser(width: int, wanted: Wanted) -> Any:
    if not find_spec("pyarrow"):
        return _by_pandas
    is_plain = [*wanted.labels, *wanted.numbers] == list(range(width))
    return _as_one_column if is_plain and len(wanted.numbers) >= _MANY_COLUMNS else _by_arrow


def _by_pandas(
    chunk: bytes, width: int, wanted: Wanted, marks: tuple[str, str], missing: Any
) -> _Parsed:
    gaps: Any = dict.fromkeys(wanted.numbers, missing)
    table: Any = pd.read_csv(
        io.BytesIO(chunk),
        sep=marks[0],
        decimal=marks[1],
        names=range(width),
        index_col=False,
        dtype=dict.fromkeys(range(width), object) | dict.fromkeys(wanted.numbers, float),
        na_values=gaps,
        keep_default_na=False,
        **_EXACT,
    )
    # pandas fills a short row with gaps, and reads TRUE as a number.
    is_ragged = chunk.count(marks[0].encode()) != len(table) * (width - 1)
    if is_ragged or any(word in chunk for word in (b"rue", b"RUE", b"alse", b"ALSE")):
        raise IrregularError
    return [Labels.of(table[j]) for j in wanted.labels], table[list(wanted.numbers)].to_numpy(float)


def _two_at_a_time(parse: Callable[[bytes], _Parsed], chunks: Iterator[bytes]) -> Iterator[_Parsed]:
    """A parser lets go of the interpreter, so the next chunk can be made ready meanwhile."""
    with ThreadPoolExecutor(2) as pool:
        for earlier, _ in pairwise(chain((pool.submit(parse, x) for x in chunks), [None])):
            assert earlier is not None
            yield earlier.result()


class Delimited:
    """A stream of ASCII, or of UTF-8 that `is_decoded` already.

    Attributes:
        sample: Lines from the top, from throughout and from the end, numbered as if they were all.
    """

    def __init__(self, stream: IO[bytes], is_decoded: bool, limit: SizeLimit) -> None:
        self._stream, self._is_decoded, self._limit = stream, is_decoded, limit
        size = stream.seek(0, io.SEEK_END)
        stream.seek(0)
        stream.seek(3 * (stream.read(3) == codecs.BOM_UTF8))
        found = dict(self._next_line() for _ in range(_HEAD_LINES))
        longest, self._head = max(map(len, found.values())), len(found)
        probes = min(_PROBES, _PROBED_BYTES // longest + 1)
        for offset in np.linspace(stream.tell(), size, probes, endpoint=False, dtype=int):
            stream.seek(int(offset))
            stream.readline(_CHUNK)
            found.update([self._next_line()])
        stream.seek(max(0, size - min(_TAIL_BYTES, 2 * _TAIL_LINES * max(longest, 200))))
        stream.readline(_CHUNK)
        tail = list(iter(self._next_line, (size, b"")))[-_TAIL_LINES:]
        found = {offset: line for offset, line in sorted([*found.items(), *tail]) if line}
        self._offsets, self._tail = [*found, size], len(found) - len(tail)
        lines = [self._checked(line).decode() for line in found.values()]
        self._separator = separator_of(lines)
        self.sample = split_lines(lines, self._separator)
        if self._separator == " " or len(self.sample) != len(lines):
            raise IrregularError

    def _next_line(self) -> tuple[int, bytes]:
        offset, line = self._stream.tell(), self._stream.readline(_CHUNK)
        if len(line) == _CHUNK:
            raise IrregularError
        return offset, line

    def _checked(self, content: bytes) -> bytes:
        if not (self._is_decoded or content.isascii()) or b"\0" in content:
            raise NotAsciiError
        return content

    def body(self, rows: list[Row], decimal: str | None) -> "Delimited":
        """Limit the reading to the stretch in which these rows of the sample are the data."""
        first, last = rows[0].line, rows[-1].line
        filled = [row for row in self.sample[first - 1 : last] if any(row.cells)]
        if first > self._head or last <= self._tail or len(filled) != len(rows):
            raise IrregularError
        self._stretch, self._rows = (self._offsets[first - 1], self._offsets[last]), filled
        self._decimal = decimal
        return self

    def _chunks(self) -> Iterator[bytes]:
        (start, stop), stream = self._stretch, self._stream
        stream.seek(start)
        while (left := stop - stream.tell()) > 0:
            chunk = stream.read(min(left, _PARSED_BYTES))
            if not chunk:
                raise IrregularError
            yield self._checked(
                chunk + stream.readline(_CHUNK) if left > len(chunk) and chunk[-1] != 10 else chunk
            )

    def read(self, wanted: Wanted, names: Any) -> tuple[list[Labels], np.ndarray]:
        """The labels and the numbers."""
        cells = [[row.cells[j] for j in wanted.numbers] for row in self._rows]
        cells = cells if any("," in "".join(row) for row in cells) else []  # No mark to settle.
        numeric = [Row(0, [x for x in row if not CRSP_LETTER.fullmatch(x)]) for row in cells]
        marks = self._separator, self._decimal or decimal_mark(numeric)
        if marks[1] not in (".", ",") or set(wanted.labels) & set(wanted.numbers):
            raise IrregularError
        width, known = len(self._rows[0].cells), [dict[str, int]() for _ in wanted.labels]
        lines = 1 + sum(_count(chunk, b"\n") for chunk in self._chunks())
        self._limit.check(rows=lines - 1)
        numbers, count = np.empty((0, len(wanted.numbers))), 0
        codes = np.empty((len(known), lines), np.int32)
        missing, parser = _MISSING + _LETTERS * wanted.letters, _parser(width, wanted)
        parse = partial(parser, width=width, wanted=wanted, marks=marks, missing=missing)
        for labels, found in _two_at_a_time(parse, self._chunks()):
            rows, count = slice(count, count + len(found)), count + len(found)
            self._limit.check(rows=lines - 1, cells=count * (width - 1) // 2)
            if np.isinf(found).any() or count > lines:
                raise IrregularError
            if not len(numbers):  # Each number takes a byte of the file at least.
                most = (self._stretch[1] - self._stretch[0]) // max(width - 1, 1) + 1
                numbers = np.empty((min(lines, most), len(wanted.numbers)))
            numbers[rows] = without_codes(found)
            for held, seen, (places, texts) in zip(codes, known, labels, strict=True):
                order = [seen.setdefault(unquoted(text.strip()), len(seen)) for text in texts]
                held[rows] = np.array(order, np.int32)[places]
        if not count or any(text.startswith('"') for seen in known for text in seen):
            raise IrregularError
        return list(map(Labels, codes[:, :count], map(list, known))), numbers[:count]

    def lines(self, rows: np.ndarray) -> np.ndarray:
        """Not the true lines: an error is named by reading again, cell by cell."""
        return rows
