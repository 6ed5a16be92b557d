import os
import subprocess
import sys

import jax

import jaxfactor as jf
from tests.data import close


def assert_same(first, second, tol=1e-7):
    for (path, one), other in zip(
        jax.tree.leaves_with_path(first), jax.tree.leaves(second), strict=True
    ):
        if "iterations" not in jax.tree_util.keystr(path):
            close(one, other, tol)


def under_both(work, memory=None, tol=1e-7):
    with jf.execution("accelerator", memory):
        first = work()
    with jf.execution("cpu"):
        assert_same(first, work(), tol)


def failing_above(most, function, size, sizes):
    def fail(*arguments):
        sizes.append(size(arguments))
        if sizes[-1] > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return function(*arguments)

    return fail


def on_four_devices(*arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, env=environment, text=True, timeout=900)
