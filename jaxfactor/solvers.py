"""The solvers from which the library's estimators are built, for building your own.

They work under `jit`, `vmap` and `grad`. NumPy input is solved in its own precision.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfactor.kernels.estimators.iteration import report, solve_step
from jaxfactor.kernels.model.options import Between, Real, Whole, whole_number
from jaxfactor.kernels.numerics import eigen
from jaxfactor.kernels.numerics.operators import ScaledMatrix
from jaxfactor.kernels.numerics.perturbation import Pairs, as_eigenpairs, nonzero_eigenvalues
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.precision import is_tracing, own_precision
from jaxfactor.kernels.runtime.tracing import traced_anew

__all__ = ["FixedPoint", "fixed_point", "leading_eigenpairs"]

_solve_step = Compiled(solve_step)


class FixedPoint(NamedTuple):
    """The outcome of `fixed_point`.

    Attributes:
        value: The solution, or the last finite iterate, in the structure of `start`.
        converged: Whether the last step moved it by at most `tol`.
        iterations: The number of steps.
    """

    value: Any
    converged: Any
    iterations: Any


def _in_own_precision(solve: Callable[[np.dtype], Any], inputs: Any) -> Any:
    """`solve(dtype)` for the precision of the inputs. The result is NumPy's if none is JAX's."""
    leaves = jax.tree.leaves(inputs)
    arrays = [x if hasattr(x, "dtype") else np.asarray(x) for x in leaves if np.ndim(x)]
    scalars = [x for x in leaves if hasattr(x, "dtype") and not np.ndim(x)]
    floats = [x.dtype for x in arrays + scalars if jnp.issubdtype(x.dtype, jnp.floating)]
    dtype = np.result_type(np.float32, *floats or [np.float64])
    on_host = not is_tracing() and not any(isinstance(x, jax.Array) for x in leaves)
    with own_precision(dtype) if on_host else nullcontext():
        result = solve(jax.dtypes.canonicalize_dtype(dtype))
    return jax.tree.map(lambda x: np.array(x)[()], result) if on_host else result


@partial(Compiled, static_argnums=1)
def _eigenpairs(matrix: Array, k: int) -> tuple[Array, Array]:
    matrix, identity = (matrix + matrix.T) / 2, jnp.eye(len(matrix), dtype=matrix.dtype)
    if not k:
        return matrix[0, :0], matrix[:, :0]
    # The solver needs a positive first eigenvalue, which a positive diagonal entry ensures.
    known = lax.stop_gradient(matrix)
    lift = jnp.where(jnp.max(jnp.diag(known)) > 0, 0, 2 * jnp.max(jnp.sum(jnp.abs(known), axis=1)))
    values, vectors, _ = eigen.leading_eigenpairs(known + lift * identity, k)
    # The derivative needs all k to be positive. Any shift costs digits, so most matrices get none.
    shift = jnp.where(nonzero_eigenvalues(values)[-1], 0, 2 * jnp.max(jnp.abs(values)))
    operator = ScaledMatrix(matrix + (lift + shift) * identity, jnp.diag(identity))
    values, block = as_eigenpairs(operator, Pairs(values + shift, vectors.T), None)
    signs = jnp.where(jnp.sum(block, axis=1) < 0, -1, 1).astype(block.dtype)
    signs = jnp.where(jnp.all(jnp.isfinite(known)), signs, jnp.nan)
    return values - shift - lift, block.T * signs[None, :]


def leading_eigenpairs(matrix: Any, k: int) -> tuple[Any, Any]:
    """The k largest eigenvalues of a symmetric matrix, and their vectors.

    Unlike those of `jnp.linalg.eigh`, the derivatives stay finite when the other eigenvalues tie.

    Args:
        matrix: A symmetric matrix. Any other is replaced by its mean with its transpose.
        k: How many to find.

    Returns:
        The values, largest first, and the vectors in columns. Each has a positive sum.

    Source:
        Lanczos (1950), for a large matrix. Where its result is not proved, `eigh` takes over.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> values, vectors = jf.solvers.leading_eigenpairs(np.diag([1.0, 3.0, 2.0]), 2)
        >>> values.round(6)
        array([3., 2.])
    """
    matrix = matrix if isinstance(matrix, jax.Array) else np.asarray(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"matrix must be square, not of shape {matrix.shape}.")
    if jnp.issubdtype(matrix.dtype, jnp.complexfloating):
        raise TypeError(f"matrix must hold real numbers, not {matrix.dtype}.")
    if (k := whole_number("k", k, 0)) > len(matrix):
        raise ValueError(f"k must be at most the matrix's size of {len(matrix)}, not {k}.")
    return _in_own_precision(lambda dtype: _eigenpairs(matrix.astype(dtype), k), matrix)


def fixed_point(
    step: Callable[..., Any],
    start: Any,
    *data: Any,
    tol: Real | None = None,
    max_iter: int = 1000,
) -> FixedPoint:
    """Solve `x = step(x, *data)`, by iterating with acceleration.

    Derivatives come from the implicit function theorem, so they store no iterate. They need a
    solution with no others next to it: iterate on variances, say, and not on factors, which rotate.
    Inside an `estimator`, a failure to converge becomes the model's status.

    Args:
        step: A function of JAX arrays that gives the next `x`. It may close over other arrays.
        start: The first `x`: an array, or a tree of them.
        *data: Further arguments of `step`.
        tol: Stop once no array of `x` moves by more than this share of its largest entry. By
            default 1e-10, and 1e-5 in float32.
        max_iter: The most steps.

    Returns:
        A `FixedPoint` with the `value`, and with `converged` and `iterations`.

    Source:
        Anderson (1965).

    Example:
        >>> import jaxfactor as jf
        >>> root = jf.solvers.fixed_point(lambda x, a: (x + a / x) / 2, 1.0, 2.0)
        >>> print(root.value.round(8), root.converged)
        1.41421356 True
    """
    tol = None if tol is None else Between(0).checked("tol", tol)
    max_iter = Whole(1).checked("max_iter", max_iter)

    def solve(dtype: np.dtype) -> FixedPoint:
        first = jax.tree.map(lambda x: jnp.asarray(x, dtype), start)

        def next_of(state: Any) -> Any:
            found = jax.tree.map(lambda x: jnp.asarray(x, dtype), step(state, *data))
            given, got = (jax.tree.map(jnp.shape, x) for x in (state, found))
            if got != given:
                raise ValueError(f"step must give the shapes of start, {given}, not {got}.")
            return found

        limit = (1e-10 if dtype == np.float64 else 1e-5) if tol is None else tol
        solution = _solve_step(traced_anew(next_of, first), first, limit, max_iter)
        report(solution)
        return FixedPoint(solution.fit, solution.converged, solution.iterations)

    return _in_own_precision(solve, (start, data))
