"""Estimating the number of factors, by one criterion or by several side by side."""

from collections.abc import Sequence
from typing import Any, Generic, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.estimators.hfa import hfa_from
from jaxfactor.kernels.estimators.hfa_x import hfa_x_from
from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, Vector, array_field, static_field
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.screening import Balance, screen
from jaxfactor.kernels.model.status import Status, first_problem
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.selection import kapetanios, sequential
from jaxfactor.kernels.selection.criteria import EDGE_POINTS, from_spectrum
from jaxfactor.kernels.selection.filling import filled, with_missing_noise
from jaxfactor.kernels.selection.limits import (
    DEFAULT_MAX_K,
    METHODS,
    Method,
    allows,
    largest_max_k,
    resolve_max_k,
)
from jaxfactor.kernels.selection.sample import Evidence, Spectrum, sizes, spectrum, standardised

Whitening = Literal["hfa", "hfa_x", None]
_SUBSAMPLES = 100


@result
class FactorCount(Generic[Kind]):
    """The fields of `jaxfactor.FactorCount`, which documents them."""

    k: Scalar[Kind, int] = array_field("")
    criterion: Vector[Kind] = array_field("count")
    statistic: Vector[Kind] = array_field("count")
    eigenvalues: Vector[Kind] = array_field("rank")
    threshold: Scalar[Kind] = array_field("")
    hit_max_k: Scalar[Kind, bool] = array_field("")
    status: Scalar[Kind, Status] = array_field("")
    method: str = static_field()


@result
class FactorCounts(Generic[Kind]):
    """The fields of `jaxfactor.FactorCounts`, which documents them."""

    k: Vector[Kind] = array_field("method")
    max_k: Vector[Kind] = array_field("method")
    hit_max_k: Vector[Kind] = array_field("method")
    threshold: Vector[Kind] = array_field("method")
    criterion: Matrix[Kind] = array_field("count method")
    eigenvalues: Vector[Kind] = array_field("rank")
    status: Vector[Kind] = array_field("method")
    methods: tuple[str, ...] = static_field()


class _CountedPanel(NamedTuple):
    panel: Panel  # With its gaps filled, unless they are taken pairwise.
    mask: Array | None
    spectrum: Spectrum
    status: Array
    centred: bool


def _with_gaps(panel: Panel, mask: Array | None) -> Panel:
    if mask is None:
        return panel
    values = jnp.where(mask > 0, panel.values, 0)
    return panel._replace(values=values, observed=mask, counts=panel.observations, rows=None)


def _whitened(
    panel: Panel, mask: Array | None, method: str, most: int, pairwise: bool
) -> tuple[Panel, Array]:
    """Fit only as many factors as ED finds at first: surplus ones would whiten themselves in."""
    used: Any = most
    if min(panel.values.shape) > most + EDGE_POINTS:
        # Noisy periods inflate the plain count, and quiet ones that of periods of equal size.
        size = sqrt_or_zero(matmul(panel.values**2, panel.unit_weights))
        equal = panel._replace(values=divide_or_zero(panel.values, size[:, None]))
        spectra = [spectrum(version, most + EDGE_POINTS) for version in (panel, equal)]
        counts = jnp.stack(
            [from_spectrum("ed", eigenvalues, most, most).k for eigenvalues in spectra]
        )
        used = jnp.maximum(jnp.min(counts), 1)
    limits: dict[str, Any] = {"tol": None, "max_iter": 1000}
    panel = _with_gaps(panel, mask)
    model = (hfa_from if method == "hfa" else hfa_x_from)(panel, most, used, pairwise, **limits)
    assert model.period_variance is not None
    variance = nan_to_zero(model.period_variance)[:, None]
    if model.asset_scale is not None:
        variance = variance * nan_to_zero(model.asset_scale)[None, :]
    # A variance at its floor would make a factor of one period or asset.
    flags = [
        flagged for flagged in (model.heywood_periods, model.heywood_assets) if flagged is not None
    ]
    floored = jnp.any(jnp.concatenate(flags))
    status = first_problem(
        (Status.MAX_ITER, ~model.converged & panel.finite), (Status.HEYWOOD, floored)
    )
    panel = panel._replace(values=divide_or_zero(panel.values, sqrt_or_zero(variance)))
    return panel if pairwise else filled(panel, most, has_means=False), status


def _prepare(
    returns: Array,
    most: int,
    demean: bool,
    standardize: bool,
    gamma: Any,
    whiten: Any,
    pairwise: bool,
    **limits: Any,
) -> _CountedPanel:
    seen = screen(returns, most, **limits)
    panel = raw = seen if pairwise else filled(seen, most, True, standardize)
    centred, means = raw.centred()
    status = jnp.int32(Status.OK)
    if gamma is not None:
        weight = jnp.asarray(gamma, returns.dtype)
        panel = raw._replace(values=raw.less(means * (1 - sqrt_or_zero(weight + 1))))
        status = jnp.where(weight >= -1, status, jnp.int32(Status.INVALID_OPTION))
    elif demean:
        panel = centred
    if standardize:
        panel = standardised(panel, _with_gaps(centred, seen.mask))
    if whiten is not None:
        panel, whitening = _whitened(panel, seen.mask, whiten, most, pairwise)
        status = jnp.maximum(status, whitening)
    status = jnp.where(raw.finite, status, jnp.int32(Status.NOT_FINITE))
    count = min(most + EDGE_POINTS, *returns.shape)
    eigenvalues = spectrum(panel, count)
    if panel.mask is None and seen.mask is not None:
        eigenvalues = with_missing_noise(eigenvalues, seen, most)
    return _CountedPanel(panel, seen.mask, eigenvalues, status, demean and gamma is None)


def _complete_periods(sample: _CountedPanel, most: int) -> Panel:
    panel = _with_gaps(sample.panel, sample.mask)
    if panel.mask is None:
        return panel
    complete = panel.periods & jnp.all((panel.mask > 0) | ~panel.varying[None, :], axis=1)
    values = jnp.where(panel.varying[None, :], panel.values, 0)
    return screen(values, most, None, None, True, complete.astype(values.dtype))


def _count(method: str, sample: _CountedPanel, most: int, adjusted: bool, seed: Any) -> FactorCount:
    panel, status, statistic = sample.panel, sample.status, None
    evidence: Evidence
    if method == "me":
        evidence = kapetanios.maximum_eigenvalue(panel, most, most)
    elif method == "med":
        scaled = kapetanios.subsampled_eigenvalues(panel, most, jax.random.key(seed), _SUBSAMPLES)
        evidence = kapetanios.eigenvalue_distribution(scaled, most)
    elif method == "ck":
        evidence = sequential.connor_korajczyk(panel, most)
    elif method == "lr":
        panel = _complete_periods(sample, most)
        evidence, statistic, settled = sequential.likelihood_ratio(panel, most)
        trouble = jnp.where(settled, jnp.int32(Status.OK), jnp.int32(Status.MAX_ITER))
        trouble = jnp.where(jnp.isnan(statistic[0]), jnp.int32(Status.DEPENDENT_ASSETS), trouble)
        status = jnp.where(sample.panel.finite, jnp.maximum(status, trouble), status)
    else:
        evidence = from_spectrum(method, sample.spectrum, most, most, adjusted)
    assets, periods = sizes(panel)
    enough = allows(method, most, periods, assets, sample.centred) | ~sample.panel.finite
    status = jnp.where(enough, status, jnp.int32(Status.TOO_LITTLE_DATA))
    has_result = status < int(Status.TOO_LITTLE_DATA)
    k = jnp.where(has_result, evidence.k, -1)
    threshold = jnp.asarray(evidence.threshold, assets.dtype)
    criterion, statistic, eigenvalues, threshold = jax.tree.map(
        lambda value: jnp.where(has_result, value, jnp.nan),
        (evidence.criterion, statistic, sample.spectrum.values, threshold),
    )
    return FactorCount(k, criterion, statistic, eigenvalues, threshold, k == most, status, method)


def count_factors(
    returns: Float[Any, "T N"],
    method: Method,
    max_k: int | None,
    demean: bool,
    standardize: bool,
    gamma: Real | None,
    whiten: Whitening,
    pairwise: bool,
    adjusted: bool,
    seed: int,
    min_periods: int | None,
    min_assets: int | None,
    balanced: Balance,
) -> FactorCount:
    """Estimate the number of factors. The count is an integer, and has no gradient."""
    most = resolve_max_k(method, max_k, returns.shape, demean and gamma is None)
    limits = {"min_periods": min_periods, "min_assets": min_assets, "balanced": balanced}
    sample = _prepare(returns, most, demean, standardize, gamma, whiten, pairwise, **limits)
    return _count(method, sample, most, adjusted, seed)


def compare_counts(
    returns: Float[Any, "T N"],
    methods: Sequence[str] | None,
    max_k: int | None,
    demean: bool,
    standardize: bool,
    gamma: Real | None,
    whiten: Whitening,
    pairwise: bool,
    adjusted: bool,
    seed: int,
    min_periods: int | None,
    min_assets: int | None,
    balanced: Balance,
) -> FactorCounts:
    """Several criteria side by side, from one decomposition where they can share it."""
    centred = demean and gamma is None
    if methods is None:
        methods = tuple(
            m for m in METHODS if largest_max_k(m, returns.shape, centred) >= (max_k or 1)
        )
    for name in methods:
        if name not in METHODS:
            raise ValueError(f"methods must be among {', '.join(METHODS)}, not {name!r}.")
    limits = [resolve_max_k(name, max_k, returns.shape, centred) for name in methods or METHODS]
    most = max(limits, default=DEFAULT_MAX_K)
    screening = {"min_periods": min_periods, "min_assets": min_assets, "balanced": balanced}
    sample = _prepare(returns, most, demean, standardize, gamma, whiten, pairwise, **screening)
    counts = [
        _count(name, sample, method_limit, adjusted, seed)
        for name, method_limit in zip(methods, limits, strict=True)
    ]

    def stacked(name: str) -> Array:
        return jnp.stack([getattr(count, name) for count in counts])

    criteria = [
        jnp.pad(
            method_count.criterion,
            (0, most + 1 - len(method_count.criterion)),
            constant_values=jnp.nan,
        )
        for method_count in counts
    ]
    return FactorCounts(
        k=stacked("k"),
        max_k=jnp.array(limits),
        hit_max_k=stacked("hit_max_k"),
        threshold=stacked("threshold"),
        criterion=jnp.stack(criteria, axis=1),
        eigenvalues=sample.spectrum.values,
        status=stacked("status"),
        methods=tuple(methods),
    )
