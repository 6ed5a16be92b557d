"""The limit of a weak factor's correlation with its RP-PCA estimate.

It is Lettau and Pelger's (2020) Proposition 2, in our own derivation. A point z above the noise's
sample spectrum is named by u, where `z = u (1 + c mean(s / (u - s)))` and s are the eigenvalues of
the noise's covariance. The means over the sample spectrum then have closed forms.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, sqrt_or_zero

_BISECTIONS = 60


class Design(NamedTuple):
    """One factor in noise.

    Attributes:
        emphasis: One plus gamma.
        strength: The factor's variance times its loadings' sum of squares.
        ratio: Assets over periods.
        spectrum: The eigenvalues of the noise's covariance.
    """

    emphasis: Float[Array, ""]
    strength: Float[Array, ""]
    sharpe: Float[Array, ""]
    ratio: Float[Array, ""]
    spectrum: Float[Array, " N"]

    def at(self, u: Array) -> tuple[Array, Array, Array]:
        """z, and there the factor's and the noise's parts in the matrix that sets the limit."""
        spread = self.ratio * jnp.mean(self.spectrum / (u - self.spectrum))
        signal = self.strength * jnp.mean(1 / (u - self.spectrum))
        return u * (1 + spread), signal / (1 + spread), spread / (1 + spread)

    def slack(self, u: Array) -> tuple[Array, Array, Array]:
        """The diagonal of the identity less that matrix, and the determinant."""
        _, signal, noise = self.at(u)
        first, second = 1 - signal - noise, 1 - self.emphasis * (signal * self.sharpe**2 + noise)
        return first, second, first * second - self.emphasis * (signal * self.sharpe) ** 2

    def is_outside(self, u: Array) -> Array:
        """Whether z is above the noise's spectrum."""
        return self.ratio * jnp.mean((self.spectrum / (u - self.spectrum)) ** 2) < 1


def _outlier(design: Design) -> tuple[Array, Array]:
    """Where the top eigenvalue of the matrix is one, and whether the spectrum leaves room."""

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        is_above = design.is_outside(middle) & jnp.all(jnp.stack(design.slack(middle)) > 0)
        return jnp.where(is_above, low, middle), jnp.where(is_above, middle, high)

    emphasis, strength, sharpe, ratio, spectrum = design
    top = jnp.max(spectrum)
    far = top * (2 + ratio * (2 + emphasis)) + strength * (1 + emphasis * sharpe**2)
    low, high = lax.fori_loop(0, _BISECTIONS, halve, (top, far))
    return high, design.is_outside(low)


def limiting_correlation(design: Design) -> Float[Array, ""]:
    """A factor's limiting correlation with its estimate, which is zero if the noise hides it."""
    u, is_seen = _outlier(lax.stop_gradient(design))
    u = jnp.where(is_seen, u, 2 * u)
    for _ in range(2):  # Newton's steps leave the root where it is, and give it its derivatives.
        determinant, slope = jax.value_and_grad(lambda u: design.slack(u)[2])(u)
        u = u - jnp.where(is_seen, divide_or_zero(determinant, slope), 0)

    # The eigenvector, from whichever row of the matrix says more.
    (z, signal, noise), (z_slope, *slopes) = jax.jvp(design.at, (u,), (jnp.ones_like(u),))
    (first, second, _), coupling = design.slack(u), signal * design.sharpe
    along = jnp.where(second >= first, second, design.emphasis * coupling)
    across = design.emphasis * jnp.where(second >= first, coupling, first)
    signal_error, noise_error = (
        -(part + z * slope / z_slope) for part, slope in zip((signal, noise), slopes, strict=True)
    )
    error = signal_error * (along + design.sharpe * across) ** 2 + noise_error * (
        along**2 + across**2
    )
    return jnp.where(is_seen, sqrt_or_zero(divide_or_zero(along**2, along**2 + error)), 0)
