import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.studies import nested

# With few assets hfa_x can have several fixed points, which the last test covers.
BLOCK, USED = 500, 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Heywood case")
@pytest.mark.parametrize(("panel", "special"), [("balanced", "mlfa"), ("unbalanced", "apc_em")])
def test_the_studys_fits_converge_to_the_public_estimators(panel, special):
    names = ("apc", "apc_x", "hfa", "hfa_x", special)

    @jax.jit
    def fit(returns):
        seen = nested.in_blocks(~jnp.isnan(returns.T), BLOCK).astype(float)
        values = nested.in_blocks(jnp.nan_to_num(returns.T), BLOCK)
        blocks = nested.with_sums(values, None if panel == "balanced" else seen)
        products, pairs = (nested.running_products(x)[USED - 1] for x in (values, seen))
        rule = nested.StoppingRule(r2=1 - 1e-14, most_steps=5000)
        return nested.fit_nested(names, 3, blocks, jnp.int32(USED), products, pairs, rule)

    with jax.enable_x64():
        returns = jf.simulate.large_n(jax.random.key(0), 3 * BLOCK, case=4, panel=panel).returns
        fits = np.asarray(fit(returns))
    for name, factors in zip(names, fits, strict=True):
        plain = {"safeguard": False} if name in ("hfa_x", special) else {}
        public = getattr(jf, name)(np.asarray(returns)[:, : USED * BLOCK], 3, **plain).factors
        correlations = np.diagonal(np.corrcoef(factors, public.T), 3)
        np.testing.assert_allclose(np.abs(correlations), 1, rtol=0, atol=1e-8, err_msg=name)


def test_the_studys_step_stays_at_the_public_hfa_x_of_a_narrow_panel():
    @jax.jit
    def step(returns, factors, variance):
        seen = nested.in_blocks(~jnp.isnan(returns.T), 200).astype(float)
        blocks = nested.with_sums(nested.in_blocks(jnp.nan_to_num(returns.T), 200), seen)
        cross = nested._reweighted(blocks, 1, factors.T, 1 / variance)
        cross = cross / nested.running_products(seen)[0]
        return nested.joreskog(cross, nested.principal(cross, 3)._replace(variance=variance))

    with jax.enable_x64():
        returns = jf.simulate.large_n(jax.random.key(0), 200, case=4, panel="unbalanced").returns
        public = jf.hfa_x(np.asarray(returns), 3)
        factors = np.asarray(step(returns, public.factors, public.period_variance).factors)
    np.testing.assert_allclose(
        np.linalg.qr(factors.T)[0] ** 2,
        public.factors**2 / np.sum(public.factors**2, axis=0),
        atol=1e-6,
    )
