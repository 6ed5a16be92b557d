"""What the library is doing now, for a command to show while its user waits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Activity = str | Callable[[], str]

_open: dict[object, Activity] = {}


@contextmanager
def doing(activity: Activity) -> Iterator[None]:
    """Name some work. An empty name says that the work shows its own progress."""
    _open[token := object()] = activity
    try:
        yield
    finally:
        del _open[token]


def current() -> str | None:
    """The work that began last, of all that is unfinished."""
    activity = next(reversed(list(_open.values())), None)
    return activity() if callable(activity) else activity
