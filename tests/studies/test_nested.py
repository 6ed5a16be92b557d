from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.simulate.draws import in_blocks
from jaxfactor.studies import nested, shared_apc_x
from jaxfactor.studies.blocks import principal, reweighted_products, running_products, with_sums
from tests.transcriptions import distance

# With few assets hfa_x can have several fixed points, which the last test covers.
BLOCK, USED = 500, 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Heywood case")
@pytest.mark.parametrize(("panel", "special"), [("balanced", "mlfa"), ("unbalanced", "apc_em")])
def test_the_studys_fits_converge_to_the_public_estimators(panel, special):
    names = ("apc", "apc_x", "hfa", "hfa_x", special)

    @jax.jit
    def fit(returns):
        seen = in_blocks(~jnp.isnan(returns.T), BLOCK).astype(float)
        values = in_blocks(jnp.nan_to_num(returns.T), BLOCK)
        blocks = with_sums(values, None if panel == "balanced" else seen)
        products, pairs = (running_products(x)[USED - 1] for x in (values, seen))
        rule = nested.StoppingRule(r2=1 - 1e-14, most_steps=5000)
        return nested.fit_nested(names, 3, blocks, jnp.int32(USED), products, pairs, rule)

    with jax.enable_x64():
        returns = jf.simulate.large_n(jax.random.key(0), 3 * BLOCK, case=4, panel=panel).returns
        fits = np.asarray(fit(returns))
    for name, factors in zip(names, fits, strict=True):
        plain = {"safeguard": False} if name in ("hfa_x", special) else {}
        plain |= {"pairwise": True} if "hfa" in name else {}
        public = getattr(jf, name)(np.asarray(returns)[:, : USED * BLOCK], 3, **plain).factors
        correlations = np.diagonal(np.corrcoef(factors, public.T), 3)
        np.testing.assert_allclose(np.abs(correlations), 1, rtol=0, atol=1e-8, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("case", [2, 4])
def test_apc_x_from_the_shared_gram_matrix_is_the_public_one(case):
    @partial(jax.jit, static_argnums=2)
    def fit(returns, count, has_own_gram):
        blocks = with_sums(in_blocks(returns.T, BLOCK), None)
        products = running_products(blocks.values)
        shared = shared_apc_x.reweighted_once(blocks, products[-1], 3)
        sizes = count, products[count - 1], jnp.full((1, 1), BLOCK * count, float)
        with patch.object(
            shared_apc_x, "reweighted_products", reweighted_products if has_own_gram else spoiled
        ):
            return nested.fit_nested(("apc_x",), 3, blocks, *sizes, shared=shared)[0]

    def spoiled(blocks, *_):
        return jnp.full((60, 60), jnp.nan)

    with jax.enable_x64():
        returns = jf.simulate.large_n(jax.random.key(0), 8 * BLOCK, case=case).returns
        # One block is too few to share, and six must do without a Gram matrix of their own.
        for count, has_own_gram in ((1, True), (6, False), (8, False)):
            factors = fit(returns, count, has_own_gram)
            public = jf.apc_x(np.asarray(returns)[:, : count * BLOCK], 3).factors
            assert distance(np.asarray(factors).T, public) < 1e-5


def test_the_studys_step_stays_at_the_public_hfa_x_of_a_narrow_panel():
    @jax.jit
    def step(returns, factors, variance):
        seen = in_blocks(~jnp.isnan(returns.T), 200).astype(float)
        blocks = with_sums(in_blocks(jnp.nan_to_num(returns.T), 200), seen)
        cross = reweighted_products(blocks, 1, factors.T, 1 / variance)
        cross = cross / running_products(seen)[0]
        start = principal(cross, 3)._replace(variance=variance)
        return nested.by_joreskog(cross, start, lambda step, fit: (last := step(fit), last.factors))

    with jax.enable_x64():
        returns = jf.simulate.large_n(jax.random.key(0), 200, case=4, panel="unbalanced").returns
        public = jf.hfa_x(np.asarray(returns), 3, pairwise=True)
        factors = np.asarray(step(returns, public.factors, public.period_variance))
    np.testing.assert_allclose(
        np.linalg.qr(factors.T)[0] ** 2,
        public.factors**2 / np.sum(public.factors**2, axis=0),
        atol=1e-6,
    )
