"""Every public kernel and its gradient compile for a GPU, within the memory that they are given."""

import inspect
from functools import partial

import jax
import jax.numpy as jnp
import pytest

import jaxfactor as jf
from jaxfactor.experiments import chunks
from jaxfactor.kernels.runtime.tracing import traced_anew
from jaxfactor.studies.large_n import ESTIMATORS, PAPER_ASSETS, Grid
from jaxfactor.wrappers.calls.public import KERNELS
from tests.gpu.compiler import compiled

MEMORY = 2**31
SIZES = {"T": 60, "new": 4, "N": 40, "K": 2, "J": 2, "L": 3, "Z": 4}
OPTIONS = {"k": 2, "window": 24, "half_life": 6.0, "period": 30, "to": "variance"}
EXPORTS = [getattr(jf, name) for name in jf.__all__]  # This loads every public function.
PUBLIC_KERNELS = [x for x in KERNELS if x.__module__.startswith("jaxfactor.api")]
COUNTS = (jf.count_factors, jf.compare_counts)  # Whole numbers have no gradient.


@pytest.fixture(autouse=True)
def _accelerator():
    with jax.enable_x64(), jf.execution("accelerator", MEMORY):
        yield


def array(*shape):
    return jax.ShapeDtypeStruct(shape, jnp.float64)


def stand_in(function, declared):
    """A required argument, or its shapes."""
    if declared.axes is not None:
        return array(*(SIZES[axis.lstrip("*")] for axis in declared.axes))
    if function in (jf.standard_errors, jf.spanning_test):
        return jax.eval_shape(partial(jf.pca, k=2), array(60, 40))
    is_method = declared.name == "self"
    kind = function.__qualname__.split(".")[0] if is_method else declared.result_types[0].__name__
    makers = {
        "FactorModel": jf.time_series_model,
        "FactorCovariance": lambda *data: jf.covariance(jf.time_series_model(*data)),
        "RiskForecast": partial(jf.forecast_risk, window=24),
    }
    return jax.eval_shape(makers[kind], array(60, 40), array(60, 2))


def with_gradient(function):
    """Its result, and the gradient of all its numbers in all its arguments."""

    def total(arguments):
        result = function(*arguments)
        numbers = [x for x in jax.tree.leaves(result) if jnp.issubdtype(x.dtype, jnp.floating)]
        return sum(jnp.nansum(x**2) for x in numbers), result

    def both(*arguments):
        gradient, result = jax.grad(total, has_aux=True, allow_int=True)(arguments)
        return result, [x for x in jax.tree.leaves(gradient) if x.dtype != jax.dtypes.float0]

    return both


def limits(returns):
    return {"lower": 0, "exposures": returns[:3].T, "exposure_upper": 0.5}


def scratch(function, *arguments):
    program = compiled(function, *arguments)
    assert "callback" not in program.as_text().partition("\nFileNames")[0]
    return program.memory_analysis().temp_size_in_bytes


@pytest.mark.parametrize("function", PUBLIC_KERNELS, ids=lambda function: function.__qualname__)
def test_kernels(function):
    needed = [
        x for x in KERNELS[function].parameters.values() if x.default is inspect.Parameter.empty
    ]
    options = {x.name: OPTIONS[x.name] for x in needed if x.name in OPTIONS}
    data = [stand_in(function, x) for x in needed if x.name not in OPTIONS]
    if function is jf.factor_model:  # It needs one of two optional tables.
        options["weights"] = jnp.eye(SIZES["N"], SIZES["K"])
    call = partial(function, **options)
    assert scratch(call if function in COUNTS else with_gradient(call), *data) <= MEMORY


@pytest.mark.parametrize(
    "function",
    [
        partial(jf.rolling, jf.rp_pca, window=24, k=2, align="procrustes", balanced=True),
        partial(jf.cross_validate, jf.rp_pca, k=2, balanced=True),
        partial(jf.backtest, jf.pca, window=24, k=2, balanced=True, rule="tangency", lower=0),
        partial(jf.holdout_volatility, lambda x: jf.minimum_variance_weights(jf.risk_model(x), 0)),
        lambda x: jf.backtest(
            jf.risk_model, x, 24, rule="optimal", means=x, cost=0.1, drift=True, **limits(x)
        ),
        lambda x: jf.optimal_weights(jf.risk_model(x), x[0], cost=0.1, previous=x[1], **limits(x)),
        lambda x: jf.optimal_weights(jf.pca(x, 2), x[0], max_leverage=2, max_volatility=1),
        lambda x: jf.portfolio_risk(jf.risk_model(x), x[0], history=x),
    ],
    ids=[
        *("rolling", "cross_validate", "backtest of a rule", "holdout_volatility"),
        *("optimal backtest", "limits and costs", "caps", "simulated tails"),
    ],
)
def test_windows(function):
    assert scratch(with_gradient(function), array(60, 40)) <= MEMORY


@pytest.mark.parametrize(
    "function",
    [
        lambda x, z: jf.bootstrap(jf.hfa, x, 0, 100, k=2, block=6).se,
        lambda x, z: jf.ipca_test(x, z, 2, 0, 100),
        lambda x, z: jf.backtest(jf.ipca, x, 24, k=2, alpha=True, by_period={"characteristics": z}),
        lambda x, z: jf.hfa(x, 2, iterations=5),
        lambda x, z: jf.studies.weak_factor_correlation(x),
    ],
    ids=["bootstrap", "ipca_test", "backtest of ipca", "five iterations", "weak factor"],
)
def test_resampling_and_theory(function):
    assert scratch(with_gradient(function), array(60, 40), array(60, 40, 4)) <= MEMORY


def test_simulators():
    def draw(key, returns):
        return [
            jf.simulate.large_n(key, 100, case=4, rho=0.5, tails="t", panel="unbalanced"),
            jf.simulate.jones_bootstrap(key, jf.apc(returns, 2, balanced=True)),
            jf.simulate.weak_factors(key, 20, 30),
            jf.simulate.onatski(key, 20, 30, 2, rho=0.3, beta=0.1),
            jf.simulate.kapetanios(key, 20, 30, 1),
        ]

    assert scratch(with_gradient(draw), jax.random.key(0), array(60, 40)) <= MEMORY


def within_memory(function, *arguments):
    used = scratch(function, *arguments)
    print(f"{used / 2**30:.2f} GiB of scratch")
    assert MEMORY / 16 <= used <= MEMORY  # Far less would mean that few run side by side.


@pytest.mark.parametrize(
    ("name", "balanced"), [("hfa", True), ("hfa_x", False), ("mlfa", False), ("apc_em", False)]
)
def test_memory_of_rolling_fits(name, balanced):
    roll = partial(jf.rolling, getattr(jf, name), window=60, k=3, balanced=balanced)
    within_memory(roll, array(600, 5000))


@pytest.mark.parametrize(
    ("name", "shape", "window"), [("rp_pca", (2000, 370), 240), ("hfa", (600, 2000), 60)]
)
def test_memory_of_a_backtests_gradient(name, shape, window):
    def sharpe(returns):
        return jf.backtest(getattr(jf, name), returns, window, k=5).sharpe

    within_memory(jax.grad(sharpe), array(*shape))


@pytest.mark.parametrize("panel", ESTIMATORS)
def test_memory_of_a_monte_carlo_chunk(panel):
    cells = (1, 2, 3, 4), (0, 0.25, 0.5), ("normal", "t")
    key = jax.random.key(0)
    program = traced_anew(Grid(PAPER_ASSETS, 60, *cells, panel, ESTIMATORS[panel]), key)
    plan = chunks.make_plan(program, 5000, MEMORY, None)

    def chunk(key, firsts, batches):
        return chunks._compute(program, plan, key, firsts, batches)

    within_memory(chunk, key, jnp.zeros(1, "uint32"), jnp.uint32(1))


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_the_products_of_the_cpus_plan_compile_too(dtype):
    with jf.execution("cpu"):
        compiled(with_gradient(partial(jf.hfa, k=2)), jax.ShapeDtypeStruct((60, 300), dtype))
