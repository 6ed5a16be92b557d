"""The docstrings, signatures and result classes say what really runs."""

import ast
import dataclasses
import inspect
import pickle
import re
import textwrap

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.api import result
from jaxfactor.frames.public import KERNELS
from jaxfactor.model.axes import field_axes

FUNCTIONS = {
    f"{module.__name__}.{name}": value
    for module in (jf, jf.simulate, jf.studies, jf.plots)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
}
EXPORTS = [getattr(jf, name) for name in jf.__all__]
RESULTS = [x for x in EXPORTS if isinstance(x, type) and x.__module__.startswith("jaxfactor.api")]
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 15))).add_prefix("asset")


PUBLIC_KERNELS = [x for x in KERNELS if x.__module__.startswith("jaxfactor.api")]
NO_KERNELS = {
    "public",
    "latent",
    "as_public",
    "int",
    "Estimator",
    "Rule",
    "Whole",
    "THREE_PASS._replace",
}


def entries(documented, section):
    body = re.search(rf"^{section}:\n((?: .*\n?)+)", inspect.getdoc(documented), re.M)
    found = re.findall(r"^    \**(\w+): (.*(?:\n {8}.*)*)", body[1] if body else "", re.M)
    return dict(found)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_result_and_use(name):
    function = FUNCTIONS[name]
    described = entries(function, "Args")
    assert set(described) == set(inspect.signature(function).parameters)
    assert not [text for text in described.values() if text.startswith("As in")]
    sections = set(inspect.getdoc(function).splitlines())
    assert "Example:" in sections
    gives_nothing = inspect.signature(function).return_annotation in (None, "None")
    assert ("Returns:" in sections) != gives_nothing


@pytest.mark.parametrize("function", PUBLIC_KERNELS, ids=lambda x: x.__qualname__)
def test_a_body_hands_each_argument_to_the_parameter_of_its_name(function):
    body = KERNELS[function].body
    assert list(KERNELS[function].parameters) == list(inspect.signature(function).parameters)
    passed = set()
    for call in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(body))).body[0]):
        if isinstance(call, ast.Call) and ast.unparse(call.func) not in NO_KERNELS:
            kernel = eval(ast.unparse(call.func), body.__globals__)
            given = [re.sub(r"int\((\w+)\)", r"\1", ast.unparse(x)) for x in call.args]
            for argument, parameter in zip(
                given, inspect.signature(kernel).parameters, strict=False
            ):
                assert argument in (parameter, "self"), f"{argument} goes to {parameter}"
            passed |= set(given)
    assert passed >= set(KERNELS[function].parameters)


@pytest.mark.parametrize("kind", RESULTS, ids=lambda x: x.__name__)
def test_a_result_types_and_documents_every_field(kind):
    typed = {field.name: field.type.__name__ for field in dataclasses.fields(kind)}
    assert not inspect.get_annotations(kind), "Only the kernel's class declares fields."
    assert set(typed) == set(entries(kind, "Attributes"))
    for name, axes in field_axes(kind).items():
        if axes is not None:
            rank = sum(not axis.startswith("*") for axis in axes)
            assert typed[name].startswith(("Scalar", "Vector", "Matrix")[min(rank, 2)]), name


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray, lambda x: jnp.asarray(x.values)])
def test_a_models_frame_has_a_row_for_each_asset(convert):
    model = jf.pca(convert(RETURNS), 2)
    frame = model.to_frame()
    np.testing.assert_array_equal(frame.iloc[:, :2], model.loadings)
    np.testing.assert_array_equal(frame["alpha"], model.alpha)
    assert "pca" in model.summary()


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray])
def test_a_rolling_frame_has_a_row_for_each_window_and_asset(convert):
    fits = jf.rolling(jf.pca, convert(RETURNS), 60, k=2, step=30)
    frame = fits.to_frame()
    assert frame.index.levshape == (3, 15)
    np.testing.assert_array_equal(frame["alpha"], np.ravel(fits.alpha))
    np.testing.assert_array_equal(frame.iloc[:, :2], np.asarray(fits.loadings).reshape(-1, 2))


def test_a_pickle_round_trips_and_a_later_format_is_refused(monkeypatch):
    model = jf.pca(RETURNS, 2)
    assert model.__reduce__()[1][0] == 2
    restored = pickle.loads(pickle.dumps(model))
    assert type(restored) is jf.FactorModel
    pd.testing.assert_frame_equal(restored.loadings, model.loadings)
    with monkeypatch.context() as later:
        later.setattr(result, "PICKLE_FORMAT", 3)
        stored = pickle.dumps(model)
    with pytest.raises(ValueError, match="later jaxfactor"):
        pickle.loads(stored)


ASSETS, FACTORS, EQUAL = RETURNS.iloc[:, 2:], RETURNS.iloc[:, :2], np.ones(15)
MAKERS = {
    "Alphas": lambda: jf.alphas(ASSETS, FACTORS),
    "AlphaTest": lambda: jf.gmm_test(ASSETS, FACTORS),
    "Attribution": lambda: jf.return_attribution(jf.pca(RETURNS, 2), EQUAL, RETURNS),
    "Backtest": lambda: jf.backtest(jf.pca, RETURNS, 110, k=2),
    "Bias": lambda: jf.bias_statistic(RETURNS["asset0"], RETURNS["asset1"].abs()),
    "ChangingBetas": lambda: jf.rolling_betas(ASSETS, FACTORS, 60),
    "CrossValidation": lambda: jf.cross_validate(jf.pca, RETURNS, k=2),
    "DiscountFactor": lambda: jf.discount_factor(FACTORS),
    "FactorCount": lambda: jf.count_factors(RETURNS),
    "FactorCounts": lambda: jf.compare_counts(RETURNS, methods=["ed", "ic2"]),
    "FactorCovariance": lambda: jf.covariance(jf.pca(RETURNS, 2)),
    "FactorModel": lambda: jf.pca(RETURNS, 2),
    "FactorStatistics": lambda: jf.factor_statistics(FACTORS),
    "Garch": lambda: jf.garch(RETURNS),
    "HJDistance": lambda: jf.hj_distance(ASSETS, FACTORS),
    "PortfolioBacktest": lambda: jf.backtest(jf.pca, RETURNS, 110, k=2, rule="minimum_variance"),
    "ThreePass": lambda: jf.three_pass(ASSETS, FACTORS, 2),
    "PortfolioRisk": lambda: jf.portfolio_risk(jf.pca(RETURNS, 2), EQUAL),
    "PricingFit": lambda: jf.pricing_fit(ASSETS, FACTORS),
    "RiskForecast": lambda: jf.forecast_risk(ASSETS, FACTORS, 60),
    "RiskPremia": lambda: jf.fama_macbeth(ASSETS, FACTORS),
    "SortedFactor": lambda: jf.sorted_factor(RETURNS, RETURNS.cumsum()),
    "Spanning": lambda: jf.spanning_r2(FACTORS, ASSETS),
    "Stress": lambda: jf.stress_test(jf.pca(RETURNS, 2), {"F1": -3}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULTS, ids=lambda x: x.__name__)
def test_every_result_prints_and_tabulates(kind):
    made = MAKERS[kind.__name__]()
    assert type(made) is kind
    assert made.summary().strip()
    assert made.to_frame().notna().any(axis=None)
