"""Settings for the tests and the doctests."""

import os

import jax

from tests.quick_compiling import quick_flags

if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = quick_flags()
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
