"""What is timed. Each job has the same parts, which `Job` describes."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import cycle

import jax
import jax.numpy as jnp
import numpy as np

import jaxfactor as jf
from bench import numpy_fits, numpy_study, numpy_windows
from bench.gpu import plain
from bench.gpu.plain import K
from bench.monte_carlo import PAPERS_OWN, direct_port
from bench.panels import draw, panel
from bench.stand_ins import UsersJit
from jaxfactor.kernels.runtime.batching import Footprint

PERIODS = 60
_EIGH_WORKSPACE = 2**21
_CHECKED = 8  # Fits, spread evenly over the batch.


def _spread(count):
    return np.linspace(0, count - 1, _CHECKED).astype(int)


def _keys(indices):
    """Those that `monte_carlo` gives to these replications."""
    return jax.vmap(partial(jax.random.fold_in, jax.random.key(0)))(indices)


def _products(periods, assets, fresh=None):
    """Operations for a Gram matrix, of which only `fresh` rows are new, and for the loadings."""
    gram = (
        periods * assets * min(periods, assets) if fresh is None else 2 * fresh * periods * assets
    )
    return gram + 2 * K * periods * assets


@dataclass(frozen=True)
class Job:
    """A row of the table. Subclasses give its `name`, and these methods of the number of fits.

    `ours` and `plain` give the calls to time, and `checked` picks some numbers from their
    results, which must be those that NumPy `expected` in float64. `on_host` gives one fit in
    NumPy. `cost` is the bytes and the operations that a fit cannot avoid.
    """

    _: KW_ONLY
    precision: str = "float64"
    from_host = False

    def fits(self, memory):
        """The largest power of two that the library would run side by side."""
        lanes = Footprint(self.panel_bytes(), 0, 0, _EIGH_WORKSPACE).lanes(memory)
        return 1 << (lanes.bit_length() - 1)

    def panel_bytes(self):
        return PERIODS * self.assets * np.dtype(self.precision).itemsize

    def cost(self):
        return self.panel_bytes(), _products(PERIODS, self.assets)

    def checked(self, result, count):
        return np.asarray(result[_spread(count)])

    def for_cupy(self, count):
        """The arrays that `in_cupy` is given, or none if CuPy cannot do this job."""
        return ()


@dataclass(frozen=True)
class Experiment(Job):
    """Draw a panel, fit it, and regress the true factors on the fitted ones."""

    method: str
    assets: int

    @property
    def name(self):
        return f"experiment {self.method} {PERIODS}x{self.assets}"

    @property
    def has_gaps(self):
        return self.method == "apc_em"

    def draw(self, key):
        kind = "unbalanced" if self.has_gaps else "balanced"
        truth = jf.simulate.large_n(key, self.assets, case=4, panel=kind)
        return truth.returns, truth.factors

    def drawn(self, indices):
        return UsersJit(lambda indices: jax.vmap(self.draw)(_keys(indices)))(indices)

    def our_score(self, x, truth):
        model = getattr(jf, self.method)(x, K, balanced=not self.has_gaps)
        return jf.spanning_r2(truth, model.factors).mean

    def plain_scores(self, x, truth, xp=jnp):
        return plain.mean_r2(xp, truth, getattr(plain, self.method)(xp, x))

    def numpy_score(self, x, truth):
        return plain.mean_r2(np, truth, getattr(numpy_fits, self.method)(x, K)["factors"])

    def ours(self, count):
        def experiment(key):
            return self.our_score(*self.draw(key))

        return partial(jf.monte_carlo, experiment, 0, count, precision=self.precision)

    def plain(self, count):
        scores = UsersJit(lambda keys: self.plain_scores(*jax.vmap(self.draw)(keys)))
        return partial(scores, _keys(np.arange(count)))

    def for_cupy(self, count):
        return self.drawn(np.arange(count))

    def in_cupy(self, cupy, x, truth):
        return partial(self.plain_scores, cupy.asarray(x), cupy.asarray(truth), cupy)

    def expected(self, count):
        return list(map(self.numpy_score, *map(np.array, self.drawn(_spread(count)))))

    def on_host(self):
        rng = np.random.default_rng(0)
        return lambda: self.numpy_score(*draw(rng, PERIODS, self.assets))


class Batch(Experiment):
    """The same under the user's own `jit` and `vmap`, on panels that are on the device."""

    @property
    def name(self):
        return f"vmap {self.method} {PERIODS}x{self.assets}"

    def ours(self, count):
        return partial(UsersJit(jax.vmap(self.our_score)), *self.drawn(np.arange(count)))

    def plain(self, count):
        return partial(UsersJit(self.plain_scores), *self.drawn(np.arange(count)))

    def on_host(self):
        rng = np.random.default_rng(0)
        panels = cycle([draw(rng, PERIODS, self.assets, gaps=self.has_gaps) for _ in range(8)])
        return lambda: self.numpy_score(*next(panels))


@dataclass(frozen=True)
class Rolling(Job):
    """A model for every window. With NumPy input, the results come back to the host."""

    method: str
    periods: int
    assets: int
    window: int
    from_host: bool

    @property
    def name(self):
        kind = "numpy" if self.from_host else "jax"
        return f"rolling {self.method} {self.periods}x{self.assets} from {kind}"

    def fits(self, memory):
        return self.periods - self.window + 1

    def cost(self):
        """A window has one new row, and a model has 2k + 4 numbers for each asset."""
        numbers = self.assets * (1 + 2 * K + 4)
        return numbers * np.dtype(self.precision).itemsize, _products(self.window, self.assets, 1)

    def returns(self):
        x = panel(self.periods, self.assets).astype(self.precision)
        return x if self.from_host else jnp.asarray(x)

    def plain_models(self, x, xp=jnp):
        windows = plain.windows_of(xp, x, self.window)
        factors = getattr(plain, self.method)(xp, windows)
        return (*plain.regress(xp, windows, factors), factors)

    def numpy_variance(self, rows):
        return getattr(numpy_fits, self.method)(rows[: self.window], K)["residual_variance"]

    def ours(self, count):
        x, estimator = self.returns(), getattr(jf, self.method)

        def roll():
            models = jf.rolling(estimator, x, self.window, k=K, balanced=not self.from_host)
            return models.residual_variance, models

        return roll

    def plain(self, count):
        roll = partial(UsersJit(self.plain_models), self.returns())
        return (lambda: jax.device_get(roll())) if self.from_host else roll

    def for_cupy(self, count):
        return (self.returns(),)

    def in_cupy(self, cupy, rows):
        if self.from_host:
            return lambda: list(map(cupy.asnumpy, self.plain_models(cupy.asarray(rows), cupy)))
        return partial(self.plain_models, cupy.asarray(rows), cupy)

    def checked(self, result, count):
        return super().checked(result[0], count)

    def expected(self, count):
        x = panel(self.periods, self.assets)
        return [self.numpy_variance(x[first:]) for first in _spread(count)]

    def on_host(self):
        return partial(self.numpy_variance, panel(self.window, self.assets))


@dataclass(frozen=True)
class Gradient(Job):
    """The gradient of a backtest's Sharpe ratio in every return. NumPy gives only its value."""

    periods: int
    assets: int
    window: int
    gamma: float = 10.0

    @property
    def name(self):
        return f"gradient of backtest rp_pca {self.periods}x{self.assets}"

    def fits(self, memory):
        return self.periods - self.window

    def cost(self):
        """Going back costs as much as going forward."""
        return 2 * 8 * self.assets, 2 * _products(self.window, self.assets, 1)

    def of(self, sharpe):
        return partial(UsersJit(jax.grad(sharpe)), jnp.asarray(panel(self.periods, self.assets)))

    def ours(self, count):
        options = {"k": K, "gamma": self.gamma, "balanced": True}
        return self.of(lambda x: jf.backtest(jf.rp_pca, x, self.window, **options).sharpe)

    def plain(self, count):
        return self.of(partial(plain.sharpe, window=self.window, gamma=self.gamma))

    def direction(self):
        return np.random.default_rng(1).normal(size=(self.periods, self.assets))

    def checked(self, result, count):
        return np.vdot(np.asarray(result), self.direction())

    def earned(self, x):
        return numpy_windows.backtest(x, self.window, K, [self.gamma])[0]

    def expected(self, count):
        """A central difference."""
        x, step = panel(self.periods, self.assets), 1e-4
        up, down = (self.earned(x + size * self.direction()) for size in (step, -step))
        return (up.mean() / up.std(ddof=1) - down.mean() / down.std(ddof=1)) / (2 * step)

    def on_host(self):
        return partial(self.earned, panel(self.window + 1, self.assets))


@dataclass(frozen=True)
class Study(Job):
    """One design of the large-n study. A fit is a replication, with the paper's four estimators."""

    assets: int

    @property
    def name(self):
        return f"study large_n {PERIODS}x{self.assets}"

    def cost(self):
        """APC-X needs a second Gram matrix."""
        return self.panel_bytes(), 2 * _products(PERIODS, self.assets)

    def ours(self, count):
        design = {"assets": self.assets, "cases": 4, "estimators": PAPERS_OWN}
        return lambda: jf.studies.large_n(replications=count, **design)["r2"].to_numpy()

    def plain(self, count):
        port = UsersJit(jax.vmap(partial(direct_port, self.assets)))
        return partial(port, _keys(np.arange(count)))

    def checked(self, result, count):
        """The port has other draws than ours, so that there is nothing to compare."""
        return result if isinstance(result, np.ndarray) else None

    def expected(self, count):
        one = jax.jit(lambda i: Experiment("apc", self.assets).draw(_keys(i[None])[0]))
        panels = (map(np.array, one(i)) for i in range(count))
        return np.mean([numpy_study.fit_and_score(*data)[0] for data in panels], axis=0)

    def on_host(self):
        rng = np.random.default_rng(0)
        return lambda: numpy_study.fit_and_score(*draw(rng, PERIODS, self.assets))


@dataclass(frozen=True)
class Weights(Job):
    """Long-only mean-variance weights, each for a covariance and means of its own."""

    assets: int
    factors: int = 10

    @property
    def name(self):
        return f"vmap optimal_weights {self.assets}x{self.factors}"

    def panel_bytes(self):
        return 8 * self.assets * (self.factors + 3)

    def cost(self):
        return self.panel_bytes(), self.assets * self.factors**2

    def problem(self, seed):
        """Monthly loadings, residual variances and means."""
        rng = np.random.default_rng(seed)
        loadings = rng.normal(0, 0.01, (self.assets, self.factors))
        loadings[:, 0] += 0.045
        return loadings, rng.uniform(0.04, 0.15, self.assets) ** 2, rng.normal(0, 2e-4, self.assets)

    def of(self, solve, count):
        stacks = map(np.stack, zip(*map(self.problem, range(count)), strict=True))
        return partial(UsersJit(jax.vmap(solve)), *map(jnp.asarray, stacks))

    def ours(self, count):
        def solve(loadings, variance, means):
            risk = jf.FactorCovariance(loadings, jnp.eye(self.factors), variance)
            return jf.optimal_weights(risk, means, lower=0)

        return self.of(solve, count)

    def plain(self, count):
        return self.of(plain.long_only, count)

    def numpy_weights(self, problem):
        weights = np.ones(self.assets)
        for _ in range(100):
            held, weights = weights > 0, plain.active_set_step(np, *problem, weights)
            if np.array_equal(held, weights > 0):
                return np.maximum(weights, 0)
        raise RuntimeError("NumPy's active set did not settle.")

    def expected(self, count):
        return [self.numpy_weights(self.problem(seed)) for seed in _spread(count)]

    def on_host(self):
        return partial(self.numpy_weights, self.problem(0))


def all_jobs(is_small):
    """The most telling come first."""
    narrow, wide = (100, 200) if is_small else (500, 5000)
    monthly = "hfa", 80 if is_small else 600, wide, PERIODS
    daily = ("pca", 60, narrow, 40) if is_small else ("pca", 2520, narrow, 252)
    main = [Experiment(method, assets) for assets in (narrow, wide) for method in ("apc", "hfa")]
    main += [Rolling(*job, from_host) for from_host in (False, True) for job in (monthly, daily)]
    return [
        *main,
        Gradient(*((60, 100, 40) if is_small else (2000, 370, 240))),
        Batch("mlfa", wide),
        Batch("apc_em", wide),
        Study(wide),
        Weights(narrow),
        *(replace(job, precision="float32") for job in main),
    ]
