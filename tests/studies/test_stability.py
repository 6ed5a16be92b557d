import jax
import numpy as np
import pytest

import jaxfactor as jf


@pytest.mark.slow
def test_calibration_and_stability_on_onatskis_own_process():
    draw = jax.jit(lambda key: jf.simulate.onatski(key, 100, 120, 2, rho=0.8, noise_ratio=0.3))
    x = np.asarray(draw(jax.random.key(0)).returns)
    noise = jf.studies.calibrate_noise(x, draws=1)
    assert 0.6 <= noise["rho"] <= 0.85
    assert noise["beta"] <= 0.05
    table = jf.studies.count_stability(x, max_ks=[8], halves=10, groups=np.arange(100) % 2)
    assert table.loc[table.groupby("check")["share"].idxmax(), "k"].tolist() == [2, 2, 2]
