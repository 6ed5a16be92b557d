"""Values and gradients under a user's `jit`, beside the few lines of JAX that we replace.

The peer is `bench/gpu/plain.py`, with the quicker of one batch and `lax.map`.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxfactor as jf
from bench.gpu import plain
from bench.panels import draw, panel
from bench.timing import print_table, race, require

_WINDOW = 60
_AGREEMENT = 1e-2  # The peer's fixed number of steps leaves a gradient up to this far off.


def _at_once(function, *stacks):
    return function(*stacks)


def _in_turn(function, *stacks):
    return lax.map(lambda one: function(*one), stacks)


def batch(name, count, periods, assets, **steps):
    """How well many panels' factors are found."""
    rng = np.random.default_rng(0)
    drawn = [draw(rng, periods, assets) for _ in range(count)]
    x, truth = map(jnp.stack, zip(*drawn, strict=True))

    def ours(x):
        models = jax.vmap(partial(getattr(jf, name), k=plain.K, balanced=True))(x)
        return plain.mean_r2(jnp, truth, models.factors).mean()

    def theirs(each, x):
        return plain.mean_r2(
            jnp, truth, each(partial(getattr(plain, name), jnp, **steps), x)
        ).mean()

    return f"`vmap` of `{name}`, {count} panels of {periods} x {assets}", x, ours, theirs


def rolling(name, periods, assets):
    """The mean residual variance over all windows."""

    def ours(x):
        models = jf.rolling(getattr(jf, name), x, _WINDOW, k=plain.K, balanced=True)
        return models.residual_variance.mean()

    def of_window(x):
        return plain.regress(jnp, x, getattr(plain, name)(jnp, x))[0]

    def theirs(each, x):
        return each(of_window, plain.windows_of(jnp, x, _WINDOW)).mean()

    work = f"Rolling `{name}`, {periods} x {assets:,}, window {_WINDOW}"
    return work, jnp.asarray(panel(periods, assets)), ours, theirs


def backtest(periods, assets, window=240):
    """The Sharpe ratio out of sample."""

    def ours(x):
        return jf.backtest(jf.rp_pca, x, window, k=plain.K, gamma=10.0, balanced=True).sharpe

    def theirs(each, x):
        past = plain.windows_of(jnp, x[:-1], window)
        earned = each(partial(plain.earned, gamma=10.0), past, x[window:])
        return earned.mean() / earned.std(ddof=1)

    work = f"`backtest` of `rp_pca`, {periods} x {assets}, window {window}"
    return work, jnp.asarray(panel(periods, assets)), ours, theirs


def row(work, x, ours, theirs):
    forms = {"ours": ours, "batch": partial(theirs, _at_once), "map": partial(theirs, _in_turn)}
    ratios, waits = [], []
    for transform in (jax.jit, lambda function: jax.jit(jax.grad(function))):
        jax.clear_caches()
        own, *peers = race({n: partial(transform(f), x) for n, f in forms.items()}, {}).values()
        peer = min(peers, key=lambda timed: timed.seconds)
        error = jnp.abs(own.result - peer.result).max() / jnp.abs(peer.result).max()
        require(error < _AGREEMENT, work)
        ratios.append(f"{peer.seconds / own.seconds:.1f}")
        waits.append(", ".join(f"{timed.first - timed.seconds:.1f}" for timed in (own, peer)))
    return [work, *ratios, *waits]


def main():
    jobs = [
        batch("apc", 128, 60, 500),
        batch("pca", 16, 252, 500),
        batch("hfa", 32, 60, 500),
        batch("mlfa", 32, 60, 500, steps=12),
        *(rolling(name, 300, 1000) for name in ("apc", "hfa")),
        backtest(400, 370),
    ]
    header = ["work", "value", "gradient", "waits for a value, s", "for a gradient"]
    print_table("Against hand-written JAX", header, (row(*job) for job in jobs))
