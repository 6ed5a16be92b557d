"""The `demo` command, which compares the estimators on a simulated panel."""

import sys
import time

from jaxfactor.cli.console import emit
from jaxfactor.cli.output import show
from jaxfactor.kernels.runtime.cache import keep_programs_if_possible


def demo(*, assets: int = 2000, seed: int = 0) -> None:
    """Compare the estimators on a simulated panel whose true factors are known.

    Args:
        assets: The number of assets.
        seed: The random seed.
    """
    import jax
    import numpy as np
    import pandas as pd

    from jaxfactor import simulate, spanning_r2
    from jaxfactor.api.latent import ESTIMATORS

    keep_programs_if_possible()
    truth = jax.jit(lambda key: simulate.large_n(key, assets, case=4))(jax.random.key(seed))
    returns, factors = np.asarray(truth.returns, float), np.asarray(truth.factors, float)
    emit(
        f"Fitting 3 factors to 60 months of {assets:,} assets, whose noise varies both ways.\n\n",
        sys.stdout,
    )
    rows = {}
    for name, estimator in ESTIMATORS.items():
        estimator(returns, 3)  # The first call compiles.
        start = time.perf_counter()
        model = estimator(returns, 3)
        milliseconds = 1e3 * (time.perf_counter() - start)
        fit = spanning_r2(factors, model.factors)
        rows[name] = (fit.mean, fit.least, model.iterations, milliseconds)
    table = pd.DataFrame.from_dict(rows, "index", columns=["mean", "least", "iterations", "ms"])
    show("R² of the true factors on each estimator's", table)
