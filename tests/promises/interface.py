"""Descriptions of functions, result types and commands, as a program that uses them sees them."""

import contextlib
import inspect
import io
import os
import re
from importlib import import_module
from unittest import mock

from jaxfactor.cli.main import main
from tests.promises.digest import field_names

MODULES = ("jaxfactor", "jaxfactor.simulate", "jaxfactor.studies", "jaxfactor.plots")
REQUIRED = "(required)"


def public_object(name):
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def _default(value):
    if value is inspect.Parameter.empty:
        return REQUIRED
    is_whole = isinstance(value, float) and value.is_integer()
    return repr(int(value) if is_whole else value)


def parameters(function):
    """The name, kind and default of each, in order."""
    return [
        [parameter.name, parameter.kind.name, _default(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
    ]


def members(value):
    """A result's public methods with their parameters, and its properties with None."""
    inherited = {*dir(tuple), *dir(int), *field_names(value)}
    return {
        name: parameters(member) if inspect.ismethod(member := getattr(value, name)) else None
        for name in dir(type(value))
        if not name.startswith("_") and name not in inherited and not name.isupper()
    }


def help_entries(command):
    """The subcommands and flags that a command's help lists, and whether each is required."""
    with (
        mock.patch.dict(os.environ, COLUMNS="400"),
        contextlib.redirect_stdout(io.StringIO()) as text,
    ):
        assert main([*command.split(), "--help"]) == 0
    plain = re.sub(r"\x1b\[[\d;]*m", "", text.getvalue())
    plain = re.sub(r" \((-\w)\)", r" \1", plain)  # Later versions of cyclopts bracket a short flag.
    rows = re.findall(r"^[│|] +(\*?) *((?:--?[a-z][\w-]* +)+|[a-z][\w-]*  )", plain, re.M)
    return {name: bool(star) for star, names in rows for name in names.split()}


def commands(command=""):
    """The help's entries for a command and all those below it."""
    found = {command: help_entries(command)}
    for name in found[command]:
        if not name.startswith("-"):
            found |= commands(f"{command} {name}".strip())
    return found


def assert_takes(found, record):
    """Every call that suited the recorded parameters means the same with those found."""
    places = {name: place for place, (name, _, _) in enumerate(found)}
    for place, (name, kind, default) in enumerate(record):
        assert name in places, f"{name} is gone"
        _, new_kind, new_default = found[places.pop(name)]
        is_wider = kind.endswith("_ONLY") and new_kind == "POSITIONAL_OR_KEYWORD"
        assert new_kind == kind or is_wider, f"{name} was {kind}, and is {new_kind}"
        assert default in (new_default, REQUIRED), f"{name} was {default}, and is {new_default}"
        if kind.startswith("POSITIONAL"):
            assert found[place][0] == name, f"{name} has moved"
    for name, kind, default in (found[place] for place in places.values()):
        assert default != REQUIRED or kind.startswith("VAR_"), f"{name} is new, and required"
