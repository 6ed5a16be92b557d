"""Calling a user's function once for each window, fold or draw, in order."""

import re
import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from pandas.errors import InvalidIndexError

from jaxfactor.kernels.runtime.progress import progress_bar
from jaxfactor.tables.messages import collected, counted, warn

_TIMED_CALLS, _LONG_WAIT = 9, 3.0  # So many calls foretell a run, and so many seconds are slow.
_NEEDS_JAX = "If it is written for JAX arrays, wrap it in jax.jit."


def in_order(count: int, what: str, show: bool = True) -> Iterator[int]:
    """The numbers up to `count`, with a progress bar, and with advice if the loop will be slow."""
    seconds = []
    with progress_bar(what.capitalize(), 0, count, show) as advance:
        for i in range(count):
            start = perf_counter()
            yield i
            seconds.append(perf_counter() - start)
            advance(i + 1)
            # The median leaves out the calls that compile.
            if i + 1 == min(_TIMED_CALLS, count) and (
                (total := statistics.median(seconds) * count) > _LONG_WAIT
            ):
                warn(
                    f"Calling your function for each of {counted(count, what)} takes about "
                    f"{total:,.0f} s. If it needs only jax.numpy and this library, wrap it in "
                    "jax.jit, which runs them in one batch."
                )


@contextmanager
def on_users_table(is_first: bool) -> Iterator[None]:
    """Add to an error of the first call that the function may have expected JAX arrays."""
    try:
        yield
    except (TypeError, AttributeError, InvalidIndexError, LookupError, ValueError) as error:
        if not is_first:
            raise
        is_position = isinstance(error, KeyError) and not any(
            isinstance(x, str) for x in error.args
        )
        if isinstance(error, LookupError | ValueError) and not is_position:
            error.add_note(f"The function was given your own kind of table. {_NEEDS_JAX}")
            raise
        said = f"{type(error).__name__}: {str(error).partition('. ')[0].rstrip('.')}"
        raise TypeError(f"The function failed on your table ({said}). {_NEEDS_JAX}") from error


def _warn_once_of_each(notes: list[tuple[str, str]], what: str) -> None:
    """Findings that differ only in their counts and names are one."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for place, note in notes:
        kinds.setdefault(re.sub(r"[\d,.%]+|s\b", "", note.partition(": ")[0]), []).append(
            (place, note)
        )
    for same in kinds.values():
        (place, note), count = same[0], len({place for place, _ in same})
        warn(f"In {counted(count, what)}, of which the first is {place}: {note}")


def each_result(work: Callable[[int], Any], places: Sequence[str], what: str) -> list[Any]:
    """`work(i)` for each place. It is None where a `ValueError` ends it."""
    results, errors, notes = [], [], []
    for i in in_order(len(places), what):
        with collected() as findings:
            try:
                results.append(work(i))
            except Exception as error:
                error.add_note(f"Among the {what}, this was raised for {places[i]}.")
                if not isinstance(error, ValueError):
                    raise
                results.append(None)
                errors.append((places[i], error))
        notes += [(places[i], note) for note in findings]
    if len(errors) == len(places):
        raise errors[0][1]
    _warn_once_of_each(notes, what)
    if errors:
        warn(
            f"The function failed in {counted(len(errors), what)}, whose results are NaN. "
            f"The first is {errors[0][0]}: {errors[0][1]}"
        )
    return results
