"""Factor models for asset returns, in pure JAX."""

import lazy_loader as _lazy_loader

from jaxfactor import moved as _moved

__version__ = "0.1.0"

# The names are those of `__init__.pyi`. They load on first use, so `--help` does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_moved.keep_old_pickles_readable()
