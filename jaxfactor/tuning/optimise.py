"""Minimising a differentiable objective within bounds, in one compiled loop."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxfactor.experiments.leaves import numbers_by_name
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.runtime.batching import map_batched
from jaxfactor.kernels.runtime.precision import is_tracing
from jaxfactor.tables.messages import each_warning_once, warn
from jaxfactor.tuning.bounds import Bounds, intervals

Objective = Callable[[Any], Any]


class Stop(IntEnum):
    """Why tuning ended."""

    CONVERGED = 0
    EARLY = 1  # The validation objective stopped improving.
    MAX_STEPS = 2
    NOT_FINITE = 3


class Tuned(NamedTuple):
    """The outcome of `tune`, for the best of its starts.

    Attributes:
        parameters: The best parameters found, judged by the validation objective if there is one.
        value: The objective at those parameters.
        validation: The validation objective there, or `value` if there is none.
        status: Why the search ended: `CONVERGED`, `EARLY`, `MAX_STEPS` or `NOT_FINITE`.
        steps: The steps taken.
        history: The `parameters`, `value` and `validation` at the start and after each step.
        start_values: The best `validation` from each start.
    """

    parameters: Any
    value: Any
    validation: Any
    status: Any
    steps: Any
    history: dict[str, Any]
    start_values: Any

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter, at the `start` of the best search and `tuned`."""
        start = jax.tree.map(lambda path: path[0], self.history["parameters"])
        columns = {"start": start, "tuned": self.parameters}
        return pd.DataFrame({name: numbers_by_name(x, "parameter") for name, x in columns.items()})

    def summary(self) -> str:
        """How the search ended, and the table of parameters, for printing."""
        return (
            f"{Stop(int(self.status)).name} at step {int(self.steps):,}: "
            f"value {float(self.value):.6g}, validation {float(self.validation):.6g}\n\n"
            f"{self.to_frame().to_string(max_rows=60)}"
        )


class _Search(NamedTuple):
    free: Any
    state: Any
    history: dict[str, Any]
    best: Array
    taken: Array
    status: Array


def _search(
    objective: Objective,
    validation: Objective | None,
    bounded: Objective,
    optimizer: Any,
    limits: tuple[int, int, float],
    start: Any,
) -> tuple[dict[str, Any], Array, Array, Array]:
    steps, patience, tol = limits
    dtype = ravel_pytree(start)[0].dtype

    @jax.jit
    def loss(free: Any) -> Array:
        value = jnp.asarray(objective(bounded(free)))
        if value.shape:
            raise ValueError(f"The objective must give one number, not shape {value.shape}.")
        return value.astype(dtype)

    def advance(search: _Search) -> _Search:
        if optax.tree_utils.tree_get(search.state, "grad") is None:
            value, gradient = jax.value_and_grad(loss)(search.free)
        else:  # A line search has both already.
            value, gradient = optax.value_and_grad_from_state(loss)(search.free, state=search.state)
        parameters, i = bounded(search.free), search.taken
        score = value if validation is None else jnp.asarray(validation(parameters)).astype(dtype)
        finite = jnp.isfinite(value + score)
        record = {"parameters": parameters, "value": value, "validation": score}
        history = jax.tree.map(
            lambda held, new: held.at[i].set(jnp.where(finite, new, jnp.nan)),
            search.history,
            record,
        )
        best = jnp.where(finite & ~(history["validation"][search.best] <= score), i, search.best)

        slope = jnp.max(jnp.abs(ravel_pytree(gradient)[0]))
        is_flat = (slope == 0) | (
            (i > 0) & (jnp.abs(history["value"][i - 1] - value) <= tol * jnp.abs(value))
        )
        conditions = [
            ~(finite & jnp.isfinite(slope)),
            is_flat,
            (validation is not None) & (i - best >= patience),
            i >= steps,
        ]
        status = jnp.select(
            conditions,
            [
                jnp.int32(reason)
                for reason in (Stop.NOT_FINITE, Stop.CONVERGED, Stop.EARLY, Stop.MAX_STEPS)
            ],
            jnp.int32(-1),
        )

        def step() -> tuple[Any, Any]:
            updates, state = optimizer.update(
                gradient, search.state, search.free, value=value, grad=gradient, value_fn=loss
            )
            return optax.apply_updates(search.free, updates), state

        free, state = lax.cond(status < 0, step, lambda: (search.free, search.state))
        return _Search(free, state, history, best, i + finite.astype(i.dtype), status)

    blank = {"parameters": start, "value": jnp.zeros((), dtype), "validation": jnp.zeros((), dtype)}
    history = jax.tree.map(
        lambda leaf: jnp.full((steps + 1, *leaf.shape), jnp.nan, leaf.dtype), blank
    )
    first = _Search(
        start, optimizer.init(start), history, jnp.int32(0), jnp.int32(0), jnp.int32(-1)
    )
    last = lax.while_loop(lambda search: search.status < 0, advance, first)
    return last.history, last.best, last.taken - 1, last.status


def _lbfgs() -> Any:
    """L-BFGS with a short line search, since each trial is a whole backtest or fit."""
    search = optax.scale_by_zoom_linesearch(max_linesearch_steps=8, initial_guess_strategy="one")
    return optax.lbfgs(linesearch=search)


def _on_host(result: Tuned) -> Tuned:
    result = jax.tree.map(lambda leaf: np.array(leaf)[()], result)
    status, steps = Stop(int(result.status)), int(result.steps)
    if steps < 0:
        raise ValueError("The objective is not finite at the start. Start elsewhere.")
    if status == Stop.NOT_FINITE:
        warn(f"The objective or its gradient was not finite after step {steps}. The best is kept.")
    history = jax.tree.map(lambda leaf: leaf[: steps + 1], result.history)
    return result._replace(status=status, steps=steps, history=history)


def tune(
    objective: Objective,
    parameters: Any,
    *,
    optimizer: optax.GradientTransformation | None = None,
    bounds: Bounds | tuple[float | None, float | None] | None = None,
    steps: int = 100,
    starts: Sequence[Any] = (),
    validation: Objective | None = None,
    patience: int = 10,
    tol: float = 1e-7,
) -> Tuned:
    """Minimise `objective(parameters)` in one compiled loop, in float64.

    Args:
        objective: A pure function that gives one number.
        parameters: Where to start: a number, or any tree of numbers and arrays.
        optimizer: Any optax optimiser. By default, L-BFGS. It sees each bounded parameter as the
            logarithm of its distance from its bound, or as a logit between two.
        bounds: `(low, high)` by name, with None for no bound, or one pair for all. The names of
            this library's options, such as `gamma`, `half_life` and `shrinkage`, have their own.
        steps: The most steps to take.
        starts: More trees like `parameters`. All run as one batch, and the best wins.
        validation: Another objective, which picks the best step and start, and stops the search.
        patience: The steps without a better `validation` after which to stop.
        tol: Stop when a step changes the objective by less than this share of itself.

    Returns:
        A `Tuned`: the best `parameters`, their `value` and `validation`, the `status`, `steps` and
        `history` of that search, and the `start_values`.

    Example:
        >>> import jaxfactor as jf
        >>> best = jf.tune(lambda values: (values["gamma"] - 3) ** 2 + 1, {"gamma": 10.0})
        >>> print(f"{best.parameters['gamma']:.3f} {best.status.name}")
        3.000 CONVERGED
    """
    limits = whole_number("steps", steps, 0), whole_number("patience", patience, 1), tol
    traced = is_tracing()
    # optax promotes ranks and dtypes freely, which a user's strict settings would refuse.
    with (
        nullcontext() if traced else jax.enable_x64(),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        each_warning_once(),
    ):
        trees = [
            jax.tree.map(lambda leaf: jnp.asarray(leaf, float), start)
            for start in (parameters, *starts)
        ]
        structure: Any = jax.tree.structure(parameters)
        if not structure.num_leaves or any(
            jax.tree.structure(start) != structure for start in trees
        ):
            raise ValueError("parameters must hold a number, and each of starts the same ones.")
        ranges, *_ = (intervals(start, bounds) for start in trees)  # Checks every start.

        def convert(way: str, tree: Any) -> Any:
            return structure.unflatten(
                getattr(interval, way)(x)
                for interval, x in zip(ranges, jax.tree.leaves(tree), strict=True)
            )

        def best_of(batch: Any) -> Tuned:
            method = optax.with_extra_args_support(optimizer or _lbfgs())
            search = partial(
                _search, objective, validation, partial(convert, "bounded"), method, limits
            )
            history, best, taken, status = map_batched(search, batch)
            scores = history["validation"][jnp.arange(len(best)), best]
            winner = jnp.argmin(jnp.where(jnp.isnan(scores), jnp.inf, scores))
            history = jax.tree.map(lambda leaf: leaf[winner], history)
            chosen = jax.tree.map(lambda leaf: leaf[best[winner]], history)
            return Tuned(
                **chosen,
                status=status[winner],
                steps=taken[winner],
                history=history,
                start_values=scores,
            )

        result = jax.jit(best_of)(
            jax.tree.map(lambda *x: jnp.stack(x), *(convert("free", own) for own in trees))
        )
    return result if traced else _on_host(result)
