"""Counts, estimators, tests and intervals against a simulated truth, under ordinary conditions."""

import warnings
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxfactor as jf
from bench.timing import print_table
from jaxfactor.api.latent import ESTIMATORS
from jaxfactor.kernels.selection.limits import METHODS

PREMIA, DEVIATIONS = [0.5, 0.3, 0.0], [4.5, 3.0, 2.5]
CRITICAL = 1.96


class Condition(NamedTuple):
    """The shares of assets that list late and of cells lost at random, and what else differs.

    A negative share leaves early. Weights are a half-life's, unless they offset the noise.
    """

    late: float = 0
    lost: float = 0
    has_weights: bool = False
    has_tails: bool = False
    precision: str = "float64"
    offsets_noise: bool = False
    ends_in_storm: bool = False


CONDITIONS = {
    "complete": Condition(),
    "late listings": Condition(late=0.3),
    "delistings": Condition(late=-0.3),
    "random gaps": Condition(lost=0.3),
    "weights": Condition(has_weights=True),
    "weights, storm": Condition(has_weights=True, ends_in_storm=True),
    "inverse variances": Condition(has_weights=True, offsets_noise=True),
    "heavy tails": Condition(has_tails=True),
    "float32": Condition(precision="float32"),
}


class Sample(NamedTuple):
    """Returns with no alpha, the factors and betas behind them, and any weights on the periods."""

    returns: jax.Array
    factors: jax.Array
    betas: jax.Array
    options: dict


def draw(key, condition, periods, assets, shortest=0.1, spread=0.0, world=None):
    """A late listing has from the `shortest` share of the periods to all of them.

    The noise's log deviation has this `spread` over the assets, and over the periods. A `world`
    is a key that fixes the betas and the gaps, so that only the periods are drawn afresh.
    """
    # As arrays, these share one program between the conditions.
    numbers = condition.late, condition.lost, condition.has_tails, *condition[-2:]
    late, lost, has_tails, offsets, storm = jnp.asarray(np.array(numbers, "float32"))
    keys = iter(jax.random.split(key, 9))
    fixed = None if world is None else iter(jax.random.split(world, 4))

    def following(is_fixed):
        fresh = next(keys)
        return next(fixed) if is_fixed and world is not None else fresh

    def normal(*shape, is_fixed=False):
        return jax.random.normal(following(is_fixed), shape, "float32").astype(float)

    def uniform(*shape):
        return jax.random.uniform(following(True), shape, "float32")

    factors = jnp.array([PREMIA]) + jnp.array([DEVIATIONS]) * normal(periods, 3)
    betas = np.array([[1.0, 0, 0]]) + np.array([[0.4, 1, 1]]) * normal(assets, 3, is_fixed=True)
    noise = normal(periods, assets)
    student = noise * jnp.sqrt(3 / jnp.sum(normal(5, periods, assets) ** 2, axis=0))
    scale = 5 * jnp.exp(spread * (normal(periods, 1) + normal(1, assets)))
    scale *= jnp.where((storm > 0) & (np.arange(periods)[:, None] >= 0.9 * periods), 2, 1)
    waves = np.exp(0.8 * np.sin(np.arange(periods) / 7))
    scale *= jnp.where(offsets > 0, jnp.asarray(waves[:, None], scale.dtype), 1)
    returns = factors @ betas.T + scale * jnp.where(has_tails > 0, student, noise)
    first = jnp.where(uniform(1, assets) < jnp.abs(late), (1 - shortest) * uniform(1, assets), 0)
    dates = np.arange(periods, dtype="float32")[:, None] / periods
    is_gap = (jnp.where(late < 0, dates[::-1], dates) < first) | (uniform(periods, assets) < lost)
    weights = jnp.asarray(0.5 ** (np.arange(periods)[::-1] / (periods / 5)), returns.dtype)
    weights = jnp.where(offsets > 0, jnp.asarray(waves**-2, returns.dtype), weights)
    options = {"period_weights": weights} if condition.has_weights else {}
    return Sample(jnp.where(is_gap, jnp.nan, returns), factors, betas, options)


def counts(key, condition, methods=METHODS[:-1]):
    found = jf.compare_counts(draw(key, condition, 120, 80).returns, methods=methods)
    return {name: found.k[i] == 3 for i, name in enumerate(methods)}


def likelihood_ratio(key, condition):
    x = draw(key, condition, 360, 20, shortest=0.5).returns
    return {"lr": jf.count_factors(x, method="lr", max_k=5).k == 3}


def whitened_counts(key, condition):
    x = draw(key, condition, 120, 200, spread=0.25).returns
    return {
        f"ed, after {name}": jf.count_factors(x, whiten=name).k == 3 for name in ("hfa", "hfa_x")
    }


def estimators(key, condition, names=tuple(ESTIMATORS)):
    x, factors, _, options = draw(key, condition, 120, 200, spread=0.25)
    fits = {name: ESTIMATORS[name](x, 3, **options) for name in names}
    return {name: jf.spanning_r2(factors, fit.factors).least for name, fit in fits.items()}


def _rejected(ratios):
    return jnp.mean((jnp.abs(ratios) > CRITICAL).astype(float))


def _missed(ratios):
    """`_rejected`, but a NaN spoils the share."""
    return _rejected(ratios) + 0 * jnp.sum(ratios)


def _is_rejected(p_values):
    """The share of tests that reject at 5%. A NaN spoils it."""
    return jnp.mean((p_values < 0.05).astype(float) + 0 * p_values)


def regressions(key, condition):
    x, factors, betas, options = draw(key, condition, 600, 10, shortest=0.3)
    model, alphas = jf.time_series_model(x, factors, **options), jf.alphas(x, factors, **options)
    return {
        "time_series_model, alphas": _rejected(model.alpha_t),
        "time_series_model, betas": _rejected((model.loadings - betas) / model.loadings_se),
        "alphas, OLS": _rejected(alphas.t_ols),
        "alphas, White": _rejected(alphas.t_white),
        "alphas, Newey-West": _rejected(alphas.t_newey_west),
        "factor_statistics": _rejected(jf.factor_statistics(factors, **options).t_statistic[2]),
    }


def joint_tests(key, condition):
    x, factors, _, options = draw(key, condition, 1200, 5, shortest=0.5)
    tests = {"grs_test": jf.grs_test, "gmm_test": jf.gmm_test}
    return {name: test(x, factors, **options).p_value < 0.05 for name, test in tests.items()}


def premia(key, condition):
    x, factors, _, _ = draw(key, condition, 360, 50, shortest=0.3)
    two, three = jf.fama_macbeth(x, factors, intercept=False), jf.three_pass(x, factors, 3)
    return {
        "fama_macbeth, Shanken": _rejected((two.premia - jnp.array(PREMIA)) / two.se_shanken),
        "fama_macbeth, robust": _rejected((two.premia - jnp.array(PREMIA)) / two.se_robust),
        "three_pass": _rejected((three.premia - jnp.array(PREMIA)) / three.premia_se),
    }


def intervals(key, condition):
    first, second = jax.random.split(key)
    x, factors, betas, options = draw(first, condition, 360, 4, shortest=0.5)
    found = jf.bootstrap(
        jf.time_series_model, x, second, 199, by_period={"factors": factors}, **options
    )
    is_missed = (betas < found.lower.loadings) | (betas > found.upper.loadings)
    return {"bootstrap of betas": jnp.mean(is_missed.astype(float))}


def cross_sections(key, condition):
    x, factors, betas, _ = draw(key, condition, 120, 200)
    model = jf.cross_section_model(x, betas)
    errors = model.factors / model.factors_t
    return {"cross_section_model": _rejected((model.factors - factors) / errors)}


def distances(key, condition):
    """Each asset gets an alpha, so that the true distance is not zero."""
    x, factors, betas, _ = draw(key, condition, 4800, 5, shortest=0.5)
    alpha, noise = np.array([1.0, -1, 1, -1, 1]), 25 * np.eye(5)
    mean = alpha + betas @ jnp.array(PREMIA)
    root = jnp.linalg.cholesky(betas @ np.diag(DEVIATIONS) ** 2 @ betas.T + noise)
    whitened, exposures = jnp.linalg.solve(root, mean), jnp.linalg.solve(root, betas)
    truth = jnp.sum((whitened - exposures @ jnp.linalg.lstsq(exposures, whitened)[0]) ** 2)
    found = jf.hj_distance(x + alpha[None, :], factors)
    ratio = (found.squared_distance_adjusted - truth) / found.squared_distance_se
    return {"hj_distance": _rejected(ratio)}


def pricing_models(key, condition):
    """The factors are no returns: they are shifted, and the first is measured with noise."""
    first, second = jax.random.split(key)
    x, factors, _, _ = draw(first, condition, 2400, 6, shortest=0.5)
    noise = jax.random.normal(second, (2400, 1), "float32").astype(float)
    p_value = jf.j_test(x, factors + 1 + noise * np.array([[2.0, 0, 0]])).p_value
    return {"j_test": _is_rejected(p_value)}


def latent_inference(key, condition, name):
    """The true factors and betas are turned to the model's. The common part needs no turning."""
    x, factors, betas, options = draw(key, condition, 360, 200, shortest=0.3, spread=0.25)
    model = ESTIMATORS[name](x, 3, **options)
    errors = jf.standard_errors(model, x, **options)
    turn = jnp.linalg.lstsq(factors, model.factors)[0]
    dual = jnp.linalg.lstsq(betas, model.loadings)[0]
    missed = {
        "common": (model.factors @ model.loadings.T - factors @ betas.T) / errors.common,
        "factors": (model.factors - factors @ turn) / errors.factors,
        "loadings": (model.loadings - betas @ dual) / errors.loadings,
    }
    found = {f"{part} of {name}": _missed(ratios) for part, ratios in missed.items()}
    p_values = jf.spanning_test(factors, model, x, **options).p_value
    return found | {f"spanning_test of {name}": _is_rejected(p_values)}


def instrumented(key, condition):
    """The last characteristic is noise."""
    first, second, third = jax.random.split(key, 3)
    x, factors, betas, _ = draw(first, condition, 120, 100)
    traits = jax.random.normal(second, (120, 100, 3), "float32").astype(float)
    x = x - factors @ betas.T + (factors[:, :1] + 2) * (traits[:, :, 0] + traits[:, :, 1] / 2)
    found = jf.ipca_test(x, traits, 1, third, 99, of=["alpha", 2])
    return {
        "ipca_test, alpha": found.p_value[0] <= 0.05,
        "ipca_test, trait": found.p_value[1] <= 0.05,
    }


def _latent_errors(key, condition, name):
    first, second = jax.random.split(key)
    x, _, _, options = draw(first, condition, 360, 60, shortest=0.5, world=jax.random.key(1))

    def common(returns, period_weights=None):
        model = ESTIMATORS[name](returns, 3, period_weights=period_weights)
        return jnp.sum(model.loadings[::2] @ model.factor_covariance * model.loadings[1::2], axis=1)

    found = jf.bootstrap(common, x, second, 60, **options)
    return found.estimate, found.se


def latent_intervals(condition, replications, names=tuple(ESTIMATORS)):
    """How often 1.96 of the bootstrap's errors miss the mean over fresh samples."""
    missed, chosen = {}, CONDITIONS[condition]
    for name in names:
        experiment = partial(_latent_errors, condition=chosen, name=name)
        found, errors = jf.monte_carlo(experiment, 0, replications, precision=chosen.precision)
        ratios = (found - found.mean(axis=0)) / errors * (1 - 1 / replications) ** -0.5
        missed[f"bootstrap of {name}"] = float(np.mean(~(np.abs(ratios) < CRITICAL)))
    return missed


def means(experiment, condition, replications):
    """Each output's mean. One that is NaN spoils it, and is not left out."""
    found = jf.monte_carlo(
        partial(experiment, condition=CONDITIONS[condition]),
        0,
        replications,
        precision=CONDITIONS[condition].precision,
    )
    return {name: float(np.mean(x)) for name, x in found.items()}


def rows(measure, replications, form, without=()):
    """A line for each output, with a blank under each condition that it does not accept."""
    found = {x: measure(x, replications) for x in CONDITIONS if x not in without}
    return [
        [f"`{name}`", *(format(found[x][name], form) if x in found else "" for x in CONDITIONS)]
        for name in found["complete"]
    ]


def main():
    warnings.simplefilter("ignore", jf.FactorWarning)
    weighted = [name for name, condition in CONDITIONS.items() if condition.has_weights]

    def table(experiment, *rest):
        return rows(partial(means, experiment), *rest)

    print_table(
        "Counts that are right",
        ["criterion", *CONDITIONS],
        table(counts, 100, ".0%", weighted)
        + table(likelihood_ratio, 100, ".0%", [*weighted, "random gaps"])
        + table(whitened_counts, 40, ".0%", weighted),
    )
    print_table(
        "R² of the weakest factor", ["estimator", *CONDITIONS], table(estimators, 50, ".3f")
    )
    print_table(
        "True values rejected at 5%",
        ["test", *CONDITIONS],
        table(regressions, 2000, ".1%")
        + table(joint_tests, 2000, ".1%")
        + table(premia, 500, ".1%", weighted)
        + table(cross_sections, 20, ".1%", weighted)
        + table(distances, 2000, ".1%", weighted)
        + table(pricing_models, 2000, ".1%", weighted)
        + table(instrumented, 1000, ".1%", weighted)
        + table(intervals, 200, ".1%")
        + rows(latent_intervals, 30, ".1%"),
    )
    latent = [table(partial(latent_inference, name=name), 400, ".1%") for name in ESTIMATORS]
    print_table(
        "Errors of latent models",
        ["interval or test", *CONDITIONS],
        [row for part in zip(*latent, strict=True) for row in part],
    )
