"""A user's statistic on resampled periods, with its latent factors matched to the sample's."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfactor.experiments.run import as_key
from jaxfactor.kernels.model.axes import field_axes, is_our_result
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.runtime.tracing import run_program, traced_anew
from jaxfactor.kernels.windows.alignment import matched
from jaxfactor.kernels.windows.job import Job, WindowData
from jaxfactor.simulate import draws
from jaxfactor.tables.messages import collected
from jaxfactor.wrappers.calls.labels import with_labels
from jaxfactor.wrappers.calls.model_hook import model_hook, period_digests, refuse_unless_resampled
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.calls.unlabel import labels_of_tracers
from jaxfactor.wrappers.windows.one_by_one import in_order, on_users_table
from jaxfactor.wrappers.windows.request import Request, unnamed_axes

_matched = public()(matched)


def drawn_periods(key: Array, periods: int, block: int) -> Array:
    """Runs of consecutive periods from random starts. The last period is followed by the first."""
    starts = draws.integers(key, (-(-periods // block), 1), periods)
    return (starts + jnp.arange(block, dtype=starts.dtype)[None, :]).ravel()[:periods] % periods


def drawn_weights(key: Array, periods: int, block: int) -> Array:
    """Exponential weights (Rubin 1981), each shared by a run of periods from a random start."""
    start_key, weight_key = jax.random.split(key)
    runs = (jnp.arange(periods, dtype="int32") + draws.integers(start_key, (), block)) // block
    return -jnp.log(draws.uniform(weight_key, (periods // block + 2,)))[runs]


def _is_turnable(model: Any) -> bool:
    return isinstance(model, FactorModel) and model.is_latent and np.ndim(model.status) == 0


def _undated(node: Any) -> Any:
    """A result without its fields by period, which mean nothing once periods are shuffled."""
    if not is_our_result(node):
        return node
    axes = field_axes(node.__class__)
    dated = [name for name in axes if "T" in (axes[name] or ()) or name == "periods_absent"]
    return replace(node, **dict.fromkeys(dated))


def on_sample(statistic: Callable[[], Any]) -> tuple[Any, list[Any]]:
    """A statistic's value, and each latent model: those fitted, and then those returned."""
    models: list[Any] = []

    def record(model: Any) -> Any:
        models.append(model)
        return model

    with model_hook(record):
        value = statistic()
    models += jax.tree.leaves(value, is_leaf=is_our_result)
    targets = [_undated(model) for model in models if _is_turnable(model)]
    return jax.tree.map(_undated, value, is_leaf=is_our_result), targets


def on_draw(statistic: Callable[[], Any], targets: list[Any]) -> tuple[Any, Any]:
    """A statistic's value with each latent model matched, and whether every fit converged."""
    remaining = iter(targets)
    flags: list[Any] = [True]

    def follow(model: Any) -> Any:
        if isinstance(model, FactorModel):
            flags.append(model.converged)
        if _is_turnable(model) and (target := next(remaining)).loadings.shape[1]:
            return _matched(model, target)
        return model

    with model_hook(follow):
        value = statistic()
    value = jax.tree.map(lambda node: _undated(follow(node)), value, is_leaf=is_our_result)
    return value, jnp.all(jnp.concatenate([jnp.ravel(flag) for flag in flags]))


class Estimate(NamedTuple):
    """The statistic of the whole sample, and what `on_draw` matches its models with."""

    value: Any
    targets: list[Any]

    @property
    def needs_weights(self) -> bool:
        """Whether it fits a model that would take a repeated period for a factor."""
        return any(model.method in ("hfa", "hfa_x") for model in self.targets)


def _reweighted(data: WindowData, weights: Any) -> WindowData:
    weights = weights * data.by_period.get("period_weights", 1)
    return data._replace(by_period=data.by_period | {"period_weights": weights})


class Resampler:
    """Runs a statistic on rows of its data: as a kernel, or on the host with labels."""

    def __init__(self, request: Request, job: Job, data: WindowData, block: int) -> None:
        if request.kernel and job.takes("latest"):  # Not a draw's last period.
            tables = [x[-1] for x in data.by_period.values() if x.ndim == 3]
            data = data._replace(options=dict(zip(["latest"], tables, strict=False)) | data.options)
        self._job, self._data, self._block = job, data, block
        self._labels, self._periods = request.call.labels, request.periods
        self._tables = request.tables

    def _rows(self, key: Any) -> Any:
        return drawn_periods(key, self._periods, self._block)

    def _weights(self, key: Any) -> Any:
        return drawn_weights(key, self._periods, self._block).astype(self._data.returns.dtype)

    def _as_kernel(self, data: WindowData) -> Callable[[], Any]:
        def statistic() -> Any:
            with labels_of_tracers({"N": self._labels["N"]} if "N" in self._labels else {}):
                return as_public(self._job.fit(data))

        return statistic

    def as_given(self, rows: Any = slice(None), weights: Any = None) -> Any:
        """The statistic, on data of the kind that the user gave."""

        def table(name: str, values: Any) -> Any:
            return with_labels(np.array(values[rows]), unnamed_axes(name, values), self._labels)

        data = self._data if weights is None else _reweighted(self._data, weights)
        returns, options = self._job.arguments(data)
        dated = {name: table(name, options[name]) for name in data.by_period}
        fixed = {name: x for name, x in self._tables.items() if name in data.options}
        return self._job.function(table("returns", returns), **options | fixed | dated)

    def labelled(self, value: Any) -> Any:
        """A kernel's value on the host, with labels on any result of ours."""

        def label(part: Any) -> Any:
            return with_labels(part, None, self._labels) if is_our_result(part) else part[()]

        return jax.tree.map(label, jax.tree.map(np.array, value), is_leaf=is_our_result)

    def sample(self) -> Estimate:
        """The whole sample's statistic, computed as a kernel."""
        program = traced_anew(lambda data: on_sample(self._as_kernel(data)), self._data)
        return Estimate(*run_program(program, self._data))

    def experiment(self, sample: Estimate, key: Any) -> Any:
        """One draw of the kernel's leaves, and whether its fits converged."""
        rows = jnp.arange(self._periods) if sample.needs_weights else self._rows(key)
        data = self._data
        returns, dated = jax.tree.map(
            lambda x: jnp.asarray(x)[rows], (data.returns, data.by_period)
        )
        drawn = data._replace(returns=returns, by_period=dated)
        if sample.needs_weights:
            drawn = _reweighted(drawn, self._weights(key))
        value, converged = on_draw(self._as_kernel(drawn), sample.targets)
        return jax.tree.leaves(value), converged

    def as_given_on_sample(self) -> Estimate:
        """The whole sample's statistic, from one call on the user's table."""
        with on_users_table(is_first=True):
            return Estimate(*on_sample(self.as_given))

    def one_by_one(self, sample: Estimate, key: Any, replications: int, progress: bool) -> Any:
        """Each draw's leaves, from one call on the user's table, and whether its fits converged."""
        keys = jax.vmap(partial(jax.random.fold_in, as_key(key)))(jnp.arange(replications))
        name, draw = ("weights", self._weights) if sample.needs_weights else ("rows", self._rows)
        drawn, each, digests = np.asarray(jax.vmap(draw)(keys)), [], []
        blank = [np.zeros_like(np.asarray(x)) for x in jax.tree.leaves(sample.value)]
        for i in in_order(replications, "draws", progress):
            statistic = partial(self.as_given, **{name: drawn[i]})
            is_compared = i < 2 and not sample.needs_weights
            listening: Any = period_digests() if is_compared else nullcontext([])
            with collected(), listening as found:
                try:
                    value, converged = on_draw(statistic, sample.targets)
                    each.append((jax.tree.leaves(value), converged))
                except ValueError:  # A draw may have too little data.
                    each.append((blank, False))
            digests.append(found)
            for first, second in zip(*digests, strict=False) if i == 1 else ():
                refuse_unless_resampled({name: x != second.get(name) for name, x in first.items()})
        leaves = zip(*(leaves for leaves, _ in each), strict=True)
        return [np.stack(parts) for parts in leaves], np.array([flag for _, flag in each])
