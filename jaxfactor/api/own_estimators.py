"""The parts with which users write estimators of their own."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce, wraps
from typing import Any, overload

from jaxfactor.api.counting import resolve_k
from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.latent import ESTIMATORS
from jaxfactor.api.model import FactorModel
from jaxfactor.kernels.estimators import given
from jaxfactor.kernels.estimators.iteration import endings, with_ending
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.windows.job import require_model
from jaxfactor.wrappers.calls.call import Arguments
from jaxfactor.wrappers.calls.parameters import MEANINGS, Meaning
from jaxfactor.wrappers.calls.public import PublicKernel, public, public_function
from jaxfactor.wrappers.checks.own_fits import GIVEN_FIT, OWN_FIT, OwnOption

_AS_IN_OURS = ("returns", "k", "period_weights", "asset_weights")
_AXES = {"periods": "T", "assets": "N"}
# A model's `method` decides how it is treated, so a user's estimator cannot take one of these.
_OUR_METHODS = {*ESTIMATORS, "risk_model", "time_series", "cross_section", "ipca"}


@public(GIVEN_FIT, given.GIVEN, weights="N K")
def factor_model(
    returns: Data[Table],
    *,
    factors: Numbers | None = None,
    weights: Numbers | None = None,
    min_periods: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """A whole latent model, from the factors' series or from their portfolios' weights.

    The factors keep their signs, order and scale. Each asset is regressed on a constant and the
    factors, over its own periods. For factors that are observed, use `time_series_model`.

    Args:
        returns: Periods by assets, NaN for gaps.
        factors: Periods by factors. A period with a NaN is left out. The `factor_weights` are then
            the portfolios in the span of `returns.T @ factors` that have unit betas.
        weights: Assets by factors. The factors are `returns @ weights`, where each gap is filled
            by the model itself.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        balanced: Promise that a JAX array has no gaps, which compiles sooner.
        period_weights: How much each period counts in the means and the betas.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and
        `factor_weights`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> model = jf.factor_model(returns, weights=np.full((20, 1), 1 / 20))
        >>> print(model.loadings.mean().round(6))
        1.0
    """
    if factors is not None:
        return as_public(given.of_factors(returns, factors, min_periods, balanced, period_weights))
    return as_public(given.of_weights(returns, weights, min_periods, balanced, period_weights))


def _with_k_counted(arguments: Arguments) -> Arguments:
    """`k="auto"` as for our estimators. The other options are the user's, and do not enter."""
    if "k" not in arguments:
        return arguments
    return {**arguments, **resolve_k({name: arguments[name] for name in ("returns", "k")})}


def _signature(function: Callable[..., Any], name: str) -> inspect.Signature:
    """The function's signature, with its first parameter as `returns` and without annotations."""
    found = list(inspect.signature(function).parameters.values())
    is_named = [x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY) for x in found]
    if not found or not all(is_named) or found[0].kind is found[0].KEYWORD_ONLY:
        raise TypeError(
            f"An estimator takes the returns, and then names each option, as in "
            f"f(returns, k, *, power=1.0). {name} takes {inspect.signature(function)}."
        )
    found[0] = found[0].replace(name="returns")
    return inspect.Signature([x.replace(annotation=x.empty) for x in found])


def _meanings(signature: inspect.Signature, axes: dict[str, str]) -> dict[str, Meaning]:
    for name, along in axes.items():
        if name not in signature.parameters or along not in _AXES:
            raise ValueError(
                f'estimator takes options by name, each with "assets" or "periods", not '
                f"{name}={along!r}."
            )
    usual = {x: MEANINGS[x] if x in _AS_IN_OURS else OwnOption() for x in signature.parameters}
    return usual | {name: f"{_AXES[along]} *{name}" for name, along in axes.items()}


@overload
def estimator(function: Callable[..., Any], /, **axes: str) -> Callable[..., FactorModel[Any]]: ...
@overload
def estimator(
    **axes: str,
) -> Callable[[Callable[..., Any]], Callable[..., FactorModel[Any]]]: ...
def estimator(function: Callable[..., Any] | None = None, /, **axes: str) -> Any:
    """Make your `f(returns, k, *, options) -> FactorModel` of JAX arrays an estimator like ours.

    It then takes pandas and NumPy data and `k="auto"`, and is batched in `rolling`, `backtest`,
    `cross_validate` and `bootstrap`. It is compiled as by `jax.jit`: floats and arrays among its
    options are traced, so they can be swept and tuned, and any other value is a constant.

    Args:
        function: Your estimator. Its `returns` are periods by assets, with NaN for gaps.
        **axes: For each option that is a table, whether its rows are "assets" or "periods", as in
            `@estimator(sizes="assets")`. pandas input is then matched by its labels.
            `period_weights` and `asset_weights` need no entry.

    Returns:
        The estimator. Without `function`, a decorator.

    Example:
        >>> import jaxfactor as jf, jax.numpy as jnp, numpy as np
        >>> @jf.estimator
        ... def clipped(returns, k, *, limit=2.0):
        ...     calm = jnp.clip(jnp.nan_to_num(returns), -limit, limit)
        ...     _, weights = jf.solvers.leading_eigenpairs(calm.T @ calm, k)
        ...     return jf.factor_model(returns, weights=weights)
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> clipped(returns, 2)  # doctest: +SKIP
        FactorModel('clipped', periods=60, assets=20, k=2, status=OK)
    """
    if function is None:
        return partial(estimator, **axes)
    if not callable(function):
        raise TypeError(f"estimator takes a function, not {type(function).__name__}.")
    name = getattr(function, "__name__", "estimator")
    signature, method = _signature(function, name), f"own {name}" if name in _OUR_METHODS else name

    @wraps(function)
    def body(*args: Any, **kwargs: Any) -> Any:
        options = signature.bind(*args, **kwargs).arguments
        with endings() as iterations:
            model = function(options.pop("returns"), **options)
        require_model(model)
        model = reduce(with_ending, iterations, model)
        return replace(model, method=method) if model.method == given.METHOD else model

    vars(body).update(__signature__=signature)
    body.__name__ = name
    checks, meanings = OWN_FIT._replace(convert=_with_k_counted), _meanings(signature, axes)
    return public_function(PublicKernel(body, checks, Estimator(), None, meanings, is_users=True))
