"""What Onatski (2008) does with a real panel: robustness of the count, and calibration."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import jaxfactor as jf
from jaxfactor.api.kinds import Numbers
from jaxfactor.experiments.run import run
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.precision import Precision
from jaxfactor.kernels.selection.limits import largest_max_k
from jaxfactor.simulate.counting import approximate_noise
from jaxfactor.studies.tables import in_precision
from jaxfactor.tables.matching import spelled_like
from jaxfactor.tables.messages import each_warning_once, name_some
from jaxfactor.wrappers.calls.unlabel import aligned

_REMOVED_COMPONENTS = 10


def _group_of_each(groups: Any, assets: pd.Index) -> pd.Series:
    if not isinstance(groups, pd.Series | dict) and len(groups) != len(assets):
        raise ValueError(
            f"groups has {len(groups):,} entries, but returns has {len(assets):,} assets."
        )
    if isinstance(groups, pd.Series | dict):
        groups = pd.Series(groups)
        groups = groups.set_axis(spelled_like(groups.index, assets))
    labels = pd.Series(groups, assets)
    if labels.isna().any():
        raise ValueError(f"groups has no entry for {name_some(labels.isna().to_numpy(), assets)}.")
    return labels


@each_warning_once()
def count_stability(
    returns: Numbers,
    *,
    max_ks: Sequence[int] | None = None,
    halves: int = 100,
    groups: Any = None,
    seed: int = 0,
    precision: Precision = "float64",
    **options: Any,
) -> pd.DataFrame:
    """How a count of factors moves with `max_k` and with the series used (Onatski's section 6).

    Args:
        returns: Periods by assets, NaN for gaps.
        max_ks: The limits to try. By default, those of 6, 8, 12, 16 and 20 that the panel allows.
        halves: The number of random halves of the assets.
        groups: Each asset's group, such as its industry. Each group is left out in turn.
        seed: The random seed.
        precision: "float32" may double a data-centre GPU's speed. It changes no draw.
        **options: For `count_factors`, such as `method` and `standardize`.

    Returns:
        Rows of a `check` ("max_k", "halves" or "without"), its `value`, a count `k`, and the
        `share` of that check's runs that gave it.

    Source:
        Onatski (2008), section 6.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> table = jf.studies.count_stability(returns, max_ks=[4], halves=5)  # doctest: +SKIP
    """
    (values,), labels = aligned(returns=(returns, "T N"))
    values = values if precision == "float64" else in_precision(values, precision)
    panel = pd.DataFrame(values, labels.get("T"), labels.get("N"))
    count: Any = jf.count_factors
    if max_ks is None:
        most = largest_max_k(options.get("method", "ed"), values.shape, True)
        max_ks = [limit for limit in (6, 8, 12, 16, 20) if limit <= most] or [most or 1]
    rows: list[tuple[str, Any, Any, float]] = [
        ("max_k", limit, count(panel, **options | {"max_k": limit}).k, 1.0) for limit in max_ks
    ]
    if whole_number("halves", halves, 0):
        usable = values[:, ~np.isnan(values).all(axis=0)]
        of_part = partial(count, balanced=not np.isnan(usable).any(), **options)

        def of_half(key: Array) -> Array:
            chosen = jax.random.permutation(key, usable.shape[1])[: usable.shape[1] // 2]
            return of_part(jnp.asarray(usable.astype(float))[:, chosen]).k

        found, times = np.unique(
            run(of_half, seed, halves, label="Halves", precision=precision).result(),
            return_counts=True,
        )
        rows += [("halves", None, k, n / halves) for k, n in zip(found, times, strict=True)]
    if groups is not None:
        membership = _group_of_each(groups, panel.columns)
        for group in membership.unique():
            rest = panel.loc[:, (membership != group).to_numpy()]
            rows.append(("without", group, count(rest, **options).k, 1.0))
    return pd.DataFrame(rows, columns=["check", "value", "k", "share"])


def calibrate_noise(returns: Numbers, *, seed: int = 0, draws: int = 2) -> dict[str, float]:
    """The `rho` and `beta` for `simulate.onatski` that mimic a panel (his footnote 8).

    They bring the spectrum of simulated noise nearest to that of the panel less ten principal
    components, on a grid of 0.05. A gap counts as a residual of zero.

    Args:
        returns: Periods by assets. Standardise series that have different units.
        seed: The random seed.
        draws: The simulated panels to average over.

    Returns:
        A dict of `rho` and `beta`, to pass as keywords to `simulate.onatski`.

    Source:
        Onatski (2008), footnote 8.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> noise = jf.studies.calibrate_noise(returns)  # doctest: +SKIP
    """
    (panel,), _ = aligned(returns=(returns, "T N"))
    residuals = pd.DataFrame(jf.pca(panel, _REMOVED_COMPONENTS).residuals(panel))
    values = residuals.dropna(how="all").dropna(how="all", axis=1).fillna(0).to_numpy(float)
    grid = np.array(list(itertools.product(np.arange(20) / 20, np.arange(7) / 20)))

    def shares(noise: Any) -> Array:
        rows = noise if len(noise) <= noise.shape[1] else noise.T
        spectrum = jnp.linalg.eigvalsh(matmul(rows, rows.T))
        return spectrum / jnp.sum(spectrum)

    def distances(key: Array) -> Array:
        noise = partial(approximate_noise, key, values.shape[1], len(values))
        simulated = map_each(lambda point: shares(noise(*point)), grid)
        return jnp.sum((simulated - shares(values)[None]) ** 2, axis=1)

    rho, beta = grid[np.argmin(run(distances, seed, draws, reduce=True).result().mean)]
    return {"rho": float(rho), "beta": float(beta)}
