"""Calls with the device's work left out, so that only the compiling or the host's work is done."""

from contextlib import contextmanager
from unittest.mock import patch

import jax
import jax.numpy as jnp

from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.precision import is_tracing


class UsersJit(Compiled):
    """`jax.jit` with none of the library's options, in a form that can be stood in for."""

    jitted, _is_new = None, False

    def __init__(self, function):
        self.jitted = jax.jit(function)


@contextmanager
def _in_place_of_each_program(stand_in):
    def call(program, /, *args, **kwargs):
        if is_tracing():
            return program.jitted(*args, **kwargs)
        return stand_in(program.jitted, *args, **kwargs)

    with patch.object(Compiled, "__call__", call):
        yield


def only_compiling():
    """A context in which each program is compiled, and gives zeros in place of running."""

    def zeros(jitted, /, *args, **kwargs):
        lowered = jitted.lower(*args, **kwargs)
        lowered.compile()
        # An input that is tied to a device ties the results too, and the next program's key.
        tied = [x for x in jax.tree.leaves(args) if isinstance(x, jax.Array) and x.committed]
        device = min(tied[0].devices(), key=str) if tied else None
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype, device=device), lowered.out_info)

    return _in_place_of_each_program(zeros)


def replayed(work):
    """Run some work once. The function returned repeats it, with each program's results kept."""
    results = []

    def record(jitted, /, *args, **kwargs):
        results.append(jitted(*args, **kwargs))
        return results[-1]

    def replay():
        kept = iter(results)
        with _in_place_of_each_program(lambda *_, **__: next(kept)):
            return work()

    with _in_place_of_each_program(record):
        work()
    return replay
