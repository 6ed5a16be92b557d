"""Record what a release offers, computes and stores, in a folder that the tests then hold to.

From the root of this checkout, where RELEASE is an empty folder:

    git archive NAME jaxfactor | tar -xC RELEASE
    PYTHONPATH=RELEASE:. python -P -m tests.promises.record NAME [PART ...]

Use the oldest supported Python and jax, whose pickles open under the newer ones too. Record a
release once, and never edit its folder to make a test pass.
"""

import contextlib
import inspect
import json
import os
import pickle
import shutil
import sys
import tempfile
import warnings
import zipfile
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np

import jaxfactor as jf
from tests.promises import interface, stored
from tests.promises.calls import CALLS
from tests.promises.digest import digest, field_names


def _promised(record):
    """A solver may come to take other steps, and a command's JSON to name other versions."""
    return {
        path: entry
        for path, entry in record.items()
        if not path.endswith(("/iterations", ".json/jaxfactor", ".json/format", ".json/files"))
    }


def _describe(value):
    if inspect.isclass(value):
        return {"fields": field_names(value)}
    return {"parameters": interface.parameters(value)} if callable(value) else {}


def record_interface(folder):
    names = [f"{module}.{x}" for module in interface.MODULES for x in import_module(module).__all__]
    return {name: _describe(interface.public_object(name)) for name in names}


def record_status(folder):
    return {status.name: int(status) for status in jf.Status}


def record_flags(folder):
    return interface.commands()


def record_numbers(folder):
    return {name: _promised(digest(call())) for name, call in CALLS.items()}


def record_checkpoints(folder):
    def replace_and_stop(*paths, replace=os.replace):
        replace(*paths)
        raise KeyboardInterrupt

    records = {}
    for name, run in stored.CHECKPOINTS.items():
        path = folder / "checkpoints" / name
        if name.startswith("half"):
            with mock.patch("os.replace", replace_and_stop), contextlib.suppress(KeyboardInterrupt):
                run(checkpoint=path)
            records[name] = _promised(digest(run()))
        else:
            records[name] = _promised(digest(run(checkpoint=path)))
    return records


def record_commands(folder):
    records = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in stored.COMMANDS:
            stored.run_command(name)
            shutil.copytree(name, folder / "commands" / name)
            records[name] = _promised(digest(stored.read_folder(Path(name))))
    return records


def _uses(result):
    if isinstance(result, jf.FactorModel) and np.ndim(result.converged):
        return {}  # The methods refuse a stack of models.
    members = (member for member in interface.members(result) if member != "save")
    uses = {member: digest(stored.use(result, member)) for member in members}
    return {member: record for member, record in uses.items() if record}


def record_pickles(folder):
    records = {}
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in jf.__all__:
            if inspect.isfunction(function := getattr(jf, name)):
                archive.writestr(f"{name} function", pickle.dumps(function))
        for name, call in stored.PICKLES.items():
            result = call()
            archive.writestr(name, pickle.dumps(result))
            records[name] = {
                "type": type(result).__name__,
                "fields": field_names(result),
                "members": interface.members(result),
                "values": digest(result),
                "uses": _uses(result),
            }
    return records


def record_models(folder):
    records = {}
    for name, call in stored.SAVED_MODELS.items():
        (model := call()).save(folder / "models" / f"{name}.npz")
        records[name] = digest(model)
    return records


PARTS = {
    "interface": record_interface,
    "status": record_status,
    "flags": record_flags,
    "numbers": record_numbers,
    "checkpoints": record_checkpoints,
    "commands": record_commands,
    "pickles": record_pickles,
    "models": record_models,
}


def record(name, *parts):
    folder = Path(__file__).resolve().parent / name
    folder.mkdir(exist_ok=True)
    print(f"Recording {jf.__file__}", flush=True)
    warnings.simplefilter("error", jf.FactorWarning)  # Only sound results are promised.
    for part in parts or PARTS:
        file = folder / f"{part}.json"
        if file.exists():
            sys.exit(f"{file} exists, and a record is never rewritten.")
        lines = [
            f"{json.dumps(key)}:{json.dumps(entry, separators=(',', ':'))}"
            for key, entry in PARTS[part](folder).items()
        ]
        file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(*sys.argv[1:])
