"""Standard errors and intervals for any statistic, from resampled periods."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.api.kinds import Numbers
from jaxfactor.experiments.leaves import numbers_by_name
from jaxfactor.experiments.resampled import Resampler, on_sample
from jaxfactor.experiments.run import replicate
from jaxfactor.kernels.model.options import Between, Positive, checked_memory, whole_number
from jaxfactor.kernels.runtime.plan import MEMORY_BUDGET
from jaxfactor.kernels.runtime.precision import is_tracing
from jaxfactor.kernels.windows.job import takes
from jaxfactor.tables.messages import collected, warn
from jaxfactor.wrappers.calls.call import in_own_precision
from jaxfactor.wrappers.calls.labels import label_result
from jaxfactor.wrappers.calls.unlabel import unlabel
from jaxfactor.wrappers.windows.declared import is_compiled, kernel_of, unwrapped
from jaxfactor.wrappers.windows.jobs import make_data, make_job, on_the_device
from jaxfactor.wrappers.windows.request import Inputs, make_request
from jaxfactor.wrappers.windows.schedule import moving_windows


class Bootstrap(NamedTuple):
    """A statistic's sampling error. Each field but the last has the statistic's own structure.

    In a result of this library, fields by period are None, and counts and flags are the sample's.

    Attributes:
        estimate: The statistic of the sample.
        se: The standard deviation of the draws.
        lower: The lower end of the draws' percentile interval.
        upper: The upper end of that interval.
        p_value: Twice the share of the draws on the rarer side of zero, for a test that it is zero.
        draws: The statistic of each resample, along a first axis. NaN where a fit failed.
        failed: The number of draws that lack some number which the estimate has.
    """

    estimate: Any
    se: Any
    lower: Any
    upper: Any
    p_value: Any
    draws: Any
    failed: Any

    def to_frame(self) -> pd.DataFrame:
        """A row for each number of the statistic."""
        columns = zip(self._fields[:5], self, strict=False)
        return pd.DataFrame({name: numbers_by_name(x, "statistic") for name, x in columns})

    def summary(self) -> str:
        """The number of failures and the table of intervals, for printing."""
        return f"Failed draws: {int(self.failed):,}\n\n{self.to_frame().to_string(max_rows=60)}"


def _summaries(module: Any, draws: Any, level: Any) -> list[Any]:
    count = module.sum(~module.isnan(draws), axis=0)
    rarer = module.minimum(module.sum(draws <= 0, axis=0), module.sum(draws >= 0, axis=0))
    p_value = module.minimum(
        (2 * (1 + rarer)).astype(draws.dtype) / (1 + count).astype(draws.dtype), 1
    )
    draws = module.where((count > 1)[None], draws, 0)  # NumPy would warn of the others.
    ends = module.asarray([(1 - level) / 2, (1 + level) / 2], draws.dtype)
    spread = module.nanstd(draws, axis=0, ddof=1), *module.nanquantile(draws, ends, axis=0)
    return [module.where(count > 1, x, np.nan) for x in (*spread, p_value)]


def _summarised(estimate: Any, leaves: list[Any], converged: Any, level: Any) -> Bootstrap:
    module: Any = np if isinstance(converged, np.ndarray) else jnp
    found, structure = jax.tree.leaves_with_path(estimate), cast(Any, jax.tree.structure(estimate))
    failed, columns = ~converged, []
    for (path, value), draws in zip(found, leaves, strict=True):
        is_float = jnp.issubdtype(draws.dtype, jnp.floating)
        if not is_float and path and isinstance(path[-1], jax.tree_util.GetAttrKey):
            columns.append([value] * 4 + [draws])
            continue
        flags = converged.reshape(-1, *[1] * (draws.ndim - 1))
        draws = module.where(flags, draws if is_float else draws.astype(float), np.nan)
        lacking = module.isnan(draws) & ~module.isnan(module.asarray(value, draws.dtype))[None]
        failed = failed | lacking.reshape(len(draws), -1).any(axis=1)
        parts = [x[()] for x in _summaries(module, draws, level)]
        if isinstance(value, pd.Series | pd.DataFrame):
            parts = [type(value)(x, *value.axes) for x in parts]
        columns.append([*parts, draws])
    trees: Any = (structure.unflatten(column) for column in zip(*columns, strict=True))
    return Bootstrap(estimate, *trees, failed=failed.sum())  # type: ignore[misc]


def _shapes(tree: Any) -> list[tuple[int, ...]]:
    return [np.shape(leaf) for leaf in jax.tree.leaves(tree)]


def _is_one_series(returns: Any) -> bool:
    if isinstance(returns, pd.Series):
        return returns.index.nlevels == 1  # A stacked one is a panel.
    return isinstance(returns, np.ndarray | jax.Array | list | tuple) and np.ndim(returns) == 1


def _as_column(series: Any) -> Any:
    if isinstance(series, pd.Series):
        return series.to_frame()
    return (series if isinstance(series, jax.Array) else np.asarray(series))[:, None]


def _of_one_series(statistic: Callable[..., Any], returns: Any, **options: Any) -> Any:
    return statistic(getattr(returns, "iloc", returns)[:, 0], **options)


def _with_weights_by_period(inputs: Inputs) -> Inputs:
    """Move the periods' weights, given or from a half-life, to the inputs that are resampled."""
    by_period, options = dict(inputs.by_period or {}), dict(inputs.options)
    if options.get("period_weights") is not None:
        by_period["period_weights"] = options.pop("period_weights")
    takes_weights = kernel_of(inputs.estimator) and takes(inputs.estimator, "period_weights")
    if takes_weights and options.get("half_life") is not None:
        half_life = Positive().checked("half_life", options.pop("half_life"))
        arguments = {"returns": inputs.returns, "period_weights": by_period.get("period_weights")}
        call = unlabel(arguments, {"returns": ("T", "N"), "period_weights": ("T",)})
        with collected():  # The run gives the same ones.
            unfaded = inputs._replace(by_period=by_period, options=options)
            is_open = make_request(unfaded, frozenset(), is_resampled=True).is_open
        periods = np.arange(call.size("T")) if is_open is None else np.cumsum(is_open)
        ages = (periods[-1] - periods).astype(call.arguments["returns"].dtype)
        weights, given = 2.0 ** (-ages / half_life), call.arguments["period_weights"]
        weights = weights if given is None else weights * given
        by_period["period_weights"] = label_result(call, weights, ("T",))
    return inputs._replace(by_period=by_period, options=options)


def _warn_of_fixed_tables(statistic: Callable[..., Any], returns: Any, periods: int) -> None:
    """A table that the statistic closes over keeps its order while the returns are drawn."""
    if not inspect.isfunction(statistic):
        return
    found = inspect.getclosurevars(statistic)
    for name, value in {**found.globals, **found.nonlocals}.items():
        is_table = isinstance(value, pd.Series | pd.DataFrame | np.ndarray | jax.Array)
        if is_table and value is not returns and value.shape[:1] == (periods,):
            warn(
                f"The statistic reads {name}, which has a row for each period and is not drawn. "
                f'If its rows go with the returns, pass by_period={{"{name}": {name}}}.'
            )


def bootstrap(
    statistic: Callable[..., Any],
    returns: Numbers,
    key: Any,
    replications: int,
    *,
    block: int = 1,
    level: float = 0.95,
    by_period: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    memory: float = MEMORY_BUDGET,
    progress: bool = True,
    **options: Any,
) -> Bootstrap:
    """Standard errors and intervals for any statistic, by resampling whole periods.

    Each latent model that the statistic fits takes the signs and order of the sample's own. One
    that fits `hfa` or `hfa_x` gets random `period_weights` in place of drawn periods.

    Args:
        statistic: A function of this library, or any function of a panel that gives numbers, or a
            tree of them. Yours is batched if it is an `estimator` or a `jax.jit` function, or if
            the input is JAX's. Any other is called once for each draw, on your own kind of table.
        returns: Periods by assets, NaN for gaps.
        key: A JAX random key, or a seed.
        replications: The number of draws.
        block: Draw runs of this many periods, to keep their dependence in time.
        level: The confidence level of the intervals.
        by_period: Arguments to resample with the returns, such as `{"factors": factors}`.
        checkpoint: A file to save the progress of batches in. The same call resumes from it.
        memory: The bytes that draws in progress may take on each device.
        progress: Show a bar, if the output is a terminal.
        **options: For the statistic, such as `k=3`. `period_weights`, and those of a `half_life`,
            are drawn with their periods.

    Returns:
        A `Bootstrap` with the `estimate`, its `se`, the `lower` and `upper` ends, and the `draws`.

    Source:
        Efron (1979), and Politis and Romano (1992) for circular blocks.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(400, 2))
        >>> jf.bootstrap(lambda x: x.mean(axis=0), returns, 0, 999).se.round(2)
        array([0.05, 0.05])
    """
    if not callable(statistic):
        raise TypeError(f"statistic must be a function of a panel, not {type(statistic).__name__}.")
    whole_number("replications", replications, 2)
    level = Between(0, 1).checked("level", level)
    function, bound = unwrapped(statistic)
    options = {x: y for x, y in bound.items() if x not in (by_period or {})} | options
    given = _with_weights_by_period(Inputs(function, returns, by_period, None, options))
    if isinstance(function, jax.stages.Wrapped):  # Its models must be seen to be matched.
        given = given._replace(estimator=getattr(function, "__wrapped__", function))
    inputs = given
    if _is_one_series(returns):
        of_column = partial(_of_one_series, given.estimator)
        inputs = given._replace(estimator=of_column, returns=_as_column(returns))
    request = make_request(inputs, frozenset(), others=level, is_resampled=True)
    if whole_number("block", block, 1) > request.periods // 2:
        raise ValueError(f"block is {block}, which is over half of the {request.periods} periods.")
    whole_sample = moving_windows(request.periods, request.periods, 1, False, horizon=0)
    job = make_job(request, whole_sample, (), None, checked_memory(memory))
    if request.kernel and dict(job.options).get("lag"):
        raise ValueError("Resampled periods have no lag. Shift the arrays first, and pass lag=0.")

    with nullcontext(request.call) if is_tracing() else in_own_precision(request.call) as call:
        request = request._replace(call=call)
        data = on_the_device(make_data(request, whole_sample, ()))
        resampler = Resampler(request, job, data, block)
        is_batched = is_compiled(statistic) or request.is_batched
        on_host = request.call.on_host and not is_tracing()
        direct = None
        if request.kernel and on_host:  # This gives a single call's errors, warnings and labels.
            call_ours = partial(function, returns, **(given.by_period or {}), **given.options)
            direct = on_sample(call_ours)[0]
        sample = resampler.sample() if is_batched else resampler.as_given_on_sample()
        estimate = resampler.labelled(sample.value) if is_batched and on_host else sample.value
        if direct is not None and _shapes(direct) == _shapes(estimate):
            estimate = direct
        if sample.needs_weights and not job.takes("period_weights"):
            raise ValueError(
                "hfa and hfa_x take a repeated period for a factor, so they are given random "
                "weights in place of drawn rows. Write the statistic as "
                "f(returns, period_weights=None), and pass the weights on to all that it computes."
            )
        if not is_batched:
            if checkpoint is not None:
                warn("Only batches are saved to checkpoint. Wrap the statistic in jax.jit.")
            draws = resampler.one_by_one(sample, key, replications, progress)
        else:
            draws = replicate(
                partial(resampler.experiment, sample),
                key,
                replications,
                np.float64 if jax.config.jax_enable_x64 else np.float32,
                progress,
                checkpoint=checkpoint,
                memory=job.memory,
            )
        if not request.call.on_host:
            draws = jax.tree.map(jnp.asarray, draws)
        result = _summarised(estimate, *draws, level)  # type: ignore[call-arg]
    rows = request.periods if request.is_open is None else len(request.is_open)
    if rows != request.call.size("N"):  # Else a table may be by asset.
        _warn_of_fixed_tables(given.estimator, returns, rows)
    if not is_tracing() and result.failed:
        warn(
            f"{int(result.failed):,} of {replications:,} draws lack some numbers, as when a fit "
            "does not converge or a short history is not drawn. The intervals leave those out."
        )
    return result
