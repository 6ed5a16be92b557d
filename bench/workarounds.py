"""Each workaround for a CPU, on a job that uses it, against its plain version.

One that gains less than a seventh on every such job should be deleted.
"""

from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp

import jaxfactor as jf
from bench.panels import panel
from bench.timing import duration, print_table, race
from jaxfactor.kernels.numerics import dense
from jaxfactor.kernels.numerics.cpu import (
    eigenvalues,
    fading,
    fusion,
    gram,
    inverses,
    products,
    reductions,
)


def fit(name, periods, assets, gaps=False, k=3):
    x = jnp.asarray(panel(periods, assets, gaps))
    return lambda x: getattr(jf, name)(x, k=k, balanced=not gaps), x


def jobs():
    """A job, and the attributes that take its workaround away."""
    return {
        "`blocked_gram`: `apc_x`, 60 x 5,000": (
            fit("apc_x", 60, 5000),
            [(gram, "blocked_gram", gram.plain_gram)],
        ),
        "`contract`: `apc_em` with gaps, 60 x 5,000": (
            fit("apc_em", 60, 5000, gaps=True),
            [(products, "_LARGE_PANEL", jnp.inf)],
        ),
        "`matmul`'s tiling: `hfa`, 252 x 500": (
            fit("hfa", 252, 500),
            [(dense, "_LEAST_TILED", jnp.inf)],
        ),
        "`in_groups`: `apc` with gaps, 60 x 5,000": (
            fit("apc", 60, 5000, gaps=True),
            [(reductions, "_WIDE", jnp.inf)],
        ),
        "`matmul`'s plain sums: rolling `hfa`, 600 x 200": (
            (
                partial(jf.rolling, jf.hfa, window=60, k=3, balanced=True),
                jnp.asarray(panel(600, 200)),
            ),
            [(dense, "_THIN", -1)],
        ),
        "`invert_by_entries`: `mlfa` with gaps, 60 x 5,000": (
            fit("mlfa", 60, 5000, gaps=True),
            [(inverses, "_MOST_WRITTEN_OUT", -1)],
        ),
        "`solve_by_entries`: `apc_em` with gaps, 60 x 5,000": (
            fit("apc_em", 60, 5000, gaps=True),
            [(inverses, "_MOST_ELIMINATED", 0)],
        ),
        "`by_bisection`: `count_factors`, 150 x 150": (
            (lambda x: jf.count_factors(x, balanced=True).k, jnp.asarray(panel(150, 150))),
            [(eigenvalues, "by_bisection", eigenvalues.by_eigh)],
        ),
        "`by_recursion`: `risk_model`, 60 x 5,000": (
            fit("risk_model", 60, 5000, k=None),
            [(fading, "by_recursion", fading.by_doubling)],
        ),
        "`unfused`: `simulate.large_n`, 60 x 5,000": (
            (lambda key: jf.simulate.large_n(key, 5000, case=4).returns, jax.random.key(0)),
            [(fusion, "on_cpu_only", lambda _, plain, *arrays: plain(*arrays))],
        ),
    }


def compiled(function, argument, replacements=()):
    jax.clear_caches()  # An earlier trace would hide the replacements.
    with ExitStack() as stack:
        for replacement in replacements:
            stack.enter_context(patch.object(*replacement))
        return partial(jax.jit(function).lower(argument).compile(), argument)


def main():
    rows = []
    for name, (job, replacements) in jobs().items():
        rivals = {"with": compiled(*job), "without": compiled(*job, replacements)}
        tuned, plain = (timed.seconds for timed in race(rivals, {}).values())
        rows.append([name, duration(tuned), duration(plain), f"{plain / tuned:.2f}"])
    print_table("Workarounds for a CPU", ["workaround", "with", "without", "ratio"], rows)
