from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from linearmodels.asset_pricing import LinearFactorModelGMM
from scipy import optimize

import jaxfactor as jf
from jaxfactor.kernels.pricing import overidentification
from tests.data import close, french

RETURNS, FACTORS = (100 * x.iloc[:, :size] for x, size in zip(french(), (6, 2), strict=True))


def by_every_moment(returns, factors):
    """Two weightings of all the moments, minimised over the betas, the premia and the means."""
    (periods, assets), k = returns.shape, factors.shape[1]
    design = np.c_[np.ones(periods), factors]

    def moments(x):
        betas, premia, means = x[: -2 * k].reshape(assets, k), x[-2 * k : -k], x[-k:]
        errors = returns - (factors - means + premia) @ betas.T
        return np.c_[(errors[:, :, None] * design[:, None]).reshape(periods, -1), factors - means]

    betas = np.linalg.lstsq(design, returns)[0][1:].T
    x = np.r_[betas.ravel(), np.linalg.lstsq(betas, returns.mean(axis=0))[0], factors.mean(axis=0)]
    for _ in range(2):
        root = np.linalg.cholesky(np.cov(moments(x).T, ddof=0))
        fit = optimize.least_squares(
            lambda x, root=root: np.linalg.solve(root, moments(x).mean(axis=0)),
            x,
            "cs",
            **dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15),
        )
        x = fit.x
    return 2 * periods * fit.cost, x[-2 * k : -k]


@pytest.mark.parametrize("lags", [0, 3])
def test_against_linearmodels(lags):
    options = {"cov_type": "kernel", "bandwidth": lags} if lags else {}
    wanted = LinearFactorModelGMM(RETURNS, FACTORS).fit(disp=0, **options)
    test = jf.j_test(RETURNS, FACTORS, **({"lags": lags} if lags else {}))
    # Its minimiser stops at a gradient of 1e-5.
    close([test.statistic, test.df], [wanted.j_statistic.stat, wanted.j_statistic.df], 1e-5)
    close(test.p_value, wanted.j_statistic.pval, 1e-4)
    close(test.premia, wanted.risk_premia, 1e-4)
    close(test.errors, wanted.alphas, 1e-4)


@pytest.mark.parametrize("noise", [0, 10])
def test_against_numpy_for_strong_and_noisy_factors(noise):
    factors = FACTORS.to_numpy() + np.random.default_rng(0).normal(3, [0, noise], FACTORS.shape)
    test = jf.j_test(RETURNS.to_numpy(), factors)
    statistic, premia = by_every_moment(RETURNS.to_numpy(), factors)
    close(test.statistic, statistic, 1e-6)
    close(test.premia, premia, 1e-6)


def test_the_factors_means_and_all_units_change_nothing():
    wanted = jf.j_test(RETURNS, FACTORS)
    test = jf.j_test(RETURNS / 1e4, FACTORS * [1e-3, -1e-4] + 0.02)
    close(test.statistic, wanted.statistic, 1e-8)
    close(test.premia / [1e-3, -1e-4], wanted.premia, 1e-8)
    close(
        jf.j_test(RETURNS.astype("float32"), FACTORS.astype("float32")).statistic,
        wanted.statistic,
        1e-4,
    )


def test_an_alpha_is_found():
    assert jf.j_test(RETURNS + np.array([1, 0, 0, 0, 0, 0]), FACTORS).p_value < 1e-6


def test_only_complete_periods_count():
    returns = RETURNS.copy()
    returns.iloc[[3, 50], 2] = np.nan
    with pytest.warns(jf.FactorWarning, match="left out 2 periods with a gap"):
        test = jf.j_test(returns, FACTORS)
    kept = returns.dropna()
    close(test.statistic, jf.j_test(kept, FACTORS.loc[kept.index]).statistic)
    assert test.periods == len(kept)


@pytest.mark.parametrize(
    ("returns", "status", "reason"),
    [
        (RETURNS.iloc[:, :2], "TOO_FEW_ASSETS", "more assets than factors"),
        (RETURNS.assign(Durbl=FACTORS["SMB"]), "SINGULAR", "no residual"),
        (RETURNS.iloc[:8], "TOO_MANY_ASSETS", "more complete periods"),
    ],
)
def test_an_undefined_test_gives_nan_and_the_reason(returns, status, reason):
    with pytest.warns(jf.FactorWarning, match=f"undefined.*{reason}"):
        test = jf.j_test(returns, FACTORS.loc[returns.index])
    assert test.status == jf.Status[status]
    assert np.isnan([test.statistic, test.p_value, *test.premia]).all()


@pytest.mark.slow
def test_a_search_that_does_not_settle_gives_no_number(monkeypatch):
    monkeypatch.setattr(overidentification, "_MOST_STEPS", 1)
    test = overidentification.j_test(
        jnp.asarray(RETURNS.to_numpy()), jnp.asarray(FACTORS.to_numpy()), 0
    )
    assert test.status == jf.Status.MAX_ITER
    assert np.isnan(test.p_value)


def test_a_repeated_factor_is_named():
    with pytest.raises(ValueError, match="Look at factor SMB"):
        jf.j_test(RETURNS, FACTORS.assign(SMB=FACTORS["MktRF"]))


@pytest.mark.slow
@pytest.mark.parametrize(("periods", "assets", "lags"), [(120, 10, 0), (240, 10, 12), (600, 25, 6)])
def test_the_adjusted_p_value_holds_its_level_where_the_plain_one_does_not(periods, assets, lags):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(1000, periods, 2))
    returns = (factors + 0.2) @ rng.normal(1, 0.7, (2, assets))
    returns += 2 * rng.normal(size=returns.shape)
    test = jax.jit(jax.vmap(partial(jf.j_test, lags=lags)))(returns, factors + 1)
    assert 0.03 < np.mean(test.p_value_adjusted < 0.05) < 0.08 < np.mean(test.p_value < 0.05)


def test_a_rejection_that_the_sample_is_too_short_for_is_warned_of():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(60, 1))
    returns = factors * rng.uniform(1, 2, 45) + rng.normal(size=(60, 45))
    with pytest.warns(jf.FactorWarning, match="60 periods are too few.*p_value_adjusted"):
        test = jf.j_test(returns, factors)
    assert test.p_value < 0.05 < test.p_value_adjusted
