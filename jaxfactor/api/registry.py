"""The latent estimators by name, for the command line and the studies."""

from collections.abc import Callable
from typing import Any

from jaxfactor.api.counting import resolve_k
from jaxfactor.api.wrapping import Function, runs
from jaxfactor.estimators.record import Estimator
from jaxfactor.frames import fits, lengths

ESTIMATORS: dict[str, Callable[..., Any]] = {}


def latent(record: Estimator) -> Callable[[Function], Function]:
    """Register a function of `(returns, k)`: it gains `k="auto"`, warnings and `--method`."""
    wrap = runs(
        record,
        convert=resolve_k,
        prepare=fits.inspect_panel,
        lengthen=lengths.of_panel,
        review=fits.review_fit,
    )

    def register(function: Function) -> Function:
        ESTIMATORS[function.__name__] = function
        return wrap(function)

    return register
