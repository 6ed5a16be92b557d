"""Factor models for asset returns, in pure JAX."""

import sys as _sys
from importlib import import_module as _import_module
from typing import Any as _Any

import lazy_loader as _lazy_loader

from jaxfactor import moved as _moved

__version__ = "0.3.0"

# The names are those of `__init__.pyi`. They load on first use, so `--help` does not wait for JAX.
_from_stub, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_moved.keep_old_pickles_readable()
if "jax" in _sys.modules:
    # Our settings join the key of every jitted function. One that was being traced as they did so
    # would be compiled a second time.
    _import_module("jaxfactor.kernels.runtime.plan")


def __getattr__(name: str) -> _Any:
    # `sklearn` is not in `__all__`, since `import *` must work without scikit-learn.
    return _import_module("jaxfactor.sklearn") if name == "sklearn" else _from_stub(name)
