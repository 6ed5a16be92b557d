"""Which windows of a sample are fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfactor.kernels.model.options import whole_number


@dataclass(frozen=True)
class Schedule:
    """Equally spaced windows.

    Attributes:
        window: The periods in a window, or in the first one if they expand.
        step: The periods from one window to the next.
        dated_by: For each window, the row of the sample whose date labels it.
        blank_rows: Expanding windows all have the sample's length, so this many rows of NaN go
            before the sample.
        expanding: Whether every window starts at the first period.
    """

    window: int
    step: int
    dated_by: np.ndarray
    blank_rows: int = 0
    expanding: bool = False

    @property
    def length(self) -> int:
        """The rows that the estimator gets for each window."""
        return self.window + self.blank_rows

    @property
    def count(self) -> int:
        """The number of windows."""
        return len(self.dated_by)

    def rows(self) -> np.ndarray:
        """Each window's rows of the sample. Blank rows are negative."""
        return self.step * np.arange(self.count)[:, None] + np.arange(-self.blank_rows, self.window)


def moving_windows(periods: int, window: Any, step: int, expanding: bool, horizon: int) -> Schedule:
    """Windows that are dated `horizon` periods after their last, which the sample must hold."""
    if (window := whole_number("window", window, 1)) > periods - horizon:
        after = ", and one must be left to evaluate on" if horizon else ""
        raise ValueError(
            f"A window of {window:,} is too long: returns has {periods:,} periods{after}."
        )
    dated_by = np.arange(window - 1 + horizon, periods, step)
    return Schedule(window, step, dated_by, periods - window if expanding else 0, expanding)


def consecutive_folds(periods: int, folds: Any) -> Schedule:
    """Folds of equal length, each dated by its last period. A few late periods may be in none."""
    if (length := periods // whole_number("folds", folds, 2)) < 2:
        raise ValueError(f"{periods} periods are too few for {folds} folds.")
    return Schedule(length, length, length * np.arange(1, folds + 1) - 1)
