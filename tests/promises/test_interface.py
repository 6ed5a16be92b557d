"""A program written against a release finds every name, parameter and flag that it used."""

import dataclasses
from importlib import import_module

import pytest

import jaxfactor as jf
from tests.promises import interface
from tests.promises.digest import each_recorded, field_names


@each_recorded("interface")
def test_public_names_and_parameters(release, name, record):
    module, _, attribute = name.rpartition(".")
    assert attribute in import_module(module).__all__
    value = interface.public_object(name)
    if "parameters" in record:
        interface.assert_takes(interface.parameters(value), record["parameters"])
    if name == "jaxfactor.RiskPremia":  # Its fields are given by name, as the changelog says.
        assert set(record["fields"]) <= set(field_names(value))
    elif "fields" in record:
        assert field_names(value)[: len(record["fields"])] == record["fields"]
        if issubclass(value, tuple):  # Programs unpack these.
            assert field_names(value) == record["fields"]
        elif record["fields"]:  # Programs construct these.
            for added in dataclasses.fields(value)[len(record["fields"]) :]:
                assert added.default is not added.default_factory, f"{added.name} needs a default"


@each_recorded("status")
def test_status_codes(release, name, record):
    assert jf.Status[name] == record


@each_recorded("flags")
def test_commands_and_flags(release, name, record):
    found = interface.help_entries(name)
    assert set(record) <= set(found)
    assert [flag for flag, required in found.items() if required and not record.get(flag)] == []


@pytest.mark.parametrize(
    "changed",
    [
        lambda data, k=1, *, tol=0: None,
        lambda k, returns=1, *, tol=0: None,
        lambda returns, k=2, *, tol=0: None,
        lambda returns, k=1: None,
        lambda returns, *, k=1, tol=0: None,
        lambda returns, new=0, k=1, *, tol=0: None,
        lambda returns, k=1, *, tol=0, new: None,
    ],
)
def test_the_check_refuses_a_changed_signature_and_allows_a_longer_one(changed):
    record = interface.parameters(lambda returns, k=1, *, tol=0: None)
    longer = interface.parameters(lambda returns, k=1, new=0, *, other=1, tol=0.0: None)
    interface.assert_takes(longer, record)
    with pytest.raises(AssertionError):
        interface.assert_takes(interface.parameters(changed), record)
