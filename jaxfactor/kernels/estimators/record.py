"""What an estimator can do beyond fitting one panel, which lets windows share its work."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

ITERATED = 30  # The `passes` of a usual iteration over the whole panel.
_MASKED = 2  # A mask is as much work again.


@dataclass(frozen=True)
class Estimator:
    """The cost of a kernel, and the shortcuts that windows may take with it.

    With the defaults, each window is fitted on its own.

    Attributes:
        of_panel: The fit of a screened panel, given its other options by name. It reads the cells
            only through the panel's methods, so that it can serve a run of windows at once.
        is_components: Whether it is `pca` or `rp_pca`, which work on the panel's smaller side.
        whitens_periods: Whether a period of tiny returns counts as much as any other.
        for_each_gamma: The fits for `(panel, k, gammas, standardize)` and the limits, in one batch.
        nests: Whether, without gaps, a smaller k gives the first factors of a larger one.
        ignores_absent: Whether assets with no returns can be taken out of the panel beforehand.
        passes: About how many times a fit works through each cell. A long fit is never compiled
            as a small job.
        fills_gaps: Whether gaps turn the fit into such an iteration.
        has_slow_gaps: Whether its form for gaps is several times slower, even where there are none.
        has_batches: Whether it maps over windows within the memory budget, so that less may serve.
        default_k: The factors that its result has for so many periods and assets, without a k.
    """

    of_panel: Callable[..., Any] | None = None
    is_components: bool = False
    whitens_periods: bool = False
    for_each_gamma: Callable[..., Any] | None = None
    nests: bool = False
    ignores_absent: bool = False
    passes: int = 1
    fills_gaps: bool = False
    has_slow_gaps: bool = False
    has_batches: bool = False
    default_k: Callable[[int, int], int] | None = None

    def looks_for_gaps(self, options: Mapping[str, Any]) -> bool:
        """Whether a call needs `in_either_form`, since its returns could not be inspected."""
        is_pairwise = options.get("pairwise") or options.get("iterations") is not None
        return self.has_slow_gaps and options["balanced"] is False and not is_pairwise

    def passes_for(self, balanced: bool) -> int:
        """How many times a fit works through each cell of a panel, with or without gaps."""
        return self.passes * (1 if balanced else ITERATED if self.fills_gaps else _MASKED)
