"""Single fits of 60 periods and 5,000 assets."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import subspace_angles
from sklearn.decomposition import PCA, FactorAnalysis
from statsmodels.multivariate.pca import PCA as FillingPCA

import jaxfactor as jf
from bench import numpy_fits
from bench.memory import peak_bytes
from bench.panels import panel
from bench.timing import VERSUS, duration, print_table, race, require, versus
from jaxfactor.kernels.numerics.gram import gram

ESTIMATORS = ("apc", "hfa", "mlfa", "apc_em")
FILLING = {"standardize": False, "demean": False, "missing": "fill-em", "method": "svd"}
PEERS = {
    "apc": ("scikit-learn PCA", lambda x: PCA(3).fit_transform(x)),
    "mlfa": ("scikit-learn FactorAnalysis", lambda x: FactorAnalysis(3).fit(x)),
    "apc_em": ("statsmodels PCA", lambda x: FillingPCA(x, 3, **FILLING)),
}


def same_span(first, second, tol=1e-6):
    return subspace_angles(np.asarray(first), np.asarray(second)).max() < tol


def check_peer(name, x, model, result):
    if name == "apc":
        require(same_span(jf.pca(x, 3).factors - jf.pca(x, 3).factor_mean, result, 1e-2), "PCA")
    elif name == "mlfa":
        require(model.log_likelihood >= result.loglike_[-1] - 1e-6, "the likelihood is lower")
    else:
        require(same_span(model.factors, result.factors, 1e-4), "the filled factors")


def ratios():
    rows = []
    for name in ESTIMATORS:
        x = panel(60, 5000, gaps=name == "apc_em")
        fit, resident = getattr(jf, name), jnp.asarray(x)
        compiled = jax.jit(partial(fit, k=3, balanced=name != "apc_em"))
        peers = {"NumPy": partial(getattr(numpy_fits, name), x, 3)}
        if name in PEERS:
            peers["peer"] = partial(PEERS[name][1], x)
        timed = race({"JAX": partial(compiled, resident), "NumPy ": partial(fit, x, 3)}, peers)
        model, expected = timed["JAX"].result, timed["NumPy"].result
        require(model.converged and same_span(model.factors, expected["factors"]), name)
        require(np.allclose(model.residual_variance, expected["residual_variance"]), name)
        for kind in ("JAX", "NumPy "):
            work = f"`{name}`, {kind.strip()} input"
            rows.append(versus(work, "NumPy", timed[kind], timed["NumPy"]))
            if name in PEERS:
                check_peer(name, x, model, timed["peer"].result)
                rows.append(versus(work, PEERS[name][0], timed[kind], timed["peer"]))
    print_table("Single fits: 60 x 5,000, k = 3", VERSUS, rows)


def scaling():
    rows = []
    for name in ESTIMATORS:
        gaps, fit = name == "apc_em", getattr(jf, name)
        work = {n: partial(fit, panel(60, n, gaps), 3) for n in (10_000, 100_000)}
        small, large = (timed.seconds for timed in race(work, {}).values())
        prepare = f"x = panel(60, 100_000, {gaps}); jf.{name}(x[:, :5000], 3)"
        memory = peak_bytes(prepare, f"jf.{name}(x, 3)") / (60 * 100_000 * 8)
        rows.append(
            [f"`{name}`", duration(small), duration(large), f"{large / small:.1f}", f"{memory:.1f}"]
        )
    header = ["fit", "10,000 assets", "100,000", "ratio", "peak in panels"]
    print_table("Scaling, NumPy input", header, rows)


def share_of_peak():
    square = jnp.ones((2000, 2000))
    x = jnp.asarray(panel(60, 5000))
    work = {
        "a 2,000 x 2,000 product": (partial(jax.jit(jnp.matmul), square, square), 2 * 2000**3),
        "the Gram matrix": (partial(jax.jit(gram), x, jnp.ones(5000)), 2 * 60 * x.size),
        "all of `apc`": (partial(jax.jit(partial(jf.apc, k=3, balanced=True)), x), 2 * 64 * x.size),
    }
    timed = race({name: call for name, (call, _) in work.items()}, {})
    rates = {name: flops / timed[name].seconds / 1e9 for name, (_, flops) in work.items()}
    rows = [
        [name, f"{rate:.0f}", f"{rate / max(rates.values()):.0%}"] for name, rate in rates.items()
    ]
    print_table("Share of the matrix-product peak", ["kernel", "GFLOP/s", "share"], rows)


def main():
    ratios()
    scaling()
    share_of_peak()
