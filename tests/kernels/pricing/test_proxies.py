import pytest

import jaxfactor as jf
from tests.data import close, deciles


@pytest.mark.slow
def test_proxies_and_robust_factors_are_near_tables_7_and_8():
    model = jf.rp_pca(deciles(), 5)
    proxies = jf.proxy_factors(model, deciles()).factors
    close(jf.generalized_correlations(model.factors, proxies), [1, 0.99, 0.97, 0.91, 0.81], 0.02)
    close(jf.discount_factor(jf.rp_pca(deciles(), 20), "smv", select=5).sharpe, 0.66, 0.03)
