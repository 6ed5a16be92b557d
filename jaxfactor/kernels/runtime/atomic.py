"""Writing a file so that a crash leaves the old content or the new, and never a part."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def synced_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for writing. Its content is on the disk when the context ends."""
    with path.open("wb") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


@contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """Open a file beside the target, and move it over the target when the context ends."""
    staged = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        with synced_file(staged) as stream:
            yield stream
        os.replace(staged, target)
    finally:
        staged.unlink(missing_ok=True)
