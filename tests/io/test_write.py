import os

import pandas as pd
import pytest

from jaxfactor.io.write import write_files

OLD = {"a": "old", "b": "old", "stale": "old", "z": "old"}
NEW = {"a": "new", "added": "new", "b": "new", "stale": None, "z": "new"}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("held", OLD)
@pytest.mark.parametrize("failure", [PermissionError(13, "In use"), KeyboardInterrupt()])
def test_all_old_when_one_file_cannot_be_replaced(tmp_path, monkeypatch, held, failure):
    write_files(tmp_path, OLD)
    failures = [failure] * (99 if isinstance(failure, OSError) else 1)

    def guarded(function):
        def call(*paths, **options):
            if str(tmp_path / held) in map(str, paths) and failures:
                raise failures.pop()
            return function(*paths, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, guarded(getattr(os, name)))
        with pytest.raises(type(failure)):
            write_files(tmp_path, NEW)
    assert contents(tmp_path) == OLD
    write_files(tmp_path, NEW)
    assert contents(tmp_path) == dict.fromkeys(["a", "added", "b", "z"], "new")


def test_headings_are_never_formulas(tmp_path):
    columns = pd.MultiIndex.from_tuples([("x", "=y")], names=["=top", "@low"])
    write_files(tmp_path, {"a": pd.DataFrame([[1]], pd.Index(["r"], name="=name"), columns)})
    assert contents(tmp_path)["a"].splitlines() == ["'=top,x", "'@low,'=y", "'=name,", "r,1"]
