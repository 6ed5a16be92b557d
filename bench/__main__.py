"""Run the named suites, or all of them. `gpu` is a command apart, with options of its own."""

import importlib
import platform
import sys

import jax
import numpy as np
from threadpoolctl import threadpool_info

from bench.timing import CORES

SUITES = [
    "hand_written",
    "everyday",
    "fits",
    "monte_carlo",
    "windows",
    "counting",
    "observed",
    "gradients",
    "host",
    "first_calls",
    "reading",
    "portfolios",
    "risk_forecasts",
    "optimiser",
    "instrumented",
    "workarounds",
    "coverage",
    "truth",
]

if __name__ == "__main__":
    if sys.argv[1:2] == ["gpu"]:
        sys.exit(importlib.import_module("bench.gpu.command").main(sys.argv[2:]))
    chosen = sys.argv[1:] or SUITES
    if unknown := set(chosen) - set(SUITES):
        raise SystemExit(f"No suite {', '.join(unknown)}. There are: {', '.join(SUITES)}.")
    jax.config.update("jax_enable_x64", True)
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    print(
        f"jax {jax.__version__} on {jax.devices()[0].device_kind}, NumPy {np.__version__} "
        f"({', '.join(kernels)} BLAS kernels), {CORES} {platform.machine()} cores"
    )
    for name in chosen:
        importlib.import_module(f"bench.{name}").main()
