"""Running an experiment for many random keys, with checkpoints and over a grid."""

import math
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfactor.experiments.checkpoint import Checkpoint, Record
from jaxfactor.experiments.chunks import Experiment, make_plan
from jaxfactor.experiments.drive import Task, drive
from jaxfactor.experiments.grid import Grid, as_grid
from jaxfactor.experiments.grid_moments import GridMoments
from jaxfactor.experiments.sweeps import on_grid, sweeps_of
from jaxfactor.experiments.tally import Tally
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.runtime import plan as execution
from jaxfactor.kernels.runtime.batching import SHARED_CACHE_BYTES, map_batched
from jaxfactor.kernels.runtime.plan import MEMORY_BUDGET, memory_budget
from jaxfactor.kernels.runtime.precision import Precision, is_tracing
from jaxfactor.kernels.runtime.tracing import Program, traced_anew
from jaxfactor.simulate.simulated import require_between, require_choice
from jaxfactor.tables.messages import warn

_MOST_POINTS_NAMED = 3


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


def _require_count(replications: int) -> None:
    if whole_number("replications", replications, 1) >= 2**31:
        raise ValueError("replications must be below 2**31.")


def _require_outputs(program: Program) -> None:
    if not jax.tree.leaves(program.steps.shapes):
        raise ValueError("experiment returned nothing. It must return arrays, or a tree of them.")


def _settings(key: Array, replications: int, reduce: bool) -> dict[str, Any]:
    """What every checkpoint says of its run."""
    numbers = jax.random.key_data(key).tolist()
    return {"key": numbers, "replications": int(replications), "reduce": reduce}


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
    """The work of `monte_carlo`, without a grid.

    A checkpoint must match the `settings` and the user's `data` exactly, in any release. A `frozen`
    experiment is one of ours that reads only its own fields, so it need not be traced again.
    `Record` explains `is_sensitive`, and `Plan` explains `is_brief`.
    """
    _require_count(replications)
    require_choice("precision", precision, ("float64", "float32"))
    with jax.enable_x64(precision == "float64"):
        key = as_key(key)
        context = precision, execution.settings(), execution.devices()
        program = (
            _traced_once(experiment, key.dtype, context) if frozen else traced_anew(experiment, key)
        )
        _require_outputs(program)
        plan = make_plan(program, replications, memory_budget(memory), chunk_size)
        tally, store = Tally(program.steps.shapes, replications, reduce), None
        if checkpoint is not None:
            settings = (settings or {}) | _settings(key, replications, reduce)
            store = Checkpoint(Path(checkpoint), [Record(settings, program, data, is_sensitive)])
        task = Task(program, plan._replace(is_brief=is_brief), tally)
        drive([task], key, replications, store, label)
    return tally


def _run_grid(
    experiment: Callable[..., Any],
    key: Any,
    replications: int,
    grid: Grid,
    *,
    reduce: bool,
    checkpoint: str | os.PathLike[str] | None,
    memory: float,
    chunk_size: int | None,
    precision: Precision,
    label: str | None,
) -> Any:
    """The result of `monte_carlo` with a grid."""
    _require_count(replications)
    with jax.enable_x64(precision == "float64"):
        key, memory, tasks, store = as_key(key), memory_budget(memory), [], None
        sweeps = sweeps_of(experiment, grid, key)
        _require_outputs(sweeps[0].program)
        for sweep in sweeps:
            program = traced_anew(sweep.experiment(memory), key)
            tally = Tally(program.steps.shapes, replications, reduce, is_sweep=True)
            plan = make_plan(program, replications, memory, chunk_size, sweep.most_lanes(memory))
            tasks.append(Task(program, plan, tally))
        if checkpoint is not None:
            # The floats are data, since a dict's labels say nothing of their values.
            records = [
                Record(
                    _settings(key, replications, reduce) | {"points": sweep.points},
                    task.program,
                    [np.array(sweep.floats, float)],
                )
                for sweep, task in zip(sweeps, tasks, strict=True)
            ]
            store = Checkpoint(Path(checkpoint), records, grid.labels())
        drive(tasks, key, replications, store, label)
    tallies = [task.tally for task in tasks]
    failed = on_grid(grid, sweeps, [tally.failed for tally in tallies], 0)
    _warn_of_trouble(tallies, reduce, _worst_points(grid, failed))
    result = on_grid(grid, sweeps, [tally.result() for tally in tallies], 0 if reduce else 1)
    return GridMoments.of(result, grid.labels()) if reduce else result


def _in_one_map(experiment: Experiment, key: Any, replications: int, memory: float) -> Any:
    index = jnp.arange(whole_number("replications", replications, 1))
    keys = jax.vmap(jax.random.fold_in, (None, 0))(as_key(key), index)
    return map_batched(experiment, keys, memory, SHARED_CACHE_BYTES)


def _grid_in_maps(
    experiment: Callable[..., Any], key: Any, replications: int, grid: Grid, memory: float
) -> Any:
    sweeps = sweeps_of(experiment, grid, as_key(key))
    results = [_in_one_map(x.experiment(memory), key, replications, memory) for x in sweeps]
    return on_grid(grid, sweeps, results, 1)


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


def _worst_points(grid: Grid, failed: np.ndarray) -> str:
    """A sentence that says where in a grid most replications failed."""
    counts = Counter({point: failed[point] for point in grid.points() if failed[point]})
    named = [f"{n:,} at {grid.describe(x)}" for x, n in counts.most_common(_MOST_POINTS_NAMED)]
    rest = ["the rest elsewhere"] * (len(counts) > len(named))
    return f" Of the failures, there were {'; '.join(named + rest)}."


def _warn_of_trouble(tallies: Sequence[Tally], reduce: bool, where: str = "") -> None:
    notes, done = [], sum(tally.done * tally.points for tally in tallies)
    if failed := sum(int(np.sum(tally.failed)) for tally in tallies):
        fate = "left out of the moments" if reduce else "in the result: leave them out of averages"
        notes.append(
            f"{failed:,} of {done:,} replications failed, by not converging or by "
            f"giving a number that is not finite. Those outputs are {fate}.{where}"
        )
    if statuses := sum((tally.statuses for tally in tallies), Counter[str]()):
        counts = ", ".join(f"{name} in {n:,}" for name, n in sorted(statuses.items()))
        notes.append(f"The status was {counts} of {done:,} replications.")
    if notes:
        warn(" ".join(notes))


def monte_carlo(
    experiment: Callable[..., Any],
    key: Any,
    replications: int,
    *,
    grid: Mapping[str, Any] | None = None,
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
        replications: How many to run, at each point of any grid.
        grid: Each parameter's values, in a list or in a dict that labels them. Every combination
            runs as `experiment(key, **point)`, on the same keys. Floats are traced if they can
            be, and share one program. Other values each have their own.
        reduce: With "mean", keep only running moments, so that memory stays flat.
        checkpoint: A file to save progress in. The same call resumes from it, and one with more
            replications extends it.
        memory: The bytes that replications in progress may take on each device. By default,
            what `execution` sets, or the device.
        chunk_size: The most replications in one call to a device. It changes no draw.
        precision: JAX's default float inside the experiment.
        progress: Show a bar, if the output is a terminal.

    Returns:
        The experiment's tree, as NumPy arrays with a leading replication axis. With `reduce`,
        its `mean`, `std`, `se` and `count`, and the number of replications that `failed`.
        A grid's axes follow the replications', in the order given. With `reduce` they come
        first, and `to_frame()` has a row for each point.

    Example:
        >>> import jax, jaxfactor as jf
        >>> result = jf.monte_carlo(lambda key: jax.random.normal(key) ** 2, 0, 999, reduce="mean")
        >>> bool(abs(result.mean - 1) < 3 * result.se)
        True
    """
    require_choice("reduce", reduce, (None, "mean"))
    require_choice("precision", precision, ("float64", "float32"))
    require_between("memory", memory, 0, math.inf)
    design = as_grid({} if grid is None else grid)
    if is_tracing():
        if reduce or checkpoint:
            raise ValueError("reduce and checkpoint cannot be used under jit, vmap or grad.")
        _check_traced_precision(precision)
        if design.axes:
            return _grid_in_maps(experiment, key, replications, design, memory)
        return _in_one_map(experiment, key, replications, memory)
    options: dict[str, Any] = {
        "reduce": bool(reduce),
        "checkpoint": checkpoint,
        "memory": memory,
        "chunk_size": None if chunk_size is None else whole_number("chunk_size", chunk_size, 1),
        "precision": precision,
        "label": "Replications" if progress else None,
    }
    if design.axes:
        return _run_grid(experiment, key, replications, design, **options)
    tally = run(experiment, key, replications, **options)
    _warn_of_trouble([tally], bool(reduce))
    return tally.result()
