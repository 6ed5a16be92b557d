"""Writing a set of result files, all of them or none."""

import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

Content = pd.DataFrame | str | bytes | dict[str, Any]


def _as_text(label: Any) -> Any:
    """A label that no spreadsheet will run as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(tuple("=+-@\t\r")) else label


def _encoded(content: Content) -> bytes:
    if isinstance(content, pd.DataFrame):
        frame = content.rename(index=_as_text, columns=_as_text)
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


def write_files(directory: Path, files: Mapping[str, Content | None]) -> None:
    """Stage every file, then move them into place. None removes an earlier run's file.

    A table's index is written if it has a name.
    """
    check_destination(directory, files)
    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=directory, prefix=".staging-") as staging:
        for name, content in files.items():
            if content is not None:
                with open(Path(staging, name), "wb") as stream:
                    stream.write(_encoded(content))
                    stream.flush()
                    os.fsync(stream.fileno())
        for name, content in files.items():
            if content is None:
                (directory / name).unlink(missing_ok=True)
            else:
                os.replace(Path(staging, name), directory / name)
