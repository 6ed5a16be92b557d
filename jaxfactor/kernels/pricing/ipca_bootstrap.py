"""Kelly, Pruitt and Su's (2019, section 3) tests of alpha and of each characteristic."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxfactor.kernels.estimators import managed
from jaxfactor.kernels.model.status import Status, first_problem
from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.compiling import Compiled

_DRAWS_TOL = 1e-6  # Far finer than a p-value can tell.
_MOST_STEPS = 1000


class Unrestricted(NamedTuple):
    """A fit that the draws are made from. `columns` are its weights in the user's units."""

    sample: managed.ManagedSample
    columns: Float[Array, "L P"]
    factors: Float[Array, "P T"]
    residuals: Float[Array, "T L"]
    status: Int[Array, ""]


def _expected(k: int, sample: managed.ManagedSample, columns: Array, factors: Array) -> Array:
    slopes = matmul(factors.T, managed.whitened(k, columns, sample))
    return managed.expected_products(sample.managed, slopes)


@partial(Compiled, static_argnums=(0, 1))
def unrestricted(k: int, alpha: bool, sums: Any, min_assets: Any) -> Unrestricted:
    """The fit to `period_sums` under no hypothesis, with or without an alpha."""
    sample = managed.sample_of(
        *sums, jnp.ones((len(sums[0]), int(alpha)), sums[0].dtype), k, min_assets
    )  # type: ignore[call-arg]
    start = managed.first_weights(k, sample.managed)
    solution = managed.solve(k, sample.managed, start, tol=None, max_iter=_MOST_STEPS)
    columns = managed.identified(k, solution.fit, sample)
    factors = managed.cross_sections(
        k, managed.whitened(k, columns, sample), sample.managed
    ).factors
    residuals = sample.managed.products - _expected(k, sample, columns, factors)
    status = first_problem((Status.MAX_ITER, ~solution.converged))
    status = jnp.where(sample.status == 0, status, sample.status)
    return Unrestricted(sample, columns, factors, residuals, status)


def tested(fit: Unrestricted, k: int, rows: Any) -> Float[Array, "H L P"]:
    """For each hypothesis, ones on the weights that it says are zero: the alpha's, or a row."""
    count, width = fit.columns.shape
    if width > k:
        return jnp.zeros((1, count, width), fit.columns.dtype).at[:, :, -1].set(1)
    return jnp.broadcast_to(
        jnp.eye(count, dtype=fit.columns.dtype)[rows][:, :, None], (len(rows), count, k)
    )


def statistics(fit: Unrestricted, k: int, rows: Any) -> Float[Array, " H"]:
    """The sum of the squares of those weights."""
    return jnp.sum(tested(fit, k, rows) * fit.columns[None] ** 2, axis=(1, 2))


@partial(Compiled, static_argnums=1)
def nulls(fit: Unrestricted, k: int, rows: Any) -> tuple[Array, Array]:
    """Each hypothesis's weights, and the managed portfolios that they imply."""
    chosen = tested(fit, k, rows)
    expect = partial(_expected, k, fit.sample, factors=fit.factors)
    return chosen, map_each(lambda zeros: expect(fit.columns * (1 - zeros)), chosen)


def draw(
    fit: Unrestricted, k: int, hypotheses: tuple[Array, Array], key: Array
) -> Float[Array, " H"]:
    """The statistics of one sample in which each hypothesis holds, or NaN if its fit fails.

    Each period keeps its own residuals, with a random sign, and so its number of assets.
    """
    signs = jax.random.rademacher(key, (len(fit.residuals), 1), fit.residuals.dtype)
    noise = signs * fit.residuals

    def of_hypothesis(hypothesis: tuple[Array, Array]) -> Array:
        zeros, expected = hypothesis
        data = fit.sample.managed._replace(products=expected + noise)
        start = managed.whitened(k, fit.columns * (1 - zeros), fit.sample)
        start = start.at[:k].divide(jnp.linalg.norm(start[:k]))
        solution = managed.solve(k, data, start, tol=_DRAWS_TOL, max_iter=_MOST_STEPS)
        statistic = jnp.sum(zeros * managed.identified(k, solution.fit, fit.sample) ** 2)
        return jnp.where(solution.converged, statistic, jnp.nan)

    return map_each(of_hypothesis, hypotheses)
