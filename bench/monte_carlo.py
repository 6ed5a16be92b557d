"""The large-n study against a NumPy loop."""

import itertools
import math
import multiprocessing
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxfactor as jf
from bench import numpy_study
from bench.memory import peak_bytes
from bench.timing import VERSUS, duration, print_table, race, require, versus
from jaxfactor.experiments.chunks import make_plan
from jaxfactor.kernels.runtime.plan import memory_budget
from jaxfactor.kernels.runtime.tracing import traced_anew
from jaxfactor.studies.large_n import ESTIMATORS, PAPER_ASSETS, Grid, score

PAPERS_OWN = ("apc", "apc_x", "hfa", "mlfa", "apc_em")
GRID_REPLICATIONS = 16
GRID = {
    "assets": PAPER_ASSETS,
    "cases": (1, 2, 3, 4),
    "rho": (0, 0.25, 0.5),
    "tails": ("normal", "t"),
    "panels": ("balanced", "unbalanced"),
}


def check_same_work():
    """On the same panel, both sides must give the same scores."""
    for panel in GRID["panels"]:
        key = jax.random.fold_in(jax.random.key(0), 0)
        drawn = jf.simulate.large_n(key, 500, case=4, panel=panel)
        expected = numpy_study.fit_and_score(np.array(drawn.returns), np.array(drawn.factors))
        table = jf.studies.large_n(
            replications=1, assets=500, cases=4, panels=panel, estimators=PAPERS_OWN
        )
        require(
            np.allclose(table[["r2", "intercept", "t_statistic"]].T, expected, atol=1e-5), panel
        )


def direct_port(assets, key):
    """JAX's own generator and `eigh` under `vmap`, with no work shared."""

    def top(matrix):
        values, vectors = jnp.linalg.eigh(matrix)
        return values[:-4:-1], vectors[:, :-4:-1]

    def until_settled(step, state):
        def advance(loop):
            factors, state = step(loop[1])
            return factors, state, jf.spanning_r2(factors, loop[0]).least

        first = (*step(state), 0.0)
        return jax.lax.while_loop(lambda loop: loop[2] < 0.999, advance, first)[0]

    def joreskog(variance):
        values, vectors = top(cross / jnp.sqrt(jnp.outer(variance, variance)))
        factors = jnp.sqrt(variance)[:, None] * vectors * jnp.sqrt(values - 1)
        return factors, jnp.diag(cross) - jnp.sum(factors**2, axis=1)

    def stroyny(basis):
        loadings = basis @ centred
        weighted = loadings / (jnp.var(x, axis=0) - jnp.sum(loadings**2, axis=0))
        posterior = jnp.linalg.inv(jnp.eye(3) + weighted @ loadings.T)
        scores = centred @ weighted.T @ posterior
        root = jnp.linalg.cholesky(scores.T @ scores / 60 + posterior)
        return x @ weighted.T, jnp.linalg.solve(root, scores.T / 60)

    truth = jf.simulate.large_n(key, assets, case=4)
    scale = jnp.outer(truth.period_multiplier, truth.asset_deviation)
    x = truth.factors @ truth.loadings.T + scale * jax.random.normal(key, scale.shape)
    cross, centred = x @ x.T / assets, x - x.mean(axis=0)
    apc = top(cross)[1]
    apc_x = top(x / jnp.sum((x - apc @ (apc.T @ x)) ** 2, axis=0) @ x.T)[1]
    start = jnp.linalg.qr(apc_x - apc_x.mean(axis=0))[0].T / 60**0.5
    # False dependence keeps two batches of LAPACK calls from running at once and hanging jaxlib.
    variance = jnp.diag(cross) / 2 + 0 * start[0]
    hfa = until_settled(joreskog, variance)
    start += 0 * hfa.T
    fits = [apc, apc_x, hfa, until_settled(stroyny, start)]
    return score(jnp.hstack(fits).T, truth.factors, x.sum(axis=1))


def in_float32(single, double):
    moved = np.abs(single.result["r2"] - double.result["r2"]) / double.result["r2_se"]
    require(moved.max() < 0.1, "mean R² in float32")
    return versus("the same in float32", "our float64", single, double)


def one_design(pool, assets, replications):
    designs = [(assets, 4)]
    study = partial(jf.studies.large_n, assets=assets, cases=4, estimators=PAPERS_OWN)
    port = jax.jit(jax.vmap(partial(direct_port, assets)))
    batches = jax.random.split(jax.random.key(0), (replications // 50, 50))
    halves = [(seed, replications // 2, designs) for seed in (0, 1)]
    timed = race(
        {
            "ours": partial(study, replications=replications),
            "single": partial(study, replications=replications, precision="float32"),
            "two NumPy processes": lambda: pool.starmap(numpy_study.loop_on_one_thread, halves),
            "a direct `vmap` port": lambda: [port(keys) for keys in batches],
        },
        {"NumPy loop": partial(numpy_study.loop, 0, replications, designs)},
        probes={"NumPy loop": partial(numpy_study.loop, 0, 2, designs)},
    )
    ours, single = timed.pop("ours"), timed.pop("single")
    gap = np.abs(ours.result["r2"] - timed["NumPy loop"].result[0, 0]) / ours.result["r2_se"]
    require(gap.max() < 6, f"mean R² at n = {assets}")
    work = f"one design, n = {assets:,}, {replications:,} replications"
    rows = [versus(work, name, ours, peer) for name, peer in reversed(timed.items())]
    return [*rows, in_float32(single, ours)]


def whole_grid():
    sides = [*list(GRID.values())[:4], (False, True)]
    study = partial(jf.studies.large_n, replications=GRID_REPLICATIONS, **GRID)
    loop = partial(numpy_study.loop, 0, GRID_REPLICATIONS, list(itertools.product(*sides)))
    timed = race(
        {
            name: partial(study, estimators=PAPERS_OWN, precision=name)
            for name in ("float64", "float32")
        },
        {"loop": loop},
        probes={"loop": partial(numpy_study.loop, 0, 2, [(5000, 4)])},
    )
    work = f"624 designs at T = 60, {GRID_REPLICATIONS} replications"
    double, single, loop = timed.values()
    return [versus(work, "NumPy loop", double, loop), in_float32(single, double)]


def full_study(replications=5000):
    """Its seconds, from a run of each grid that gives every device and thread whole batches."""
    seconds, (assets, cases, rho, tails, panels) = 0, GRID.values()
    for periods, panel in itertools.product((60, 120), panels):
        grid = Grid(assets, periods, cases, tuple(map(float, rho)), tails, panel, ESTIMATORS[panel])
        plan = make_plan(traced_anew(grid, jax.random.key(0)), replications, memory_budget(), None)
        at_once = plan.lanes * plan.threads * len(plan.devices)
        count = at_once * math.ceil(GRID_REPLICATIONS / at_once)
        design = GRID | {"periods": periods, "panels": panel, "replications": count}
        timed = race({"": partial(jf.studies.large_n, **design)}, {})[""]
        seconds += timed.seconds / count * at_once * math.ceil(replications / at_once)
    return seconds


def scaling():
    rows = []
    call = "jf.studies.large_n(assets=500, cases=4, replications={})"
    for count in (1000, 10_000):
        timed = race({"": partial(jf.studies.large_n, assets=500, cases=4, replications=count)}, {})
        memory = peak_bytes(call.format(10), call.format(count))
        rows.append([f"{count:,}", duration(timed[""].seconds), f"{memory / 1e6:.0f} MB"])
    print_table("One design, n = 500, with `hfa_x`", ["replications", "time", "added peak"], rows)


def main():
    check_same_work()
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        rows = one_design(pool, 5000, 500) + one_design(pool, 500, 2000)
    print_table("One design of the large-n study", VERSUS, rows)
    print_table("Its whole grid", VERSUS, whole_grid())
    print(f"\n`jaxfactor study large-n --full`, scaled up: {full_study() / 60:.0f} min.")
    scaling()
