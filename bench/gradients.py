"""What a gradient costs beside the value."""

from functools import partial

import jax
import jax.numpy as jnp

import jaxfactor as jf
from bench.memory import peak_bytes
from bench.panels import panel
from bench.timing import duration, print_table, race, require
from bench.windows import deciles
from jaxfactor.api.latent import ESTIMATORS


def statistic(estimator, x, **options):
    model = estimator(x, 3, balanced=estimator is not jf.apc_em, **options)
    return jnp.sum(model.factors**3) + jnp.mean(model.residual_variance)


def row(work, function, at):
    calls = {"value": jax.jit(function), "both": jax.jit(jax.value_and_grad(function))}
    value, both = race({name: partial(call, at) for name, call in calls.items()}, {}).values()
    require(jnp.isclose(value.result, both.result[0]) and jnp.isfinite(both.result[1]).all(), work)
    ratio = both.seconds / value.seconds
    times = map(duration, (value.seconds, both.seconds, both.first))
    return [work, *times, f"{ratio:.1f}"]


def main():
    rows = [
        row(
            f"`{name}`, 60 x 5,000",
            partial(statistic, own),
            jnp.asarray(panel(60, 5000, name == "apc_em")),
        )
        for name, own in ESTIMATORS.items()
    ]
    x = deciles(74)
    sharpe = lambda gamma: jf.backtest(jf.rp_pca, x, 240, k=5, gamma=gamma).sharpe  # noqa: E731
    rows.append(row("`backtest` of `rp_pca`, 74 portfolios, in gamma", sharpe, 10.0))
    header = ["work", "value", "with its gradient", "first call", "ratio"]
    print_table("Gradients", header, rows)

    rows = []
    for steps in (10, 1000):
        gradient = jax.grad(partial(statistic, jf.mlfa, tol=0, max_iter=steps))
        compiled = jax.jit(gradient).lower(jnp.zeros((60, 5000))).compile()
        rows.append(
            [
                f"`mlfa`, {steps:,} iterations",
                f"{compiled.memory_analysis().temp_size_in_bytes / 1e6:.0f} MB",
            ]
        )
    backtest = "lambda x: jf.backtest(jf.rp_pca, x, 240, k=5, balanced=True).sharpe"
    work = f"jax.grad({backtest})(x).block_until_ready()"
    peak = peak_bytes("x = jnp.asarray(panel(5240, 74))", work)
    rows.append(
        ["`backtest`, 5,000 windows of 74 assets, compiling included", f"{peak / 1e6:.0f} MB"]
    )
    print_table("Memory of a gradient in the returns", ["work", "memory"], rows)
