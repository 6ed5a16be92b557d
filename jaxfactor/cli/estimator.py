"""The options that choose an estimator and set it up, shared by every command."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from cyclopts import Parameter

Count = Annotated[int | None, Parameter(name=["-k", "--k"])]


def _takes(function: Callable[..., Any], name: str) -> bool:
    return name in inspect.signature(function).parameters


@Parameter(name="*", group="Estimator")
@dataclass(frozen=True, kw_only=True)
class Estimator:
    """An estimator and its options.

    Args:
        method: One of pca (the default), rp-pca, apc, apc-x, apc-em, hfa, hfa-x, mlfa and
            risk-model.
        gamma: The weight on mean returns (rp-pca; 10 by default).
        standardize: Use correlations (pca, rp-pca), or standardise observed factors or exposures.
        ridge: Shrink the filled values by this share (apc-em).
        half_life: Weight periods exponentially (observed factors, or in windows).
        robust: Use Huber's regression (observed factors).
        min_periods: Leave out assets with fewer observations (k + 2 by default).
        min_assets: Leave out periods with fewer assets (a tenth of the median by default).
        prior: Shrink residual variances by this many periods' worth (hfa-x, mlfa).
        safeguard: Start a fit that collapses again with a prior or a ridge (on by default).
        tol: The tolerance of an iterative method (near round-off by default).
        max_iter: The most steps of an iterative method.
        iterations: Take just this many of Jones's own steps, as his rule of 5 does (hfa).
        pairwise: With gaps, take Jones's pairwise matrix (hfa, hfa-x).
    """

    method: str | None = None
    gamma: float | None = None
    standardize: bool | None = None
    ridge: float | None = None
    half_life: float | None = None
    robust: bool | None = None
    min_periods: int | None = None
    min_assets: int | None = None
    prior: float | None = None
    safeguard: Annotated[bool | None, Parameter(negative="--no-safeguard")] = None
    tol: float | None = None
    max_iter: int | None = None
    iterations: int | None = None
    pairwise: bool | None = None

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def resolve(self, also: tuple[str, ...] = ()) -> tuple[Callable[..., Any], dict[str, Any]]:
        """The latent estimator, and the options given for it or among `also`."""
        from jaxfactor import risk_model
        from jaxfactor.api.latent import ESTIMATORS

        options = self._given()
        method = options.pop("method", "pca")
        methods = ESTIMATORS | {"risk_model": risk_model}
        function = methods.get(method.lower().replace("-", "_"))
        if function is None:
            available = ", ".join(methods).replace("_", "-")
            raise ValueError(f"--method must be one of {available}, not {method!r}.")
        for name in options:
            if name not in also and not _takes(function, name):
                takers = ", ".join(
                    key for key, candidate in ESTIMATORS.items() if _takes(candidate, name)
                )
                message = f"--{name} applies to {takers or '--factors'}, not to {method}."
                raise ValueError(message.replace("_", "-"))
        return function, options

    def options_for(self, function: Callable[..., Any], k: int | None) -> dict[str, Any]:
        """The options given, for a model whose factors or exposures are observed."""
        options = self._given() | ({} if k is None else {"k": k})
        for name in options:
            if not _takes(function, name):
                flag = "-k" if name == "k" else f"--{name}".replace("_", "-")
                raise ValueError(
                    f"{flag} does not apply to a model with observed factors or exposures."
                )
        return options
