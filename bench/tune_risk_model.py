"""Choose `risk_model`'s constants by gradient through its backtest.

Run it as `python -m bench.tune_risk_model`.
The daily and the monthly panel are used. The weekly one is left for reporting.
"""

import jax
import jax.numpy as jnp

import jaxfactor as jf
from bench.stocks import panels
from jaxfactor.estimators.risk_model import Constants, most_factors_for, with_constants
from jaxfactor.model.screening import screen

START = Constants(0.5, 1.0, 0.5, 0.5, 0.15)._asdict()
BOUNDS = dict(zip(START, [(0, 1), (0.1, 10), (0.1, 10), (0, 0.9), (0.05, 1)], strict=True))


def model(returns, **constants):
    panel = screen(returns, 1, None, None, True)
    return with_constants(panel, most_factors_for(*returns.shape), Constants(**constants))


def objective(training, constants):
    """The mean log volatility of the minimum-variance portfolio."""
    results = [
        jf.backtest(model, x, window, rule="minimum_variance", hold=hold, **constants)
        for x, window, hold in training
    ]
    return sum(jnp.log(result.volatility) for result in results) / len(results)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    chosen = [panels()[name] for name in ("daily", "monthly")]
    training = [(jnp.asarray(x.returns.dropna(axis=1)), x.window, x.hold) for x in chosen]
    tuned = jf.tune(
        lambda constants: objective(training, constants), START, bounds=BOUNDS, steps=12
    )
    print(tuned.summary(), tuned.history["value"], sep="\n")
