"""What an estimator can do beyond fitting one panel, which lets windows share its work."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Estimator:
    """A kernel, and the shortcuts that it allows. One with none is fitted window by window.

    Attributes:
        fit: The kernel: a function of a panel, and of options by name.
        from_moments: The same fit from `(panel, k, moments)` and any `tol` and `max_iter`, where
            the moments are the cross-products of periods. Those can slide from window to window.
        is_components: Whether it is `pca` or `rp_pca`, whose eigenvectors can slide.
        for_each_gamma: The fits for `(panel, k, gammas, standardize)` and the limits, in one batch.
        nests: Whether, without gaps, a smaller k gives the first factors of a larger one.
    """

    fit: Callable[..., Any]
    from_moments: Callable[..., Any] | None = None
    is_components: bool = False
    for_each_gamma: Callable[..., Any] | None = None
    nests: bool = False

    def takes(self, option: str) -> bool:
        """Whether the kernel has an option, such as `period_weights`."""
        return option in inspect.signature(self.fit).parameters
