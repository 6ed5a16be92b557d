"""`monte_carlo`."""

import math
import os
import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import multihost_utils

from jaxfactor.model.options import whole_number
from jaxfactor.runner.checkpoint import Checkpoint
from jaxfactor.runner.chunks import Experiment, make_plan, run_chunks
from jaxfactor.runner.tally import Tally
from jaxfactor.runtime import plan as execution
from jaxfactor.runtime.batching import SHARED_CACHE_BYTES, map_batched
from jaxfactor.runtime.plan import MEMORY_BUDGET, memory_budget
from jaxfactor.runtime.precision import Precision, is_tracing
from jaxfactor.runtime.progress import progress_bar
from jaxfactor.runtime.tracing import Program, traced_anew
from jaxfactor.simulate.simulated import require_between, require_choice
from jaxfactor.tables.messages import warn

_SECONDS_BETWEEN_SAVES = 2


class _NotGiven(str):
    """A default, told apart from the same word typed by the user."""


_USUAL_PRECISION: Any = _NotGiven("float64")


def as_key(key: Any) -> Array:
    """A JAX key from a key of either style, or from a seed."""
    if isinstance(key, int | np.integer):
        return jax.random.key(key)
    if getattr(key, "shape", None) == (2,) and key.dtype == np.uint32:
        return jax.random.wrap_key_data(key)
    if getattr(key, "shape", None) == () and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key
    raise TypeError(f"key must be one key, such as jax.random.key(0), or a seed, not {key!r}.")


def _collect(chunks: Iterable[Any], tally: Tally, store: Checkpoint | None, advance: Any) -> None:
    due = 0.0
    for rows in chunks:
        tally.add(rows)
        advance(tally.done)
        if store is not None and (now := time.monotonic()) >= due:
            store.save(tally)
            due = now + max(_SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - now))
    if store is not None:
        store.save(tally)


@lru_cache(64)
def _traced_once(experiment: Experiment, key_dtype: Any, _context: Any) -> Program:
    return traced_anew(experiment, jax.ShapeDtypeStruct((), key_dtype))


def run(
    experiment: Experiment,
    key: Any,
    replications: int,
    *,
    reduce: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    memory: float = MEMORY_BUDGET,
    chunk_size: int | None = None,
    precision: Precision = "float64",
    label: str | None = "Replications",
    settings: dict[str, Any] | None = None,
    data: Sequence[Any] = (),
    frozen: bool = False,
    is_sensitive: bool = False,
    is_brief: bool = False,
) -> Tally:
    """The work of `monte_carlo`.

    A checkpoint must match the `settings` and the user's `data` exactly, in any release. A `frozen`
    experiment is one of ours that reads only its own fields, so it need not be traced again.
    `Checkpoint` explains `is_sensitive`, and `Plan` explains `is_brief`.
    """
    if whole_number("replications", replications, 1) >= 2**31:
        raise ValueError("replications must be below 2**31.")
    require_choice("precision", precision, ("float64", "float32"))
    with jax.enable_x64(precision == "float64"):
        key = as_key(key)
        context = precision, execution.settings(), execution.devices()
        program = (
            _traced_once(experiment, key.dtype, context) if frozen else traced_anew(experiment, key)
        )
        shapes = program.steps.shapes
        if not jax.tree.leaves(shapes):
            raise ValueError(
                "experiment returned nothing. It must return arrays, or a tree of them."
            )
        plan = make_plan(program, replications, memory_budget(memory), chunk_size)
        plan = plan._replace(is_brief=is_brief)
        tally, store = Tally(shapes, replications, reduce), None

        def rerun(count: int) -> list[np.ndarray]:
            chunks = map(jax.tree.leaves, run_chunks(program, key, 0, count, plan))
            return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]

        if checkpoint is not None:
            settings = (settings or {}) | {
                "key": jax.random.key_data(key).tolist(),
                "replications": int(replications),
                "reduce": reduce,
                "outputs": [[leaf.shape, leaf.dtype.name] for leaf in jax.tree.leaves(shapes)],
            }
            store = Checkpoint(Path(checkpoint), settings, program, data, is_sensitive)
            store.restore(tally, rerun)
        if jax.process_count() > 1:
            multihost_utils.assert_equal(
                np.array([tally.done, plan.batches * plan.lanes * len(plan.devices)]),
                "Processes must be alike, and share the checkpoint's folder.",
            )
        leads = jax.process_index() == 0
        if tally.done < replications:
            chunks = run_chunks(program, key, tally.done, replications, plan)
            bar = progress_bar(label or "", tally.done, replications, leads and bool(label))
            with closing(chunks), bar as show:
                _collect(chunks, tally, store if leads else None, show)
    return tally


def _in_one_map(experiment: Experiment, key: Any, replications: int, memory: float) -> Any:
    index = jnp.arange(whole_number("replications", replications, 1))
    keys = jax.vmap(jax.random.fold_in, (None, 0))(as_key(key), index)
    return map_batched(experiment, keys, memory, SHARED_CACHE_BYTES)


def replicate(
    experiment: Experiment, key: Any, replications: int, dtype: Any, progress: bool, **options: Any
) -> Any:
    """Every replication of a bootstrap, traced or not. The caller deals with failures."""
    if is_tracing():
        return _in_one_map(experiment, key, replications, options.get("memory", MEMORY_BUDGET))
    label = "Bootstrap" if progress else None
    precision: Any = np.dtype(dtype).name
    return run(experiment, key, replications, precision=precision, label=label, **options).result()


def _check_traced_precision(precision: str) -> None:
    """Under a transformation the caller's setting rules, and JAX's own draws depend on it."""
    is_wide = precision == "float64"
    if is_wide == jax.config.jax_enable_x64:
        return
    cure = f"Put the whole transformation in `with jax.enable_x64({is_wide}):`"
    if not isinstance(precision, _NotGiven):
        raise ValueError(f'precision="{precision}" cannot be set under jit, vmap or grad. {cure}.')
    warn(
        "Under this transformation monte_carlo runs in float32, and so makes other draws than it "
        f'does outside. {cure}, or pass precision="float32".'
    )


def _warn_of_trouble(tally: Tally, reduce: bool) -> None:
    notes = []
    if tally.failed:
        fate = "left out of the moments" if reduce else "in the result: leave them out of averages"
        notes.append(
            f"{tally.failed:,} of {tally.done:,} replications failed, by not converging or by "
            f"giving a number that is not finite. Those outputs are {fate}."
        )
    if tally.statuses:
        counts = ", ".join(f"{name} in {n:,}" for name, n in sorted(tally.statuses.items()))
        notes.append(f"The status was {counts} of {tally.done:,} replications.")
    if notes:
        warn(" ".join(notes))


def monte_carlo(
    experiment: Experiment,
    key: Any,
    replications: int,
    *,
    reduce: Literal["mean"] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    memory: float = MEMORY_BUDGET,
    chunk_size: int | None = None,
    precision: Precision = _USUAL_PRECISION,
    progress: bool = True,
) -> Any:
    """Run `experiment(jax.random.fold_in(key, i))` for each replication i, on all the hardware.

    A replication fails if it gives a number that is not finite, or a model or a dict whose
    `converged` is false. Failures are counted in a warning, and `reduce` leaves them out. The
    warning also counts each `status` but OK, such as HEYWOOD, of a result or in a dict.
    Under `jit` or `grad` this is a plain batched map in the caller's precision.

    Args:
        experiment: A pure function of a key, that gives arrays or any tree of them.
        key: A JAX random key, or a seed.
        replications: How many to run.
        reduce: With "mean", keep only running moments, so that memory stays flat.
        checkpoint: A file to save progress in. The same call resumes from it.
        memory: The bytes that replications in progress may take on each device. By default,
            what `execution` sets, or the device.
        chunk_size: The most replications in one call to a device. It changes no draw.
        precision: JAX's default float inside the experiment.
        progress: Show a bar, if the output is a terminal.

    Returns:
        The experiment's tree, as NumPy arrays with a leading replication axis. With `reduce`,
        its `mean`, `std`, `se` and `count`, and the number of replications that `failed`.

    Example:
        >>> import jax, jaxfactor as jf
        >>> result = jf.monte_carlo(lambda key: jax.random.normal(key) ** 2, 0, 999, reduce="mean")
        >>> bool(abs(result.mean - 1) < 3 * result.se)
        True
    """
    require_choice("reduce", reduce, (None, "mean"))
    require_choice("precision", precision, ("float64", "float32"))
    require_between("memory", memory, 0, math.inf)
    if is_tracing():
        if reduce or checkpoint:
            raise ValueError("reduce and checkpoint cannot be used under jit, vmap or grad.")
        _check_traced_precision(precision)
        return _in_one_map(experiment, key, replications, memory)
    tally = run(
        experiment,
        key,
        replications,
        reduce=bool(reduce),
        checkpoint=checkpoint,
        memory=memory,
        chunk_size=None if chunk_size is None else whole_number("chunk_size", chunk_size, 1),
        precision=precision,
        label="Replications" if progress else None,
    )
    _warn_of_trouble(tally, bool(reduce))
    return tally.result()
