"""Jones's (2001) comparison of APC with heteroskedastic factor analysis, on any panel."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

import jaxfactor as jf
from jaxfactor.api.kinds import Numbers
from jaxfactor.api.model import FactorModel
from jaxfactor.experiments.run import run
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.numerics.gram import gram
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.precision import Precision
from jaxfactor.simulate.bootstrap import jones_bootstrap
from jaxfactor.studies.blocks import Fit, principal
from jaxfactor.studies.jones_benchmarks import benchmark_tables
from jaxfactor.studies.nested import by_joreskog
from jaxfactor.studies.tables import (
    Folder,
    as_tuple,
    checkpoint_in,
    in_precision,
    report_failures,
    with_errors,
)
from jaxfactor.studies.validation import spanning, split_half
from jaxfactor.tables.messages import each_warning_once
from jaxfactor.wrappers.calls.unlabel import aligned

_ITERATIONS = (1, 3, 5, 10, 25, 100)
_USUAL_ITERATIONS = 5
_SCENARIOS = ("homoskedastic", "heteroskedastic", "block")
_STATISTICS = ("mean_r2", "least_r2")


def _replication(apc: FactorModel, hfa: FactorModel, block: int, key: Array) -> dict[str, Any]:
    """For each scenario, the spanning by APC and then by HFA after each count of iterations."""
    panels = [
        jones_bootstrap(key, apc),
        jones_bootstrap(key, hfa),
        jones_bootstrap(key, hfa, block=block),
    ]
    truths = jnp.stack([panel.factors for panel in panels])
    ones = jnp.ones(len(apc.alpha))
    crosses = jnp.stack([gram(panel.returns, ones) / len(ones) for panel in panels])

    def of_scenario(inputs: tuple[Array, Array, Array]) -> dict[str, Array]:
        truth, cross, steps = inputs

        def iterate(step: Any, start: Fit) -> tuple[Fit, Array]:
            def advance(fit: Fit, count: Array) -> tuple[Fit, Array]:
                fit = lax.fori_loop(0, count, lambda _, last: step(last), fit)
                return fit, fit.factors

            return lax.scan(advance, start, steps)

        first = principal(cross, truth.shape[1])
        estimates = jnp.concatenate([first.factors[None], by_joreskog(cross, first, iterate)])
        return jax.vmap(lambda factors: spanning(truth, factors.T))(estimates)

    # Only the second scenario goes past the usual five iterations.
    limits = np.array([_USUAL_ITERATIONS, _ITERATIONS[-1], _USUAL_ITERATIONS])[:, None]
    steps = np.diff(np.minimum(_ITERATIONS, limits), prepend=0)
    return map_each(of_scenario, (truths, crosses, jnp.asarray(steps)))


def _describe(k: int, model: FactorModel) -> dict[str, Any]:
    deviation = pd.Series(np.sqrt(np.asarray(model.period_variance))).dropna()
    return {
        "k": k,
        "assets": int((model.observations > 0).sum()),
        "periods": len(deviation),
        "mean": deviation.mean(),
        "std": deviation.std(),
        "autocorrelation": deviation.autocorr(),
    }


def _hfa_by_rule(iterations: int | None) -> Any:
    steps = iterations if iterations is None else whole_number("iterations", iterations, 1)
    rule: Any = partial(jf.hfa, iterations=steps, pairwise=True)
    rule.__name__ = "hfa" if iterations is None else f"hfa_{iterations}"
    return rule


@each_warning_once()
def jones(
    returns: Numbers,
    *,
    k: Sequence[int] = (1, 3),
    benchmarks: Numbers | None = None,
    replications: int = 100,
    block: int = 12,
    seed: int = 0,
    checkpoint: Folder = None,
    precision: Precision = "float64",
    subperiod: int = 60,
    iterations: int | None = None,
) -> dict[str, pd.DataFrame]:
    """Jones's (2001) tables and figures for a panel of excess returns.

    Args:
        returns: Periods by assets, NaN for gaps.
        k: Numbers of factors. The paper has 1, 3, 6 and 12.
        benchmarks: Excess returns of portfolios to price, and to explain beside the panel's mean.
        replications: Bootstrap samples, and random splits. The paper has 5,000.
        block: The periods in a block of the block bootstrap.
        seed: The random seed.
        checkpoint: A folder to save progress in.
        precision: "float32" may double a data-centre GPU's speed. It changes no draw.
        subperiod: The periods in each of the consecutive samples of Figures 3 to 7.
        iterations: Stop `hfa` on the panel after this many of Jones's steps. His rule is 5. By
            default it converges. The bootstrap's fits always follow the paper.

    Returns:
        Tidy tables: `statistics` of the residual volatility by period (Table 1), `convergence`
        (Table 2), `spanning` (Table 3), `split_half` (Figures 1 and 2), and the adjusted R² of
        the `benchmarks` (Figures 8 and 9). Two subperiods or more add that R² in `subperiods`
        (Figures 3 to 7). Benchmarks add the `tests` of their `alphas` (Tables 4 and 5). Here `apc`
        is the paper's CK.

    Source:
        Jones (2001).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 200))
        >>> tables = jf.studies.jones(returns, k=[1], replications=5)  # doctest: +SKIP
    """
    (values, others), labels = aligned(returns=(returns, "T N"), benchmarks=(benchmarks, "T J"))
    values, counts = in_precision(values, precision), as_tuple("k", k)
    panel = pd.DataFrame(values, labels.get("T"), labels.get("N"))
    targets = pd.DataFrame(others, panel.index, labels.get("J"))
    estimators = {"apc": jf.apc, "hfa": _hfa_by_rule(iterations)}
    whole_number("subperiod", subperiod, 4)
    halves = split_half(
        values,
        counts,
        estimators.values(),
        splits=replications,
        seed=seed,
        checkpoint=checkpoint,
        precision=precision,
    )
    halves["estimator"] = halves["estimator"].str[:3]
    statistics, simulated = [], []
    for count in counts:
        apc, hfa = (estimator(panel, count) for estimator in estimators.values())
        statistics.append(_describe(count, hfa))
        moments = run(
            partial(_replication, apc, hfa, block),
            seed,
            replications,
            reduce=True,
            precision=precision,
            checkpoint=checkpoint_in(checkpoint, f"jones-{count}"),
            label=f"Bootstrap: k = {count}",
            data=[values, block] + [iterations] * (iterations is not None),
        ).result()
        axes: dict[str, Any] = {
            "k": [count],
            "scenario": _SCENARIOS,
            "iterations": (0, *_ITERATIONS),
        }
        simulated.append(with_errors(axes, moments, _STATISTICS, replications))

    table = pd.concat(simulated, ignore_index=True)
    convergence = table[(table["scenario"] == "heteroskedastic") & (table["iterations"] > 0)]
    spans = table[table["iterations"].isin([0, _USUAL_ITERATIONS])].copy()
    spans.insert(2, "estimator", np.where(spans.pop("iterations") > 0, "hfa", "apc"))
    return {
        "statistics": pd.DataFrame(statistics),
        "convergence": convergence.drop(columns="scenario").reset_index(drop=True),
        "spanning": report_failures(spans.reset_index(drop=True)),
        "split_half": halves,
    } | benchmark_tables(panel, targets, counts, estimators, subperiod)
