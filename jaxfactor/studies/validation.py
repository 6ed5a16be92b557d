"""Split-half validation (Jones 2001, section 4.1)."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxfactor.api.kinds import Numbers
from jaxfactor.api.latent import ESTIMATORS
from jaxfactor.experiments.run import run
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.model.screening import most_factors
from jaxfactor.kernels.model.spanning import spanning_r2
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.precision import Precision
from jaxfactor.simulate.simulated import require_choice
from jaxfactor.studies.tables import Folder, as_tuple, checkpoint_in, report_failures, with_errors
from jaxfactor.wrappers.calls.unlabel import aligned

Estimator = Callable[..., Any]


def spanning(targets: Array, factors: Array, usable: Any = True) -> dict[str, Array]:
    """Jones's two statistics, or NaN."""
    result = spanning_r2(targets, factors, adjusted=False)
    return {
        "mean_r2": jnp.where(usable, result.mean, jnp.nan),
        "least_r2": jnp.where(usable, result.least, jnp.nan),
    }


def _resolve(estimator: str | Estimator) -> tuple[str, Estimator]:
    if isinstance(estimator, str):
        require_choice("estimator", estimator, tuple(ESTIMATORS))
        return estimator, ESTIMATORS[estimator]
    return getattr(estimator, "__name__", repr(estimator)), estimator


def configured(estimator: Estimator, returns: np.ndarray, tol: float | None) -> Estimator:
    """The estimator with a tolerance if it takes one, and told if the returns have no gaps."""
    plain = getattr(estimator, "func", estimator)
    is_ours = plain in ESTIMATORS.values() and "balanced" not in getattr(estimator, "keywords", ())
    options: dict[str, Any] = {"balanced": not np.isnan(returns).any()} if is_ours else {}
    if tol is not None and "tol" in inspect.signature(estimator).parameters:
        options["tol"] = tol
    return partial(estimator, **options)


def _agreement(factors: Array, converged: Array) -> dict[str, Array]:
    return spanning(factors[0], factors[1], jnp.all(converged))


def _agreement_of_each(fits: list[tuple[Array, Array]]) -> list[dict[str, Array]]:
    """Factors of one shape are compared side by side, so that the steps are compiled once."""
    if len({(factors.shape, factors.dtype) for factors, _ in fits}) > 1:
        return [_agreement(*fit) for fit in fits]
    stacked = jax.vmap(_agreement)(*map(jnp.stack, zip(*fits, strict=True)))
    return [{name: values[i] for name, values in stacked.items()} for i in range(len(fits))]


def random_halves(key: Array, assets: int) -> Array:
    """The positions of the assets in each of two halves. An odd one is left out."""
    return jax.random.permutation(key, assets)[: assets // 2 * 2].reshape(2, -1)


def _experiment(returns: np.ndarray, estimators: list[Estimator], k: int) -> Callable[[Array], Any]:
    """One split as one program, in which the estimators share screening and cross-products."""

    def fit(chosen: Array) -> list[tuple[Array, Array]]:
        panel = jnp.asarray(returns.T)[chosen].T
        models = [estimator(panel, k) for estimator in estimators]
        return [(model.factors, model.converged) for model in models]

    def experiment(key: Array) -> list[dict[str, Array]]:
        return _agreement_of_each(map_each(fit, random_halves(key, returns.shape[1])))

    return experiment


def split_half(
    returns: Numbers,
    k: int | Iterable[int],
    estimators: Iterable[str | Estimator] = ("pca", "apc", "apc_x", "hfa", "mlfa", "hfa_x"),
    *,
    splits: int = 20,
    seed: int = 0,
    checkpoint: Folder = None,
    precision: Precision = "float64",
    tol: float | None = None,
) -> pd.DataFrame:
    """How well each estimator finds the same factors in two random halves of the assets.

    Each factor of one half is regressed on all those of the other. Spurious factors have a low
    R², so the estimator with the highest suits the panel best. All see the same splits.

    Args:
        returns: Periods by assets, NaN for gaps.
        k: A number of factors, or several.
        estimators: Names, or pure functions of `(returns, k)` that give a `FactorModel`.
        splits: The number of random splits.
        seed: The random seed.
        checkpoint: A folder to save progress in.
        precision: "float32" may double a data-centre GPU's speed. It changes no draw.
        tol: The tolerance of the iterative estimators. At 1e-4 they are far quicker, and R² barely
            moves.

    Returns:
        A row for each k and estimator: the mean over splits of the factors' mean R² (`mean_r2`)
        and least R² (`least_r2`), their standard errors, and the splits in which a fit `failed`.

    Source:
        Jones (2001), Figures 1 and 2.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> table = jf.split_half(returns, 1, ["pca"], splits=5)  # doctest: +SKIP
    """
    (values,), _ = aligned(returns=(returns, "T N"))
    values = values[:, ~np.isnan(values).all(axis=0)]
    most = most_factors((len(values), values.shape[1] // 2))
    counts = as_tuple("k", k)
    if max(whole_number("k", count, 1) for count in counts) > most:
        raise ValueError(f"k must be at most {most} for half of {values.shape[1]:,} assets.")
    chosen = [_resolve(estimator) for estimator in as_tuple("estimators", estimators)]
    # Each estimator has a checkpoint of its own, so that a later run may add another.
    groups = [chosen] if checkpoint is None else [[one] for one in chosen]
    tables = []
    for count, group in product(counts, groups):
        names = [name for name, _ in group]
        moments = run(
            _experiment(values, [configured(x, values, tol) for _, x in group], count),
            seed,
            whole_number("splits", splits, 1),
            reduce=True,
            precision=precision,
            checkpoint=checkpoint_in(checkpoint, f"split-half-{names[0]}-{count}"),
            label=f"Splits: {', '.join(names)}, k = {count}",
            settings={"tol": None if tol is None else float(tol)},
            data=[values],
            is_brief=True,
            is_sensitive=group[0][1] is ESTIMATORS["hfa_x"],
        ).result()
        for i, name in enumerate(names):
            axes: dict[str, Any] = {"k": [count], "estimator": [name]}
            own = moments._replace(mean=moments.mean[i], se=moments.se[i], count=moments.count[i])
            tables.append(with_errors(axes, own, ("mean_r2", "least_r2"), splits))
    return report_failures(pd.concat(tables, ignore_index=True))
