"""Checks of portfolio weights, bounds and shocks, which are matched to a model by name."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.kernels.model import lifetimes
from jaxfactor.kernels.model.concerns import FEW_PERIODS
from jaxfactor.kernels.risk.tails import WITH_PRIORS
from jaxfactor.tables import matching
from jaxfactor.tables.messages import name_some, warn
from jaxfactor.wrappers.calls import padding
from jaxfactor.wrappers.calls.call import Arguments, Call
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.calls.unlabel import assets_of_tracers
from jaxfactor.wrappers.checks.conflicts import BOUNDS, conflict
from jaxfactor.wrappers.checks.naming import warn_of
from jaxfactor.wrappers.checks.returns import warn_if_not_returns, warn_of_other_scale

_HOLDINGS = ("weights", "benchmark")


def _model(arguments: Arguments) -> Any:
    return arguments["model" if "model" in arguments else "self"]


def on_labels(name: str, value: Any, labels: pd.Index, noun: str, fill: float) -> Any:
    """A dict or a table on some labels, with `fill` for those that it lacks. Others are refused."""
    value = pd.Series(value, dtype=float) if isinstance(value, dict) else value
    if not isinstance(value, pd.Series | pd.DataFrame) or value.axes[-1].has_duplicates:
        return value
    held = matching.spelled_like(value.axes[-1], labels)
    if held.has_duplicates:
        raise ValueError(f"{name} has duplicate labels: {name_some(held.duplicated(), held)}.")
    used = np.atleast_2d((value.notna() & (value != fill)).to_numpy()).any(axis=0)
    if (unknown := used & ~held.isin(labels)).any():
        raise ValueError(f"{name} has {noun} that the model lacks: {name_some(unknown, held)}.")
    if isinstance(value, pd.Series):
        return value.set_axis(held).reindex(labels, fill_value=fill)
    return value.set_axis(held, axis=1).reindex(columns=labels, fill_value=fill)


def assets_of(variance: Any) -> pd.Index | None:
    """A model's own labels, or those of the table behind the tracer that it was fitted to."""
    if isinstance(variance, pd.Series | pd.DataFrame):
        return variance.axes[-1]
    return assets_of_tracers(variance.shape[-1]) if isinstance(variance, jax.core.Tracer) else None


def convert_holdings(given: Arguments) -> Arguments:
    """Give no weight to an asset that is not listed, and no shock to a factor that is not."""
    arguments = dict(given)
    variance = getattr(_model(arguments), "residual_variance", None)
    if (assets := assets_of(variance)) is not None:
        for name in set(_HOLDINGS) & set(arguments):
            arguments[name] = on_labels(name, arguments[name], assets, "assets", 0.0)
    if not isinstance(variance, pd.Series | pd.DataFrame):
        if any(isinstance(value, dict) for value in arguments.values()):
            raise TypeError("The model has no labels, so weights and shocks must be arrays.")
        return arguments
    if "shocks" in arguments:
        factors = _model(arguments).loadings.columns
        arguments["shocks"] = on_labels("shocks", arguments["shocks"], factors, "factors", np.nan)
    return arguments


def has_risk(model: Any) -> Any:
    """The assets that a model or a covariance gives some risk."""
    variance, loadings = model.residual_variance, model.loadings
    module = jnp if isinstance(variance, jax.Array) else np
    return module.asarray(variance) + (module.asarray(loadings) ** 2).sum(axis=-1) > 0


def can_be_held(model: Any) -> Any:
    """The assets that have risk, and have not stopped trading."""
    absent = getattr(model, "periods_absent", None)
    absent = absent.to_numpy() if isinstance(absent, pd.Series) else absent
    return has_risk(model) if absent is None else has_risk(model) & (absent == 0)


def convert_bounds(given: Arguments) -> Arguments:
    """Give each asset its bounds, or NaN for none. A single number binds every asset with risk."""
    arguments = dict(given)
    variance = getattr(arguments["model"], "residual_variance", None)
    for name, unbounded in BOUNDS.items():
        bound = arguments[name]
        if bound is None or variance is None:
            continue
        if (assets := assets_of(variance)) is not None:
            bound = on_labels(name, bound, assets, "assets", np.nan)
        elif isinstance(bound, dict):
            raise TypeError(f"The model has no labels, so {name} must be a number or an array.")
        is_jax = isinstance(bound, jax.Array) or isinstance(variance, jax.Array)
        if np.ndim(bound) == 0:
            module, is_held = jnp if is_jax else np, can_be_held(arguments["model"])
            if not is_jax and np.sign(bound) == -np.sign(unbounded) and not is_held.all():
                names = name_some(~is_held, assets)
                warn(
                    f"{name} does not bind assets without an estimate of risk, or that have "
                    f"stopped trading, held at 0: {names}."
                )
            bound = module.where(is_held, bound, np.nan).astype(variance.dtype)
        if not isinstance(bound, jax.Array):
            bound = np.asarray(bound, variance.dtype)
            bound = np.where(bound == unbounded, np.nan, bound)
        arguments[name] = bound.astype(variance.dtype) if isinstance(bound, np.ndarray) else bound
    return arguments


def warn_of_histories(call: Call, model: Any, weights: np.ndarray) -> None:
    """Name the assets held that no longer trade, or whose risk rests on very few periods."""
    held = np.atleast_2d(np.nan_to_num(weights) != 0)[-1]
    sizes = np.abs(np.atleast_2d(np.nan_to_num(weights))[-1])

    def warn_if(chosen: np.ndarray, message: str) -> None:
        if (chosen := chosen & held).any():
            share = f"{sizes[chosen].sum() / sizes.sum():.1%} of the gross weight is on {{count}} "
            largest_first = np.flatnonzero(chosen)[np.argsort(-sizes[chosen], kind="stable")]
            warn_of(call, "N", largest_first, share + message)

    if getattr(model, "periods_absent", None) is not None:
        warn_if(
            model.periods_absent > 0,
            "with no return in the last period that was fitted, which may no longer trade: "
            "{names}.",
        )
    if getattr(model, "observations", None) is not None:
        least = min(FEW_PERIODS, model.observations.max() / 4)
        warn_if(
            model.observations < least,
            f"with under {np.ceil(least):.0f} periods, whose risk may be far understated: "
            "{names}. Fit with a higher min_periods.",
        )


def settle_gaps(call: Call, name: str) -> Call:
    """Read NaN in a table of weights by date as an asset not held, which a pivot gives."""
    weights, assets = call.arguments[name], call.labels.get("N")
    gaps = np.isnan(weights)
    if weights.ndim == 1:
        raise ValueError(f"{name} is NaN for {name_some(gaps, assets)}.")
    if (gaps := gaps & ~gaps.all(axis=1, keepdims=True)).any():
        names = name_some(gaps.any(axis=0), assets)
        warn(f"{name} is NaN on some dates for {names}, which were taken as not held then.")
        return call.with_arguments(**{name: np.where(gaps, 0, weights)})
    return call


def left_out(model: Any) -> np.ndarray:
    """The assets that lack a residual variance or a loading."""
    return np.isnan(model.residual_variance) | np.isnan(model.loadings).any(axis=1)


def refuse_weight_on(call: Call, name: str, lacking: np.ndarray) -> None:
    """Raise if some weights hold an asset for which the model has no numbers."""
    is_held = np.atleast_2d(np.nan_to_num(call.arguments[name]) != 0).any(axis=0)
    if (held := is_held & lacking).any():
        names = name_some(held, call.labels.get("N"))
        raise ValueError(f"{name} has assets that the model left out: {names}.")


def inspect_holdings(call: Call) -> Call:
    """Refuse a weight that is NaN, or on an asset for which the model has no numbers."""
    model = call.arguments.get("covariance") or _model(call.arguments)
    if not call.on_host:
        return call
    for name in (name for name in _HOLDINGS if call.gaps.get(name)):
        call = settle_gaps(call, name)
    if model.residual_variance.ndim > 1:
        return call
    has_returns = "returns" in call.arguments
    lacking = np.isnan(model.residual_variance) if has_returns else left_out(model)
    for name in (name for name in _HOLDINGS if name in call.gaps):
        refuse_weight_on(call, name, lacking)
        if name == "weights" and not has_returns and call.arguments[name].ndim == 1:
            warn_of_histories(call, _model(call.arguments), call.arguments[name])
    return call


def warn_if_short_for(level: float, periods: int) -> None:
    """Warn of a history whose worst period is not as rare as the level."""
    if periods < (needed := round(level / (1 - level))):
        warn(
            f"A level of {level:g} needs {needed:,} periods of history, and there are {periods:,}. "
            "Both tails are then those of the worst period, which understates them."
        )


def _with_own_factors(call: Call) -> Call:
    """Give a history the model's observed factors, in the periods that they share."""
    model, periods = call.arguments["model"], len(call.arguments["history"])
    if model.method != "time_series" or call.arguments["factors"] is not None:
        return call
    if call.on_host and {"T", "past"} <= call.labels.keys():
        places = call.labels["T"].get_indexer(call.labels["past"])
        return call.with_arguments(factors=matching.take(model.factors, places, 0))
    return call.with_arguments(factors=model.factors) if len(model.factors) == periods else call


def inspect_risk(call: Call) -> Call:
    """Check the holdings, and that any history is of returns and long enough."""
    call = inspect_holdings(call)
    if call.arguments["history"] is None:
        return call
    if not (call := _with_own_factors(call)).on_host:
        return call
    history = call.arguments["history"]
    warn_if_not_returns(history)
    filled = lifetimes.filled_zeros(history)
    message = "history has a long run of zeros at an end for {count}, taken as missing: {names}."
    warn_of(call, "N", filled.any(axis=0), message)
    history = np.where(filled, np.nan, history)

    gaps, model = np.isnan(history), call.arguments["model"]
    warn_of_other_scale(history, model.total_variance)
    given = [x for name in _HOLDINGS if (x := call.arguments[name]) is not None]
    is_held = np.any([np.atleast_2d(np.abs(x) > 0).any(axis=0) for x in given], axis=0)
    needed = 0 if model.method in WITH_PRIORS else model.loadings.shape[-1]
    is_thin = (~gaps & has_risk(model)).sum(axis=1) <= needed
    is_empty = gaps.all(axis=1)
    skipped = is_thin & gaps[:, is_held].any(axis=1) & ~is_empty
    message = "Skipped {count} of history with too few returns to fill a holding's gap: {names}."
    warn_of(call, "past", skipped, message)
    if (periods := int((~is_empty & ~skipped).sum())) < 2:
        raise ValueError("history needs at least two periods with the returns of the holdings.")
    warn_if_short_for(call.arguments["level"], periods)
    return call.with_data("history", history, True)


def review_attribution(call: Call, attribution: Any) -> None:
    """Name the periods that could not be split."""
    blank = np.isnan(attribution.total) & call.arguments["model"].periods_used
    warn_of(
        call,
        "T",
        blank,
        "The return of {count} is NaN, for want of a weight, a return or an exposure: {names}.",
    )


def review_choice(call: Call, weights: np.ndarray) -> None:
    """Name the assets that an optimiser passed over, and those that it should not trust."""
    model = call.arguments["model"]
    message = "Gave no weight to {count} with no return in the last period fitted: {names}."
    warn_of(call, "N", has_risk(model) & ~can_be_held(model), message)
    warn_of_histories(call, model, weights)


def review_allocation(call: Call, weights: np.ndarray) -> None:
    """Say why there are no weights, why they are short, or why they cannot be trusted."""
    if np.isnan(weights).any():
        model = call.arguments["model"]
        reason = conflict(call.arguments, can_be_held(model), call.labels, model)
        otherwise = "an expected return is missing, or none within the bounds is positive"
        raise ValueError(f"There is no such portfolio: {reason or otherwise}.")
    if weights.sum() < 0:
        warn("The largest Sharpe ratio is that of a net short portfolio, so the weights sum to -1.")
    review_choice(call, weights)


HOLDINGS = Checks(
    convert=convert_holdings, inspect=inspect_holdings, padding=padding.pad_periods_at_end
)
PORTFOLIO_RISK = HOLDINGS._replace(inspect=inspect_risk)
ATTRIBUTION = HOLDINGS._replace(review=review_attribution)
ALLOCATION = Checks(convert=convert_bounds, review=review_allocation)
