"""Computing in the data's own precision, with no change to JAX's global settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

Precision = Literal["float64", "float32"]


@contextmanager
def own_precision(dtype: np.dtype) -> Iterator[None]:
    """Compute at once in `dtype`, even inside a user's `jit`. No tracer may enter."""
    with jax.core.eval_context(), jax.enable_x64(dtype == np.float64):
        yield


def is_tracing() -> bool:
    """Whether the caller is inside `jit`, `vmap`, `grad` or another transformation."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != get_opaque_trace_state())
