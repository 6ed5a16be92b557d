"""Warnings, and the naming of assets and dates in them."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

PACKAGE_FOLDER = str(Path(__file__).parent.parent)
_NOT_THE_USERS = (PACKAGE_FOLDER, contextlib.__file__)
_MOST_NAMED = 8
_LISTENER: ContextVar[Callable[[str], Any] | None] = ContextVar("listener", default=None)


class FactorWarning(UserWarning):
    """There is a result, but something about the data or the fit needs attention."""


class SkippedLine(str):
    """The finding that a line of a file was not read."""


def warn_of_line(line: int, reason: str) -> None:
    """Say why a line was not read."""
    warn(SkippedLine(f"Line {line} was not read, because {reason}."))


def warn(message: str) -> None:
    """Give a finding to whoever listens in this thread, or else warn at the user's line."""
    if (listener := _LISTENER.get()) is not None:
        listener(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, FactorWarning, stacklevel=level)


@contextlib.contextmanager
def heard_by(listener: Callable[[str], Any]) -> Iterator[None]:
    """Pass this thread's findings to a function. Python's filters, which threads share, stay."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Keep the findings in a list, and warn of none."""
    findings: list[str] = []
    with heard_by(findings.append):
        yield findings


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold back findings, and then give each distinct one once."""
    with collected() as findings:
        yield
    for message in dict.fromkeys(findings):
        warn(message)


def spell(label: Any) -> str:
    """A label as a user would write it."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.strftime("%Y-%m-%d")
    return str(label)


def name_some(chosen: Any, labels: pd.Index | None) -> str:
    """The first few labels, or positions if there are none, that a mask or positions choose."""
    positions = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
    first = positions[:_MOST_NAMED]
    names = ", ".join(map(spell, first if labels is None else labels[first]))
    if labels is None:
        names = f"position{'s' * (len(first) > 1)} {names}"
    rest = len(positions) - len(first)
    return names + (f" and {rest:,} more" if rest else "")


def counted(count: int, plural: str) -> str:
    """A count with its noun: "1 asset", "2 assets"."""
    return f"{count:,} {plural[:-1] if count == 1 else plural}"
