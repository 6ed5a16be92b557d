"""The docstrings, signatures and result classes say what really runs."""

import ast
import dataclasses
import inspect
import re
import textwrap

import pytest

import jaxfactor as jf
from jaxfactor.kernels.model.axes import field_axes
from jaxfactor.wrappers.calls.public import KERNELS
from tests.support.reference import RESULTS

FUNCTIONS = {
    f"{module.__name__}.{name}": value
    for module in (jf, jf.simulate, jf.studies, jf.plots)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
}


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
