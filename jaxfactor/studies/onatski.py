"""Onatski's (2008, section 5) comparison of criteria for the number of factors."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxfactor.experiments.run import run
from jaxfactor.kernels.model.screening import screen
from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.numerics.spectrum import largest_eigenvalues
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.precision import Precision
from jaxfactor.kernels.selection import kapetanios
from jaxfactor.kernels.selection.criteria import EDGE_POINTS, from_spectrum
from jaxfactor.kernels.selection.sample import Spectrum
from jaxfactor.simulate import counting, draws
from jaxfactor.simulate.simulated import require_choice
from jaxfactor.studies.tables import Folder, as_tuple, checkpoint_in

PARTS = ("table1", "table2", "table3", "table4", "table5", "figure1", "figure3")
METHODS = ("pc1", "ic1", "bic3", "me", "med", "ed")
_SIZES = ((40, 100), (200, 60), (1000, 60), (100, 100), (150, 150), (150, 500), (1000, 250))
_DEPENDENCE = {"table1": (0, 0), "table2": (0.3, 0.1), "table3": (0.85, 0)}
_SUBSAMPLES, _MED_SHARE = 40, 20


class Design(NamedTuple):
    """One design. `theta` is the noise ratio of equation 14, or the theta of equation 15."""

    part: str
    assets: int
    periods: int
    rho: float
    beta: float
    r: int
    theta: float
    max_k: int


def designs_of(part: str) -> list[Design]:
    """The designs of a table or figure. Table 5's are those of Table 6, and 4's of Figure 2."""
    if part in _DEPENDENCE:
        pairs = itertools.product((1, 3, 5, 15), _SIZES)
        return [
            Design(part, *size, *_DEPENDENCE[part], r, 1, 8 if r < 15 else 20) for r, size in pairs
        ]
    if part == "table4":
        return [
            Design(part, 100, 100, i / 10, j / 20, 3, 1, 8) for i in range(10) for j in range(7)
        ]
    if part == "table5":
        grid = itertools.product((1, 3, 5, 10), (0, 4), (50, 100, 200), (50, 100, 200))
        return [Design(part, n, t, 0.5, 0, r, theta, 8) for theta, r, n, t in grid]
    if part == "figure1":
        return [Design(part, 100, 100, 0, 0, 3, theta, 8) for theta in range(1, 26)]
    return [
        Design(part, n, n, 0.3, 0.1, 3, 1, most)
        for n in (80, 120, 160, 200)
        for most in range(6, 21)
    ]


@dataclass(frozen=True)
class Experiment:
    """Designs of one size that share their draws: every kind of noise, with every signal."""

    assets: int
    periods: int
    dynamic: bool
    noises: tuple[tuple[float, float], ...]
    signals: tuple[tuple[int, float, tuple[int, ...]], ...]  # r, theta, and each max_k.
    methods: tuple[str, ...]

    def __call__(self, key: Array) -> dict[str, Array]:
        """The counts and their errors, with axes (noise, signal, max_k, method)."""
        n, t, keys = self.assets, self.periods, jax.random.split(key, 3)
        ranks, thetas, limits = (np.array(part) for part in zip(*self.signals, strict=True))
        most, widest = int(limits.max()), int(ranks.max())
        if self.dynamic:
            drawn = counting.kapetanios(keys[0], n, t, widest // 2)
            factors, loadings, levels = drawn.factors, drawn.loadings, np.sqrt(thetas)
        else:
            factors, loadings = counting.factors_and_loadings(keys[0], n, t, widest)
            levels = np.sqrt(thetas * ranks)
        short, long = (factors, loadings) if t <= n else (loadings, factors)

        def of_noise(dependence: Array) -> Array:
            if self.dynamic:
                noise = drawn.returns - matmul(factors, loadings.T)
            else:
                rho, beta = dependence if any(map(any, self.noises)) else (0, 0)
                noise = counting.approximate_noise(keys[1], n, t, rho, beta)
            rows = noise if t <= n else noise.T
            # Each signal changes the noise's Gram matrix by a term of low rank.
            products, overlap = matmul(rows, rows.T), matmul(rows, long)

            def of_signal(signal: tuple[Array, Array, Array]) -> Array:
                rank, level, own_limits = signal
                used = (jnp.arange(widest) < rank)[None, :]
                part = jnp.where(used, short, 0)
                half = matmul(level * overlap + matmul(part, matmul(long.T, long)) / 2, part.T)
                matrix = (level**2 * products + half + half.T) / t
                values = largest_eigenvalues(matrix, most + EDGE_POINTS)
                spectrum = Spectrum(values, jnp.trace(matrix), *jnp.array([n, t], float))
                returns = matmul(jnp.where(used, factors, 0), loadings.T) + level * noise
                panel = screen(returns, most, None, None, balanced=True)

                def counts(method: str) -> Array:
                    if method == "me":
                        k = kapetanios.maximum_eigenvalue(panel, most, jnp.max(own_limits)).k
                        return jnp.minimum(k, own_limits.astype(k.dtype))
                    if method == "med":
                        scaled = kapetanios.subsampled_eigenvalues(
                            panel, most, keys[2], _SUBSAMPLES, draws.as_in_float64
                        )
                        return jax.vmap(lambda x: kapetanios.eigenvalue_distribution(scaled, x).k)(
                            own_limits
                        )
                    return jax.vmap(lambda x: from_spectrum(method, spectrum, most, x).k)(
                        own_limits
                    )

                return jnp.stack([counts(method) for method in self.methods], axis=1)

            return map_each(of_signal, (ranks, levels, limits))

        k = map_each(of_noise, jnp.array(self.noises, float))
        truth = ranks.astype(k.dtype)[None, :, None, None]
        return {"mean": k, "over": k > truth, "under": k < truth}


def _group(design: Design) -> tuple[Any, ...]:
    return "tables" if design.part in _DEPENDENCE else design.part, design.assets, design.periods


def simulate_designs(
    designs: Sequence[Design],
    methods: tuple[str, ...],
    seed: int,
    replications: int,
    checkpoint: Folder,
    precision: Precision = "float64",
) -> pd.DataFrame:
    """A row for each design and method."""
    rows = []
    for (part, n, t), group in itertools.groupby(sorted(designs, key=_group), _group):
        alike = list(group)
        noises = tuple(dict.fromkeys((design.rho, design.beta) for design in alike))
        limits: dict[tuple[int, float], dict[int, None]] = {}
        for design in alike:
            limits.setdefault((design.r, design.theta), {})[design.max_k] = None
        signals = tuple((*signal, tuple(most)) for signal, most in limits.items())
        name = f"onatski-{part}-{n}x{t}{'-med' * (methods == ('med',))}"
        experiment = Experiment(n, t, part == "table5", noises, signals, methods)
        moments = run(
            experiment,
            seed,
            replications,
            reduce=True,
            precision=precision,
            checkpoint=checkpoint_in(checkpoint, name),
            label=name,
            settings=vars(experiment),
            frozen=True,
        ).result()
        for design, (m, method) in itertools.product(alike, enumerate(methods)):
            signal = design.r, design.theta
            at = noises.index((design.rho, design.beta)), list(limits).index(signal)
            place = (*at, list(limits[signal]).index(design.max_k), m)
            row = design._asdict() | {"method": method, "replications": replications}
            for column, unit in (("mean", 1), ("over", 100), ("under", 100)):
                row[column] = unit * moments.mean[column][place]
                row[f"{column}_se"] = unit * moments.se[column][place]
            rows.append(row)
    return pd.DataFrame(rows)


def onatski(
    *,
    parts: Sequence[str] = PARTS,
    methods: Sequence[str] = METHODS,
    replications: int = 100,
    med_replications: int | None = None,
    seed: int = 0,
    checkpoint: Folder = None,
    precision: Precision = "float64",
) -> pd.DataFrame:
    """Onatski's Tables 1 to 6 and Figures 1 to 3.

    Args:
        parts: Any of "table1" to "table5", "figure1" and "figure3". Table 6 is the `over` and
            `under` of Table 5, and Figure 2 draws Table 4.
        methods: Any of the paper's "pc1", "ic1", "bic3", "me", "med" and "ed". Our "med" is an
            approximation, and does not reproduce the paper's.
        replications: Replications for each design. The paper has 1,000.
        med_replications: Replications for MED, which costs forty times as much. By default, a
            twentieth as many.
        seed: The random seed.
        checkpoint: A folder to save progress in.
        precision: "float32" may double a data-centre GPU's speed. It changes no draw.

    Returns:
        A row for each design and method, with the `mean` count, the percentages of replications
        `over` and `under` the true `r`, and the `_se` of each.

    Source:
        Onatski (2008).

    Example:
        >>> import jaxfactor as jf
        >>> table = jf.studies.onatski(parts=["table5"], methods=["ed"])  # doctest: +SKIP
    """
    parts, methods = as_tuple("parts", parts), as_tuple("methods", methods)
    for name, values, choices in (("parts", parts, PARTS), ("methods", methods, METHODS)):
        for value in values:
            require_choice(name, value, choices)
    designs = [design for part in parts for design in designs_of(part)]
    runs = {tuple(method for method in methods if method != "med"): replications}
    if "med" in methods:
        runs["med",] = (
            max(2, replications // _MED_SHARE) if med_replications is None else med_replications
        )
    tables = [
        simulate_designs(designs, batch, seed, count, checkpoint, precision)
        for batch, count in runs.items()
        if batch
    ]
    table = pd.concat(tables, ignore_index=True)
    return table.sort_values(["part", "r"], kind="stable", ignore_index=True)
