"""Writing a set of result files, all of them or none."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxfactor.kernels.runtime.atomic import synced_file

Content = pd.DataFrame | str | bytes | dict[str, Any]
_FORMULA_MARKS = tuple("=+-@\t\r")


def _as_text(label: Any) -> Any:
    """A label that no spreadsheet will run as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(_FORMULA_MARKS) else label


def unquoted(label: str) -> str:
    """A label without the apostrophe that kept a spreadsheet from running it."""
    return label[1:] if label[:1] == "'" and label.startswith(_FORMULA_MARKS, 1) else label


def _encoded(content: Content) -> bytes:
    if isinstance(content, pd.DataFrame):
        frame = content.rename(index=_as_text, columns=_as_text)
        frame.index = frame.index.set_names([_as_text(name) for name in frame.index.names])
        frame.columns = frame.columns.set_names([_as_text(name) for name in frame.columns.names])
        for name in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
            frame[name] = frame[name].map(_as_text)
        content = frame.to_csv(index=any(frame.index.names), lineterminator="\n")
    elif isinstance(content, dict):
        content = json.dumps(content, indent=2, allow_nan=False) + "\n"
    return content.encode() if isinstance(content, str) else content


def check_destination(directory: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work, a folder that cannot take these files or holds an input as one."""
    existing = next(
        folder for folder in (directory, *directory.absolute().parents) if folder.exists()
    )
    if not existing.is_dir():
        raise ValueError(f"Cannot write to {directory}: {existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise ValueError(f"Cannot write to {directory}: permission denied.")
    sources = {path.resolve() for path in inputs}
    for target in (directory / name for name in names):
        if target.is_dir() or target.resolve() in sources:
            kind = "a folder" if target.is_dir() else "an input"
            raise ValueError(f"Cannot write {target}: it is {kind}. Choose another --out.")


def _move(source: Path, target: Path) -> None:
    """Make the target what the source is, which may be absent."""
    if os.path.lexists(source):
        os.replace(source, target)
    else:
        target.unlink(missing_ok=True)


def _restore(old: Path, directory: Path, names: list[str]) -> None:
    lost = []
    for name in names:
        try:
            _move(old / name, directory / name)
        except OSError:
            lost.append(name)
    if lost:
        kept = old.rename(directory / f"earlier{old.parent.name}")
        raise OSError(
            f"Writing to {directory} failed, and {', '.join(lost)} could not be put back. "
            f"The earlier files are in {kept}."
        )


def _swap(new: Path, old: Path, directory: Path, names: list[str]) -> None:
    """Move the new files into place, or put back the copies of the old ones."""
    moved = 0
    try:
        for name in names:
            if os.path.lexists(directory / name):
                shutil.copy2(directory / name, old / name, follow_symlinks=False)
        for name in names:
            moved += 1
            _move(new / name, directory / name)
    except OSError as error:
        _restore(old, directory, names[: max(0, moved - 1)])
        reason = (
            f"{error.strerror or error}. If it is open elsewhere, close it. No file was changed."
        )
        raise OSError(error.errno, reason, str(directory / name)) from None
    except BaseException:
        _restore(old, directory, names[:moved])
        raise


def write_files(directory: Path, files: Mapping[str, Content | None]) -> None:
    """Stage every file, then move all into place or none. None removes an earlier run's file.

    A table's index is written if it has a name.
    """
    check_destination(directory, files)
    directory.mkdir(parents=True, exist_ok=True)
    # On Windows, files would keep the owner-only rights of a folder from `tempfile`.
    staging = directory / f".staging-{uuid.uuid4().hex}"
    try:
        new, old = staging / "new", staging / "old"
        new.mkdir(parents=True)
        old.mkdir()
        for name, content in files.items():
            if content is not None:
                with synced_file(new / name) as stream:
                    stream.write(_encoded(content))
        _swap(new, old, directory, list(files))
    finally:
        shutil.rmtree(staging, ignore_errors=True)
