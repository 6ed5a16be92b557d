"""From a file, packed or not and in any encoding, to rows of text cells."""

import csv
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from pathlib import Path
from typing import IO

import charset_normalizer

from jaxfactor.io.write import unquoted
from jaxfactor.tables.limit import SizeLimit
from jaxfactor.tables.messages import warn
from jaxfactor.tables.rows import Row

_BLOCK = 1 << 24
_CAUTIOUS_READ = 32  # Bytes. A block of bzip2 takes more, and expands to at most 46 MB.
# Among more code pages, a table of numbers with a few accents is mostly guessed wrong.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def _read_limited(stream: IO[bytes] | gzip.GzipFile, limit: SizeLimit, step: int = _BLOCK) -> bytes:
    content = bytearray()
    while block := stream.read(step):
        content += block
        limit.check(len(content))
    return bytes(content)


def _only_member(archive: zipfile.ZipFile, limit: SizeLimit) -> bytes:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX")
    ]
    if len(members) != 1:
        names = ", ".join(member.filename for member in members[:5])
        raise ValueError(f"the archive must hold one file, not {len(members)} ({names}).")
    limit.check(members[0].file_size)
    with archive.open(members[0]) as stream:
        # Only deflate is unpacked in bounded steps. The others expand all that is read at once.
        is_bounded = members[0].compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if not is_bounded:
            stream.MIN_READ_SIZE = _CAUTIOUS_READ  # type: ignore[attr-defined]
        return _read_limited(stream, limit, _BLOCK if is_bounded else _CAUTIOUS_READ)


def unpacked(path: Path, limit: SizeLimit) -> bytes:
    """The content of a plain, gzip or zip file. A workbook stays as it is."""
    limit.check(limit.stored)
    with path.open("rb") as stream:
        content = _read_limited(stream, limit)
    try:
        if content.startswith(b"\x1f\x8b"):
            return _read_limited(gzip.GzipFile(fileobj=io.BytesIO(content)), limit)
        is_document = b"xl/workbook" in content or b"mimetypeapplication/" in content[:100]
        if content.startswith(b"PK\x03\x04") and not is_document:
            return _only_member(zipfile.ZipFile(io.BytesIO(content)), limit)
    except (EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"the archive cannot be unpacked ({error}).") from None
    return content


def decoded(content: bytes, encoding: str | None) -> str:
    """The text of a file. Only its labels depend on a guess of the code page."""
    if encoding is None:
        matches = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=99)
        if (guess := matches.best()) is None:
            raise ValueError("it is not text in a usual encoding. Set the encoding.")
        # Other text is hardly ever valid UTF-8, however well its letters score.
        is_utf_8 = any(match.encoding == "utf_8" for match in matches) and b"\0" not in content
        if (encoding := "utf_8" if is_utf_8 else guess.encoding) == "cp1252":
            warn(f"The file was read as {encoding}. If its labels look wrong, set the encoding.")
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"it is not text in {encoding} ({error}). Set the encoding.") from None
    if "\0" in text:
        raise ValueError("it is a binary file of an unknown kind. Save it as CSV.")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))


def separator_of(lines: list[str]) -> str:
    """The first of the usual separators that most lines have outside quotes."""
    filled = [line for line in lines if line.strip()]
    sample = [re.sub(r'"[^"]*"', "", line) for line in filled[:: max(1, len(filled) // 200)]]
    counts = {mark: sum(mark in line.strip(" ") for line in sample) for mark in ";\t|,"}
    most = max(counts.values())
    if most <= len(sample) / 10:
        return " "
    return next(mark for mark, count in counts.items() if count >= 0.7 * most)


def _without_blank_end(text: str) -> str:
    """Spreadsheets may save a million empty rows under a table."""
    last = len(text.rstrip(" \t\r\n,;|"))
    line_end = re.compile(r"[\r\n]").search(text, last)
    return text[: line_end.end()] if line_end else text


def _most_cells(text: str, separator: str) -> int:
    count = text.count(separator)
    return min(count, len(text) - count) if separator == " " else count  # Spaces come in runs.


def text_rows(text: str, limit: SizeLimit) -> list[Row]:
    """The cells of delimited text."""
    text = _without_blank_end(text)
    limit.check(rows=text.count("\n") + text.count("\r") - text.count("\r\n"))
    lines = io.StringIO(text, newline=None).readlines()
    separator = separator_of(lines)
    # Half, so that a file of short numbers may be as long as the limit.
    limit.check(cells=_most_cells(text, separator) // 2)
    return split_lines(lines, separator)


def split_lines(lines: list[str], separator: str) -> list[Row]:
    """The cells of each line."""
    if separator == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [
            Row(reader.line_num, [unquoted(cell.strip()) for cell in cells]) for cells in reader
        ]
    except csv.Error as error:
        raise ValueError(
            f"line {reader.line_num} is not CSV ({error}). Check its quotes."
        ) from None
