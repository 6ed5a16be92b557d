"""The options that choose an estimator and set it up, shared by every command."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from cyclopts import Parameter


@Parameter(name="*", group="Estimator")
@dataclass(frozen=True, kw_only=True)
class Estimator:
    """An estimator and its options.

    Args:
        method: One of pca, rp-pca, apc, apc-x, apc-em, hfa, hfa-x and mlfa.
        gamma: The weight on mean returns (rp-pca; 10 by default).
        standardize: Use correlations instead of covariances (pca, rp-pca).
        ridge: Shrink the filled values by this share (apc-em).
        min_periods: Leave out assets with fewer observations (k + 2 by default).
        min_assets: Leave out periods with fewer assets (a tenth of the median by default).
        tol: The tolerance of an iterative method (near round-off by default).
        max_iter: The most steps of an iterative method.
    """

    method: str = "pca"
    gamma: float | None = None
    standardize: bool | None = None
    ridge: float | None = None
    min_periods: int | None = None
    min_assets: int | None = None
    tol: float | None = None
    max_iter: int | None = None

    def resolve(self) -> tuple[Callable[..., Any], dict[str, Any]]:
        """The library's function, and the options that were given for it."""
        from jaxfactor.frames.api import ESTIMATORS

        options = {name: value for name, value in asdict(self).items() if value is not None}
        function = ESTIMATORS.get(options.pop("method").lower().replace("-", "_"))
        if function is None:
            known = ", ".join(ESTIMATORS).replace("_", "-")
            raise ValueError(f"--method must be one of {known}, not {self.method!r}.")
        for name in options:
            takers = [
                key for key, own in ESTIMATORS.items() if name in inspect.signature(own).parameters
            ]
            if function.__name__ not in takers:
                message = f"--{name} applies to {', '.join(takers)}, not to {self.method}."
                raise ValueError(message.replace("_", "-"))
        return function, options
