"""The criteria that need only eigenvalues. Each covers 0 to `most` factors, and stops at `limit`.

The two differ so that one compiled program can try many limits.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon
from jaxfactor.kernels.selection.sample import Evidence, Spectrum

EDGE_POINTS = 5
_MOST_PASSES = 5  # The paper's tables need convergence, and the iteration can cycle.


def edge_distribution(spectrum: Spectrum, most: int, limit: Any) -> Evidence:
    """Onatski's ED: the last gap that is twice the slope at the edge of the noise's spectrum."""
    values, index = spectrum.values, jnp.arange(most + 1, dtype=jnp.int32)
    gaps = jnp.concatenate([jnp.full(1, jnp.nan, values.dtype), -jnp.diff(values[: most + 1])])

    def calibrate(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        k, _ = state
        x = (k + jnp.arange(EDGE_POINTS, dtype=jnp.int32)).astype(values.dtype) ** (2 / 3)
        x -= jnp.mean(x)
        slope = jnp.sum(x * lax.dynamic_slice_in_dim(values, k, EDGE_POINTS)) / jnp.sum(x**2)
        threshold = jnp.maximum(2 * jnp.abs(slope), 64 * epsilon(values) * values[0])
        return jnp.max(
            jnp.where((gaps >= threshold) & (index <= jnp.int32(limit)), index, 0)
        ), threshold

    start = jnp.asarray(limit).astype(jnp.int32), jnp.zeros((), values.dtype)
    k, threshold = lax.fori_loop(0, _MOST_PASSES, calibrate, start)
    return Evidence(k, gaps, threshold)


def _remainders(spectrum: Spectrum, count: int) -> Array:
    """The sum of the eigenvalues after the first 0, 1, 2 ..., kept above round-off."""
    remainders = spectrum.trace - jnp.pad(jnp.cumsum(spectrum.values[: count - 1]), (1, 0))
    return jnp.maximum(remainders, 256 * epsilon(remainders) * spectrum.trace)


def _best(scores: Array, limit: Any) -> Array:
    return jnp.argmax(jnp.where(jnp.arange(len(scores)) <= limit, scores, -jnp.inf)).astype(
        jnp.int32
    )


def bai_ng(
    name: str, spectrum: Spectrum, most: int, limit: Any, adjusted: bool = False
) -> Evidence:
    """Bai and Ng's (2002) criteria. `adjusted` divides by T - k - 1, as Zivot does."""
    n, t = spectrum.assets, spectrum.periods
    k = jnp.arange(most + 1, dtype=n.dtype)
    fit = _remainders(spectrum, most + 1) / n
    if adjusted:
        fit *= t / (t - k - 1)
    smaller, rate = jnp.minimum(n, t), (n + t) / (n * t)
    penalties = {
        "1": -rate * jnp.log(rate),
        "2": rate * jnp.log(smaller),
        "3": jnp.log(smaller) / smaller,
    }
    penalty = (n + t - k) * jnp.log(n * t) / (n * t) if name == "bic3" else penalties[name[-1]]
    values = jnp.log(fit) + k * penalty if name[:2] == "ic" else fit + k * fit[limit] * penalty
    return Evidence(_best(-values, limit), values)


def ahn_horenstein(name: str, spectrum: Spectrum, most: int, limit: Any) -> Evidence:
    """The eigenvalue ratio (`er`) or growth ratio (`gr`), with the mock eigenvalue for k = 0."""
    mock = spectrum.trace / jnp.log(jnp.minimum(spectrum.assets, spectrum.periods))
    values = jnp.concatenate([mock[None], spectrum.values[: most + 1]])
    values = jnp.maximum(values, 256 * epsilon(values) * spectrum.trace)
    if name == "gr":
        values = jnp.log1p(values / _remainders(spectrum, most + 2))
    ratios = divide_or_zero(values[:-1], values[1:])
    return Evidence(_best(ratios, limit), ratios)


def from_spectrum(
    name: str, spectrum: Spectrum, most: int, limit: Any, adjusted: bool = False
) -> Evidence:
    """Any of the criteria of this file, by name."""
    if name == "ed":
        return edge_distribution(spectrum, most, limit)
    if name in ("er", "gr"):
        return ahn_horenstein(name, spectrum, most, limit)
    return bai_ng(name, spectrum, most, limit, adjusted)
