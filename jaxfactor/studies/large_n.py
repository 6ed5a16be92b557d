"""Chen, Connor and Korajczyk's (2017) comparison of estimators as the cross-section grows."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from scipy.special import stdtrit

from jaxfactor.experiments.run import run
from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.plan import ExecutionPath, path
from jaxfactor.kernels.runtime.precision import Precision
from jaxfactor.simulate import draws
from jaxfactor.simulate.economy import TAILS, Calibration, draw_economy, draw_shocks
from jaxfactor.simulate.simulated import require_between, require_choice, require_size
from jaxfactor.studies import nested
from jaxfactor.studies.blocks import running_products, with_sums
from jaxfactor.studies.shared_apc_x import reweighted_once
from jaxfactor.studies.tables import Folder, as_tuple, checkpoint_in, report_failures, with_errors

PAPER_ASSETS = (250, 500, 750, *range(1000, 10_001, 1000))
ESTIMATORS = {
    "balanced": ("apc", "apc_x", "hfa", "mlfa", "hfa_x"),
    "unbalanced": ("apc", "apc_x", "hfa", "apc_em", "hfa_x"),
}
_STATISTICS = ("r2", "intercept", "t_statistic", "rejected")
_BLOCK_SIZES = range(1000, 49, -1)


def score(estimates: Array, factors: Array, market: Array) -> dict[str, Array]:
    """Equation 16 for rows of estimates, each of unit variance and signed like the market."""
    periods, k = factors.shape
    rows = estimates.reshape(-1, periods)
    deviation = jnp.std(rows, axis=1, ddof=1)
    rows = rows * (jnp.where(matmul(rows, market) < 0, -1, 1) / deviation)[:, None]
    design = jnp.concatenate([jnp.ones((periods, 1), factors.dtype), factors], axis=1)
    inverse = jnp.linalg.inv(matmul(design.T, design))
    slopes = matmul(matmul(rows, design), inverse)
    variance = jnp.sum((rows - matmul(slopes, design.T)) ** 2, axis=1) / (periods - k - 1)
    t = slopes[:, 0] / jnp.sqrt(variance * inverse[0, 0])
    rejected = (jnp.abs(t) > float(stdtrit(periods - k - 1, 0.975))).astype(t.dtype)
    values = 1 - variance, slopes[:, 0], t, jnp.where(jnp.isnan(t), jnp.nan, rejected)
    return {n: x.reshape(estimates.shape[:-1]) for n, x in zip(_STATISTICS, values, strict=True)}


@dataclass(frozen=True)
class Grid:
    """Designs that share each replication's parameters and shocks."""

    assets: tuple[int, ...]
    periods: int
    cases: tuple[int, ...]
    rho: tuple[float, ...]
    tails: tuple[str, ...]
    panel: str
    estimators: tuple[str, ...]

    def __call__(self, key: Array, calibration: Calibration | None = None) -> dict[str, Array]:
        """One replication, with axes (tails, rho, case, assets, estimator, factor)."""
        widest, common = max(self.assets), math.gcd(*self.assets)
        size = widest if common == widest else next(n for n in _BLOCK_SIZES if common % n == 0)
        counts = jnp.array([assets // size for assets in self.assets])
        economy = draw_economy(key, widest, self.periods, calibration)
        k = economy.factors.shape[1]
        mask, pairs = None, jnp.arange(size, widest + 1, size, dtype=float)[:, None, None]
        if self.panel == "unbalanced":
            narrow = draws.in_blocks(economy.observed, size).astype(jnp.float32)
            mask, pairs = narrow.astype(float), running_products(narrow).astype(float)

        def of_case(shocks: Array, case: Array) -> dict[str, Array]:
            blocks = with_sums(economy.returns(shocks, case), mask)
            products = running_products(blocks.values)
            shared = None
            if mask is None and len(self.assets) > 1 and path() is ExecutionPath.CPU:
                shared = reweighted_once(blocks, products[-1], k)
            markets = jnp.cumsum(matmul(blocks.values, jnp.ones(size)), axis=0)

            def of_size(n: Array) -> dict[str, Array]:
                fits = nested.fit_nested(
                    self.estimators, k, blocks, n, products[n - 1], pairs[n - 1], shared=shared
                )
                return score(fits, economy.factors, markets[n - 1])

            # In turn on any device: side by side, each size would cost what the largest does.
            return lax.map(of_size, counts)

        def of_rho(shocks: Array, rho: Array) -> dict[str, Array]:
            if any(self.rho):
                shocks = draws.in_blocks(draws.correlate(shocks, rho), size)
            return map_each(partial(of_case, shocks), jnp.array(self.cases))

        block = None if any(self.rho) else size
        shocks = jnp.stack([draw_shocks(key, widest, self.periods, x, block) for x in self.tails])
        return map_each(lambda drawn: map_each(partial(of_rho, drawn), jnp.array(self.rho)), shocks)


def _grids(estimators: Sequence[str] | None, k: int, **settings: tuple[Any, ...]) -> list[Grid]:
    for name in ("assets", "periods"):
        for size in settings[name]:
            require_size(name, size, 2 * k + 4)
    for rho in settings["rho"]:
        require_between("rho", rho, -1, 1)
    available = tuple(dict.fromkeys(sum(ESTIMATORS.values(), ())))
    settings["estimators"] = available if estimators is None else as_tuple("estimators", estimators)
    choices = {
        "cases": (1, 2, 3, 4),
        "tails": TAILS,
        "panels": tuple(ESTIMATORS),
        "estimators": available,
    }
    for name, allowed in choices.items():
        for value in settings[name]:
            require_choice(name, value, allowed)

    assets, rhos = settings["assets"], tuple(map(float, settings["rho"]))
    nests = any(math.gcd(*assets) % size == 0 for size in _BLOCK_SIZES)
    groups = [assets] if nests else [(size,) for size in assets]
    grids = [
        Grid(group, periods, settings["cases"], rhos, settings["tails"], panel, names)
        for periods in settings["periods"]
        for panel in settings["panels"]
        if (names := tuple(name for name in ESTIMATORS[panel] if name in settings["estimators"]))
        for group in groups
    ]
    if not grids:
        raise ValueError("The study runs mlfa on balanced panels only, and apc_em on the others.")
    return grids


def large_n(
    *,
    seed: int = 0,
    replications: int = 100,
    assets: Sequence[int] = (250, 500, 1000, 2000),
    periods: Sequence[int] = (60,),
    cases: Sequence[int] = (1, 2, 3, 4),
    rho: Sequence[float] = (0.0,),
    tails: Sequence[str] = ("normal",),
    panels: Sequence[str] = ("balanced",),
    estimators: Sequence[str] | None = None,
    calibration: Calibration | None = None,
    checkpoint: Folder = None,
    precision: Precision = "float64",
) -> pd.DataFrame:
    """Chen, Connor and Korajczyk's (2017) study, over every combination of the settings.

    Iterative estimators stop by the paper's rule. Replication i of a design is the panel that
    `simulate.large_n` draws from `fold_in(key(seed), i)`, whatever other designs are asked for.

    Args:
        seed: The random seed.
        replications: Replications for each design. The paper has 5,000.
        assets: Sizes of the cross-section. Multiples of one block, such as 250, share most work.
        periods: Lengths of the sample.
        cases: Residual variance is constant (1), or differs by asset (2), period (3) or both (4).
        rho: Correlations of neighbouring assets' residuals.
        tails: Shocks, among "normal", "t" (of the same variance) and "t_unscaled" (5/3 of it).
        panels: Kinds of panel, among "balanced" and "unbalanced".
        estimators: By default `apc`, `apc_x`, `hfa`, `hfa_x`, and `mlfa` or, with gaps, `apc_em`.
        calibration: A result of `calibrate`. By default, the built-in economy.
        checkpoint: A folder to save progress in. The same call resumes from it.
        precision: "float32" may double a data-centre GPU's speed. It changes no draw.

    Returns:
        A row for each design, estimator and factor. `r2` is the mean adjusted R² of the estimated
        factor on the true ones. `intercept` (in the factor's standard deviations), `t_statistic`
        and `rejected` (at 5%) describe that regression's constant. Each has its `_se`.

    Source:
        Chen, Connor and Korajczyk (2017).

    Example:
        >>> import jaxfactor as jf
        >>> table = jf.studies.large_n(replications=5, assets=[250], cases=[4])  # doctest: +SKIP
    """
    k = 3 if calibration is None else calibration.factors.shape[2]
    given = {
        "assets": assets,
        "periods": periods,
        "cases": cases,
        "rho": rho,
        "tails": tails,
        "panels": panels,
    }
    tables = []
    for grid in _grids(estimators, k, **{name: as_tuple(name, x) for name, x in given.items()}):
        name = f"large-n-{grid.panel}-{grid.periods}x{max(grid.assets)}"
        tally = run(
            grid if calibration is None else partial(grid, calibration=calibration),
            jax.random.key(seed),
            replications,
            reduce=True,
            precision=precision,
            checkpoint=checkpoint_in(checkpoint, name),
            label=f"{grid.panel}, T = {grid.periods}",
            settings=asdict(grid),
            data=calibration or (),
            frozen=calibration is None,
        )
        axes: dict[str, Any] = {
            "periods": [grid.periods],
            "panel": [grid.panel],
            "tails": grid.tails,
            "rho": grid.rho,
            "case": grid.cases,
            "assets": grid.assets,
            "estimator": grid.estimators,
            "factor": np.arange(1, k + 1),
        }
        tables.append(with_errors(axes, tally.result(), _STATISTICS, replications))
    return report_failures(pd.concat(tables, ignore_index=True))
