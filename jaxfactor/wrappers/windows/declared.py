"""What a function declares about itself, which alone decides how it is run."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from jaxfactor.wrappers.calls.public import KERNELS, PublicKernel


def unwrapped(function: Callable[..., Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """For a `partial` of a kernel or of a jitted function, that function and the bound options.

    Any other function is given back as it is, as is one that counts its factors on the host.
    """
    if isinstance(function, partial) and not function.args:
        inner, bound = unwrapped(function.func)
        bound = bound | function.keywords
        is_compiled = isinstance(inner, jax.stages.Wrapped) or kernel_of(inner) is not None
        if is_compiled and not isinstance(bound.get("k"), str):
            return inner, bound
    return function, {}


def kernel_of(function: Callable[..., Any]) -> PublicKernel | None:
    """The record of one of our functions, or of a user's `estimator`, or of a `partial` of one."""
    function = unwrapped(function)[0]
    return KERNELS.get(function) if inspect.isfunction(function) else None


def is_compiled(function: Callable[..., Any]) -> bool:
    """Whether a function says that it works on traced arrays, so that it can be batched."""
    return kernel_of(function) is not None or isinstance(unwrapped(function)[0], jax.stages.Wrapped)


def is_ours(function: Callable[..., Any]) -> bool:
    """Whether a function is one of this library's kernels."""
    return (kernel := kernel_of(function)) is not None and not kernel.is_users


def own_options(function: Callable[..., Any]) -> frozenset[str]:
    """The parameters of a user's function. It gets these, even if the evaluation has one too."""
    if is_ours(function) or not callable(function):
        return frozenset()
    return frozenset(list(inspect.signature(function).parameters)[1:])
