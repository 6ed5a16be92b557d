"""Printing that cannot fail, and that waits until a command has written its files."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

_held: list[str] = []


def emit(text: str, stream: TextIO | None) -> None:
    """Write now. What the console cannot spell is escaped, and a closed pipe takes nothing."""
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except (OSError, ValueError):
        # Python flushes again at exit, and would report the same failure there.
        with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str) -> None:
    """Print a line once the command has ended."""
    _held.append(f"{text}\n")


@contextmanager
def printing_last() -> Iterator[None]:
    """Run a command, and then print what it said."""
    try:
        yield
    finally:
        text = "".join(_held)
        _held.clear()
        emit(text, sys.stdout)
