"""Running programs to their last replication, with one checkpoint and one progress bar."""

import time
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.experimental import multihost_utils

from jaxfactor.experiments.checkpoint import Checkpoint
from jaxfactor.experiments.chunks import Plan, compile_side_by_side, run_chunks
from jaxfactor.experiments.tally import Tally
from jaxfactor.kernels.runtime.progress import progress_bar
from jaxfactor.kernels.runtime.tracing import Program

_SECONDS_BETWEEN_SAVES = 2


class Task(NamedTuple):
    """A traced experiment, how its run is cut up, and what it has given so far."""

    program: Program
    plan: Plan
    tally: Tally


def _first_leaves(task: Task, key: Array, count: int) -> list[np.ndarray]:
    chunks = map(jax.tree.leaves, run_chunks(task.program, key, 0, count, task.plan))
    return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]


def drive(
    tasks: Sequence[Task],
    key: Array,
    replications: int,
    store: Checkpoint | None,
    label: str | None,
) -> None:
    """Fill each task's tally: from the checkpoint, and then by running what is left."""
    tallies = [task.tally for task in tasks]
    if store is not None:
        store.restore(tallies, [partial(_first_leaves, task, key) for task in tasks])
    if jax.process_count() > 1:
        multihost_utils.assert_equal(
            np.array([[x.done, p.batches * p.lanes * len(p.devices)] for _, p, x in tasks]),
            "Processes must be alike, and share the checkpoint's folder.",
        )
    if not (left := [task for task in tasks if task.tally.done < replications]):
        return
    leads, due = jax.process_index() == 0, 0.0
    store = store if leads else None
    done = sum(tally.done * tally.points for tally in tallies)
    total = sum(replications * tally.points for tally in tallies)
    with progress_bar(label or "", done, total, leads and bool(label)) as show:
        compile_side_by_side([(task.program, task.plan) for task in left], key)
        for program, plan, tally in left:
            with closing(run_chunks(program, key, tally.done, replications, plan)) as chunks:
                for rows in chunks:
                    done += tally.add(rows) * tally.points
                    show(done)
                    if store is not None and (now := time.monotonic()) >= due:
                        store.save(tallies)
                        due = now + max(_SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - now))
        if store is not None:
            store.save(tallies)
