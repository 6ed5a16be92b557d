"""What every command does with its results."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxfactor.cli.console import say
from jaxfactor.kernels.runtime.cache import keep_programs_if_possible

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1


def prepare(out: Path | None) -> None:
    """Turn the compilation cache on, and refuse before any work a folder that cannot be written."""
    from jaxfactor.io.write import check_destination

    keep_programs_if_possible()
    if out is not None:
        check_destination(out, [])


def show(title: str, table: "pd.DataFrame", index: bool = True) -> None:
    """Print a table under its title."""
    text = table.to_string(index=index, float_format="{:.4g}".format, max_rows=80)
    say(f"{title}\n\n{text}\n")


def save(
    out: Path | None,
    record: str,
    settings: Mapping[str, Any],
    results: Mapping[str, Any],
    inputs: Iterable[Path] = (),
) -> None:
    """Write tables as CSV, figures as PNG, and the settings as a versioned JSON record."""
    import pandas as pd

    from jaxfactor import __version__
    from jaxfactor.io.write import check_destination, write_files
    from jaxfactor.plots.canvas import png

    if out is None:
        return
    files: dict[str, Any] = {}
    for name, result in results.items():
        is_table = isinstance(result, pd.DataFrame)
        files[f"{name}.{'csv' if is_table else 'png'}"] = result if is_table else png(result)
    header = {"format": FORMAT_VERSION, "jaxfactor": __version__, "files": list(files)}
    files[f"{record}.json"] = header | {"settings": dict(settings)}
    check_destination(out, files, inputs)
    write_files(out, files)
    say(f"Wrote {len(files)} files to {out}")
