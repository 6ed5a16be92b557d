"""A user's function as the program that it is at this moment, so that no stale one is reused."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.extend.core import Jaxpr, Literal

from jaxfactor.kernels.runtime.compiling import ONE_CALL, Compiled

_ADDRESS = re.compile(r"0x[0-9a-f]+|<function .*?>")
_OUTLINES: WeakKeyDictionary[Any, tuple[str, bool]] = WeakKeyDictionary()
_IN_SWEEP: ContextVar[bool] = ContextVar("in sweep", default=False)


@contextmanager
def sweeping(is_on: bool) -> Iterator[None]:
    """Say whether the floats being traced stand for known ones, whose results must not change."""
    token = _IN_SWEEP.set(is_on)
    try:
        yield
    finally:
        _IN_SWEEP.reset(token)


def may_be_differentiated(value: Any) -> bool:
    """Whether a number is traced for some other reason than to share a grid's program."""
    return isinstance(value, jax.core.Tracer) and not _IN_SWEEP.get()


def as_numbers(constant: Any) -> np.ndarray:
    """An array, a number or a random key, as a NumPy array."""
    if isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
        constant.dtype, jax.dtypes.prng_key
    ):
        constant = jax.random.key_data(constant)
    return np.asarray(constant)


def digest(*arrays: Any) -> str:
    """What differs if any bit, shape or dtype of some arrays does."""
    total = hashlib.sha256()
    for array in map(as_numbers, arrays):
        total.update(f"{array.dtype}{array.shape}".encode())
        total.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return total.hexdigest()


def _inner_programs(value: Any) -> Iterator[Any]:
    if hasattr(value, "eqns"):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _inner_programs(item)


def _open(program: Any) -> Jaxpr:
    return getattr(program, "jaxpr", program)


def _outline(program: Any) -> tuple[str, bool]:
    """A digest of the steps and the constants inside them, and whether that is all there is."""
    if program in _OUTLINES:
        return _OUTLINES[program]
    jaxpr, numbers, is_whole = _open(program), dict[Any, int](), True

    def names(variables: Any) -> list[Any]:
        return [
            digest(x.val)
            if isinstance(x, Literal)
            else (numbers.setdefault(x, len(numbers)), x.aval)
            for x in variables
        ]

    lines = [repr(names([*jaxpr.constvars, *jaxpr.invars]))]
    for step in jaxpr.eqns:
        is_whole &= "callback" not in step.primitive.name  # Python code, which cannot be compared.
        lines.append(f"{step.primitive.name}{names(step.invars)}{names(step.outvars)}")
        for name, value in sorted(step.params.items()):
            parts = list(_inner_programs(value))
            for inner in parts:
                steps, inner_is_whole = _outline(inner)
                lines += [steps, digest(*getattr(inner, "consts", ()))]
                is_whole &= inner_is_whole
            if not parts and not callable(value) and not hasattr(value, "call_wrapped"):
                text = digest(value) if hasattr(value, "__array__") else repr(value)
                lines.append(f"{name}={_ADDRESS.sub('', text)}")
    lines.append(repr(names(jaxpr.outvars)))
    outline = hashlib.sha256("\n".join(lines).encode()).hexdigest()
    return _OUTLINES.setdefault(program, (outline, is_whole))


@dataclass(frozen=True)
class Steps:
    """What a function does, apart from the arrays that it closes over. Equal ones compile once."""

    outline: str
    outputs: Any
    token: object  # Unique where the outline cannot tell two functions apart.
    jaxpr: Jaxpr = field(compare=False, repr=False)
    shapes: Any = field(compare=False, repr=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Program:
    """A traced function. It is a pytree whose leaves are the arrays that it closed over."""

    constants: list[Any]
    steps: Steps = field(metadata={"static": True})

    def __call__(self, *arguments: Any) -> Any:
        """Run it, on arguments like those that it was traced with."""
        leaves = jax.core.eval_jaxpr(self.steps.jaxpr, self.constants, *jax.tree.leaves(arguments))
        return self.steps.outputs.unflatten(leaves)

    def identity(self) -> str:
        """Equal, in any process, only for the same steps on the same data."""
        return f"{self.steps.outline}-{digest(*self.constants)}"

    def fingerprint(self) -> object:
        """Equal only if a program that was compiled with these constants in it can be reused."""
        if any(isinstance(constant, jax.core.Tracer) for constant in self.constants):
            return object()
        return self.steps, digest(*self.constants)


def traced_anew(function: Callable[..., Any], *arguments: Any) -> Program:
    """Trace a function now, whatever JAX remembers of it: what it reads may have changed."""
    closed, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    outline, is_whole = _outline(closed)
    steps = Steps(outline, jax.tree.structure(shapes), is_whole or object(), _open(closed), shapes)
    return Program(list(closed.consts), steps)


@partial(Compiled, on_cpu=ONE_CALL)
def run_program(program: Program, data: Any) -> Any:
    """Compile a traced function of one argument, and run it."""
    return program(data)
