import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path


@pytest.mark.parametrize(("dtype", "name"), [(np.float32, "F32_F32_F32"), (np.float64, "DEFAULT")])
def test_a_product_with_a_vector_and_its_gradient_are_unrounded_on_each_path(x64, dtype, name):
    rng = np.random.default_rng(0)
    vector, matrix = rng.normal(size=40).astype(dtype), rng.normal(size=(40, 70)).astype(dtype)
    exact = vector.astype(float) @ matrix.astype(float)
    asked = {
        ExecutionPath.CPU: name,
        ExecutionPath.SMALL: name,
        ExecutionPath.ACCELERATOR: "HIGHEST",
    }

    def half_square(vector):
        return jnp.sum(matmul(vector, matrix) ** 2) / 2

    for chosen, precision in asked.items():
        with on_path(chosen):
            traced = jax.jit(jax.value_and_grad(half_square)).trace(vector)
            value, gradient = map(np.asarray, traced.lower().compile()(vector))
        products = [x for x in traced.jaxpr.eqns if x.primitive.name == "dot_general"]
        assert [precision in str(x.params["precision"]) for x in products] == [True, True]
        assert gradient.dtype == dtype
        tolerance = 100 * np.finfo(dtype).eps
        np.testing.assert_allclose(value, exact @ exact / 2, tolerance)
        assert np.linalg.norm(gradient - matrix @ exact) < tolerance * np.linalg.norm(gradient)


@pytest.mark.parametrize(
    "shapes",
    [
        ((5,), (5, 70)),
        ((70,), (70, 5)),
        ((70, 5), (5,)),
        ((5, 70), (70, 1)),
        ((1, 70), (70,)),
        ((0,), (0, 4)),
        ((0, 4), (4,)),
    ],
)
def test_a_thin_product_with_a_vector_is_a_plain_sum_on_a_cpu(x64, shapes):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=shape) for shape in shapes)
    with on_path(ExecutionPath.CPU):
        assert "dot_general" not in str(jax.make_jaxpr(matmul)(left, right))
        np.testing.assert_allclose(jax.jit(matmul)(left, right), left @ right, 1e-12, strict=True)


_AS_USERS_COMPILE = """
import jax, numpy as np
from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path

jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)
shapes = [((61,), (61, 1009)), ((61, 1009), (1009,)), ((7, 37, 37), (7, 37, 1))]
for dtype in (np.float32, np.float64):
    for pair in shapes:
        left, right = (rng.normal(size=shape).astype(dtype) for shape in pair)
        exact = left.astype(np.longdouble) @ right.astype(np.longdouble)
        for chosen, compiler in ((ExecutionPath.CPU, jax.jit), (ExecutionPath.SMALL, Compiled)):
            with on_path(chosen):
                error = np.asarray(compiler(matmul)(left, right)) - exact
            print(np.linalg.norm(error) / np.linalg.norm(exact) / np.finfo(dtype).eps)
"""


def test_tiled_products_of_odd_sizes_are_right_without_the_tests_flags():
    command, environment = [sys.executable, "-c", _AS_USERS_COMPILE], os.environ | {"XLA_FLAGS": ""}
    round_offs = subprocess.check_output(command, env=environment, text=True).split()
    assert [float(count) < 32 for count in round_offs] == [True] * 12  # The root of 1,009 terms.
