"""A progress bar that shows only on a terminal."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from jaxfactor.kernels.runtime.activity import doing


@contextmanager
def progress_bar(label: str, done: int, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the count so far. The bar has the time left."""
    show = show and threading.current_thread() is threading.main_thread()  # One bar at a time.
    if not (show and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda _: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with doing(""), Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda count: bar.update(task, completed=count)
