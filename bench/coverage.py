"""How often the intervals cover the truth, and the tests reject a true null, in simulation."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxfactor as jf
from bench.timing import print_table

PERIODS, DRAWS = 600, 399
MEANS, DEVIATIONS = np.array([0.5, 0.3, 0.2]), np.array([4.0, 2.5, 1.5])


def economy(key, assets):
    """Three priced factors, and the returns that they drive."""
    loadings = np.random.default_rng(0).normal([1, 0, 0], [0.3, 1, 1], (assets, 3))
    first, second = jax.random.split(key)
    factors = MEANS[None] + DEVIATIONS[None] * jax.random.normal(first, (PERIODS, 3))
    noise = 2 * jax.random.normal(second, (PERIODS, assets))
    return factors @ loadings.T + noise, factors, loadings


def _covers(estimate, error, truth):
    return jnp.mean((jnp.abs(estimate - truth) < 1.96 * error).astype(float))


def three_pass(key):
    """A factor that is measured with error, while the other two are omitted."""
    returns, factors, _ = economy(key, 100)
    noise = jax.random.normal(jax.random.fold_in(key, 1), (PERIODS,))
    result = jf.three_pass(returns, factors[:, 1] + 2 * noise, 3, balanced=True)
    return _covers(result.premia, result.premia_se, MEANS[1])


def distance(assets, centre="squared_distance_adjusted"):
    """Alphas whose highest Sharpe ratio is about 0.3."""

    def experiment(key):
        returns, factors, loadings = economy(key, assets)
        alpha = 0.6 * np.resize([1, -1], assets) / assets**0.5
        inverse = np.linalg.inv(loadings * DEVIATIONS**2 @ loadings.T + 4 * np.eye(assets))
        weighted = alpha @ inverse @ loadings
        projected = weighted @ np.linalg.solve(loadings.T @ inverse @ loadings, weighted)
        result = jf.hj_distance(returns + alpha[None], factors)
        truth = alpha @ inverse @ alpha - projected
        return _covers(getattr(result, centre), result.squared_distance_se, truth)

    return experiment


def loadings(key):
    """Those of three principal components, signed as the sample's are."""
    returns, _, betas = economy(key, 12)
    truth = np.linalg.eigh(betas * DEVIATIONS**2 @ betas.T)[1][:, :-4:-1]
    result = jf.bootstrap(lambda x: jf.pca(x, 3, balanced=True).loadings, returns, key, DRAWS)
    truth = truth * jnp.sign(jnp.sum(truth * result.estimate, axis=0, keepdims=True))
    return jnp.mean(((result.lower < truth) & (truth < result.upper)).astype(float))


def sharpe_ratios(persistence, block):
    """Two correlated series with equal Sharpe ratios and t shocks."""

    def difference(x):
        return jnp.diff(x.mean(axis=0) / x.std(axis=0, ddof=1))[0]

    def experiment(key):
        shocks = jax.random.t(key, 6, (PERIODS + 1, 3))
        shocks = shocks[:, :2] + shocks[:, 2:]
        returns = (0.3 + shocks[1:] + persistence * shocks[:-1]) * np.array([[1.0, 2.0]])
        return jf.bootstrap(difference, returns, key, DRAWS, block=block).p_value <= 0.05

    return experiment


def ipca_p_value(of, draws, key):
    """No alpha, and a last characteristic that does not matter. Assets enter over time."""
    keys = jax.random.split(key, 4)
    traits = jax.random.normal(keys[0], (120, 100, 5)).at[:, :, 0].set(1)
    weights = np.array([[1, 0], [0.2, 0.8], [0.1, -0.5], [-0.3, 0.3], [0, 0]])
    factors = MEANS[None, :2] + DEVIATIONS[None, :2] * jax.random.normal(keys[1], (120, 2))
    returns = jnp.einsum("tnl,lk,tk->tn", traits, weights, factors)
    returns += 5 * jax.random.t(keys[2], 5, (120, 100))
    returns = jnp.where(np.arange(100)[None] < 40 + np.arange(120)[:, None], returns, jnp.nan)
    return jf.ipca_test(returns, traits, 2, keys[3], draws, of=of).p_value[0]


def _with_industries(key, assets, correlation):
    """An economy whose residuals are correlated within groups of ten assets."""
    returns, factors, betas = economy(key, assets)
    shared = jax.random.normal(jax.random.fold_in(key, 1), (PERIODS, assets // 10))
    deviation = 2 * (correlation / (1 - correlation)) ** 0.5
    return returns + deviation * jnp.repeat(shared, 10, axis=1), factors, betas


def common_component(assets, periods=PERIODS, correlation=0.0):
    """That of three principal components."""

    def experiment(key):
        returns, factors, betas = _with_industries(key, assets, correlation)
        model = jf.pca(returns[:periods], 3, balanced=True)
        errors = jf.standard_errors(model, returns[:periods])
        return _covers(model.factors @ model.loadings.T, errors.common, factors[:periods] @ betas.T)

    return experiment


def spanning(unexplained=0.0, correlation=0.0, factor=1):
    """One true factor, with noise of its own that is this share of its variance."""

    def experiment(key):
        returns, factors, _ = _with_industries(key, 100, correlation)
        noise = jax.random.normal(jax.random.fold_in(key, 2), (PERIODS,))
        observed = factors[:, factor] + DEVIATIONS[factor] * unexplained**0.5 * noise
        return (
            jf.spanning_test(observed, jf.pca(returns, 3, balanced=True), returns).p_value[0] < 0.05
        )

    return experiment


def pricing_model(assets, alpha=0.0, field="p_value", lags=0):
    """Demeaned factors, and alphas of this size and of alternate signs."""

    def experiment(key):
        returns, factors, _ = economy(key, assets)
        alphas = alpha * np.resize([1, -1], (1, assets))
        return getattr(jf.j_test(returns + alphas, factors - MEANS[None], lags=lags), field) < 0.05

    return experiment


INTERVALS = {
    "`three_pass`, 100 assets": three_pass,
    "`hj_distance`, adjusted, 10 assets": distance(10),
    "The same, 42 assets": distance(42),
    "The same, not adjusted": distance(42, "squared_distance"),
    "`bootstrap` of `pca`'s loadings, 12 assets": loadings,
    "`standard_errors` of the common component, 100 assets": common_component(100),
    "The same, 20 assets": common_component(20),
    "The same, 100 assets and 60 periods": common_component(100, 60),
    "The same, 600 periods, and residuals correlated by 0.1": common_component(100, PERIODS, 0.1),
}
TESTS = {
    "`bootstrap` of two Sharpe ratios": sharpe_ratios(0, 1),
    "The same with an autocorrelation of 0.28": sharpe_ratios(0.3, 1),
    "The same, with `block=10`": sharpe_ratios(0.3, 10),
    "`ipca_test` of alpha": lambda key: ipca_p_value("alpha", 99, key) <= 0.05,
    "`ipca_test` of a characteristic": lambda key: ipca_p_value(4, 99, key) <= 0.05,
    "`spanning_test`, 100 assets": spanning(),
    "The same, with residuals correlated by 0.1": spanning(correlation=0.1),
    "The same, for the market factor": spanning(correlation=0.1, factor=0),
    "`j_test`, 10 assets": pricing_model(10),
    "The same, 42 assets": pricing_model(42),
    "The same, adjusted": pricing_model(42, field="p_value_adjusted"),
    "`j_test`, 20 assets and 6 lags": pricing_model(20, lags=6),
    "The same with lags, adjusted": pricing_model(20, field="p_value_adjusted", lags=6),
}
POWER = {
    "`spanning_test`, with 0.1% more variance from noise": spanning(0.001),
    "The same, with 0.3%": spanning(0.003),
    "`j_test`, 10 assets, with alphas of 0.1": pricing_model(10, 0.1),
    "The same, with alphas of 0.2": pricing_model(10, 0.2),
}


def main():
    for title, experiments in (
        ("95% intervals that cover", INTERVALS),
        ("5% tests that reject", TESTS),
        ("5% tests that reject a false null", POWER),
    ):
        rates = {x: jf.monte_carlo(run, 0, 1000, reduce="mean") for x, run in experiments.items()}
        rows = [[name, f"{100 * x.mean:.1f} ± {100 * x.se:.1f}"] for name, x in rates.items()]
        print_table(title, ["", "percent"], rows)
