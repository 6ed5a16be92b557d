"""How much each date, asset and observation moves a statistic, and its standard error."""

import inspect
from collections.abc import Callable
from typing import Any, Generic

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.result import Result
from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, Vector, array_field
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.pricing.inference import long_run_squares
from jaxfactor.kernels.runtime.plan import settings, using
from jaxfactor.tables.messages import each_warning_once
from jaxfactor.wrappers.calls.call import Call, in_own_precision
from jaxfactor.wrappers.calls.labels import label_result
from jaxfactor.wrappers.calls.public import run_kernel
from jaxfactor.wrappers.calls.unlabel import labels_of_tracers, unlabel_panel


@result
class _Effects(Generic[Kind]):
    value: Scalar[Kind] = array_field("")
    standard_error: Scalar[Kind] = array_field("")
    periods: Vector[Kind] = array_field("T")
    assets: Vector[Kind] = array_field("N")
    observations: Matrix[Kind] = array_field("T N")


class Influence(Result, _Effects[Kind]):
    """First-order effects on a statistic.

    Attributes:
        value: The statistic.
        standard_error: The statistic's standard error, by the infinitesimal jackknife over periods.
        periods: The change that leaving out each period would make.
        assets: The change from leaving out each asset, if the statistic takes `asset_weights`.
        observations: The change for one unit more of each return. It is zero in a gap.
    """


def _unit_weights(statistic: Callable[..., Any], returns: Array) -> dict[str, Array]:
    parameters = inspect.signature(statistic).parameters.values()
    takes = {parameter.name for parameter in parameters}
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
    if "period_weights" not in takes and not takes_any:
        raise TypeError(
            "The statistic must take period_weights, and pass them to each estimator or test: "
            "lambda returns, period_weights: jf.grs_test(returns, factors, "
            "period_weights=period_weights).statistic"
        )
    sizes = zip(("period_weights", "asset_weights"), returns.shape, strict=True)
    return {
        name: jnp.ones(size, returns.dtype) for name, size in sizes if takes_any or name in takes
    }


def _as_given(call: Call, function: Callable[..., Any], returns: Array) -> tuple[Any, Any]:
    """The statistic of sorted periods, which itself sees them in the order of the user's table."""
    back = np.argsort(call.sortings["T"].order) if "T" in call.sortings else slice(None)
    labels = {axis: index[back] if axis == "T" else index for axis, index in call.labels.items()}

    def statistic(returns: Array, weights: dict[str, Array]) -> Any:
        weights = weights | {"period_weights": weights["period_weights"][back]}
        with labels_of_tracers(labels), using(settings()._replace(weights_are_counts=True)):
            return function(returns[back], **weights)

    return statistic, _unit_weights(function, returns)


def _jackknife(slopes: Array, lags: int) -> Array:
    """Standard errors from derivatives in each period's weight, which lie along the last axis."""
    scores = slopes.reshape(-1, slopes.shape[-1]).T
    scores -= jnp.mean(scores, axis=0, keepdims=True)
    # The scores sum to zero, so lags beyond the sample's length only scale the variance down.
    variance = long_run_squares(scores, len(scores), lags) * min(1, len(scores) / (lags + 1))
    return jnp.sqrt(variance).reshape(slopes.shape[:-1])


def _require_usable(call: Call, value: Any, slopes: Any) -> None:
    if not call.on_host:
        return
    if not any(np.isfinite(leaf).any() for leaf in jax.tree.leaves(value)):
        raise ValueError(
            "The statistic is not finite on these returns. Call it directly to see why."
        )
    if not any(np.any(np.asarray(leaf) != 0) for leaf in jax.tree.leaves(slopes)):
        raise ValueError("The statistic does not depend on period_weights. Pass them on inside it.")


@each_warning_once()
def influence(
    statistic: Callable[..., Any], returns: Data[Table], *, lags: int = 0
) -> Influence[Table]:
    """What moves a statistic, from one backward pass.

    Args:
        statistic: A pure function of `(returns, period_weights)`, and of `asset_weights` if it
            names them, that gives one number. It gets JAX arrays, and must pass the weights on.
            Their rows are those of `returns`, whose labels this library's functions still know.
        returns: Periods by assets, NaN for gaps.
        lags: Newey and West's lags for the standard error, if periods are not independent.

    Returns:
        An `Influence`: the statistic's value and standard error, the effect of leaving out each
        period and each asset, and its derivative in each return.

    Source:
        Jaeckel (1972); Newey and West (1987).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> def mean(returns, period_weights):
        ...     return returns[:, 0] @ period_weights / period_weights.sum()
        >>> jf.influence(mean, np.array([[0.0], [0.0], [3.0]])).periods.round(6)
        array([ 0.5,  0.5, -1. ])
    """
    call = unlabel_panel(returns)
    whole_number("lags", lags, 0)

    @jax.jit
    def compute(returns: Array) -> Influence:
        of_sorted, weights = _as_given(call, statistic, returns)
        value, (by_cell, slopes) = jax.value_and_grad(of_sorted, (0, 1))(returns, weights)
        # The others' shares grow when one is left out, which makes the effect on a mean exact.
        dropped = {
            name: -slope * len(slope) / max(len(slope) - 1, 1) for name, slope in slopes.items()
        }
        error = _jackknife(slopes["period_weights"], lags)
        by_cell = jnp.where(jnp.isnan(returns), 0, by_cell)
        return Influence(
            value, error, dropped["period_weights"], dropped.get("asset_weights"), by_cell
        )

    effects = run_kernel(compute, call)
    _require_usable(call, effects.value, effects.periods)
    return label_result(call, effects, None)


@each_warning_once()
def jackknife_errors(statistic: Callable[..., Any], returns: Numbers, *, lags: int = 0) -> Any:
    """Standard errors of any smooth statistic, by the infinitesimal jackknife over periods.

    Each number costs one backward pass.

    Args:
        statistic: A pure function of `(returns, period_weights)` that gives an array or a tree of
            them. It gets JAX arrays, and must pass the weights on.
        returns: Periods by assets, NaN for gaps.
        lags: Newey and West's lags, if periods are not independent.

    Returns:
        The standard errors, in the same form as the statistic.

    Source:
        Jaeckel (1972); Newey and West (1987).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> means = lambda returns, period_weights: period_weights @ returns / period_weights.sum()
        >>> jf.jackknife_errors(means, np.array([[0.0, 1], [0, 2], [3, 3]])).shape
        (2,)
    """
    call = unlabel_panel(returns)
    whole_number("lags", lags, 0)

    @jax.jit
    def compute(returns: Array) -> tuple[Any, Any]:
        of_sorted, weights = _as_given(call, statistic, returns)

        def of(period_weights: Array) -> tuple[Any, Any]:
            return (of_sorted(returns, weights | {"period_weights": period_weights}),) * 2

        slopes, value = jax.jacrev(of, has_aux=True)(weights["period_weights"])
        return value, jax.tree.map(
            lambda x, slope: jnp.where(jnp.isnan(x), jnp.nan, _jackknife(slope, lags)),
            value,
            slopes,
        )

    with in_own_precision(call) as call:
        value, errors = compute(call.arguments["returns"])
    _require_usable(call, value, errors)
    return jax.tree.map(lambda leaf: np.array(leaf)[()], errors) if call.on_host else errors
