"""Printing that cannot fail, and that waits until a command has written its files."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from jaxfactor.kernels.runtime import activity

_QUIET_SECONDS = 1
_CLEAR_LINE = "\r\x1b[K"

_held: list[str] = []
_status_is_shown = threading.Event()
_writing = threading.RLock()


def emit(text: str, stream: TextIO | None) -> None:
    """Write now. What the console cannot spell is escaped, and a closed pipe takes nothing."""
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        with _writing:
            if _status_is_shown.is_set():
                _status_is_shown.clear()
                emit(_CLEAR_LINE, sys.stderr)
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


@contextmanager
def showing_activity() -> Iterator[None]:
    """On a terminal, keep one line that says what a long command is doing."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    start, finished = time.monotonic(), threading.Event()

    def show() -> None:
        while not finished.wait(0.2):
            doing, seconds = activity.current(), time.monotonic() - start
            if doing != "" and seconds >= _QUIET_SECONDS:
                with _writing:
                    emit(f"{(doing or 'Working')[:60]} ({seconds:.0f} s)", sys.stderr)
                    _status_is_shown.set()

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        emit("", sys.stderr)
