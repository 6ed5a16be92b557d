"""McCracken and Ng's FRED-MD and FRED-QD files."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from jaxfactor.io.read import read_panel, rows_of
from jaxfactor.tables.limit import DEFAULT_MEGABYTES
from jaxfactor.tables.messages import spell
from jaxfactor.tables.sections import is_transform_row

# By code: whether to take logarithms, and how many times to difference. 7 is apart.
_CODES = {1: (False, 0), 2: (False, 1), 3: (False, 2), 4: (True, 0), 5: (True, 1), 6: (True, 2)}


def _transformed(series: pd.Series, code: str) -> pd.Series:
    number = pd.to_numeric(code.replace(",", "."), errors="coerce")
    if number == 7:
        return (series / series.shift().replace(0, np.nan)).diff()
    if number not in _CODES:
        raise ValueError(
            f"{series.name} has the transformation code {code!r}, which is not 1 to 7."
        )
    logarithm, differences = _CODES[int(number)]
    if logarithm:
        if (series <= 0).any():
            date = series.index[series <= 0][0]
            raise ValueError(
                f"{series.name} needs a logarithm, but is not positive on {spell(date)}."
            )
        series = series.apply(np.log)
    for _ in range(differences):
        series = series.diff()
    return series


def read_fred_md(
    path: str | os.PathLike[str],
    *,
    outliers: float | None = 10.0,
    standardize: bool = True,
    max_megabytes: float = DEFAULT_MEGABYTES,
) -> pd.DataFrame:
    r"""Read a FRED-MD file as published, and make its series stationary by their codes.

    The first two periods, which differencing uses up, are dropped. `read_panel` gives the levels.

    Args:
        path: The file.
        outliers: A value further than this many interquartile ranges from its series' median
            becomes NaN, as in McCracken and Ng (2016). None keeps all.
        standardize: Give each series a mean of zero and a variance of one.
        max_megabytes: The limit on the size of the file, as in `read_panel`.

    Returns:
        The transformed series, with dates in the rows and NaN for gaps.

    Source:
        McCracken and Ng (2016).

    Example:
        >>> import jaxfactor as jf, pathlib, tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "data.csv")
        >>> rows = [f"2024-0{month}-01,{month**2}" for month in range(1, 5)]
        >>> _ = path.write_text("\n".join(["sasdate,A", "Transform:,2", *rows]))
        >>> jf.read_fred_md(path, standardize=False)["A"].tolist()
        [5.0, 7.0]
        >>> folder.cleanup()
    """
    if outliers is not None and not outliers > 0:
        raise ValueError(f"outliers must be above zero, or None, not {outliers}.")
    levels = read_panel(path, max_megabytes=max_megabytes)
    codes = next(
        (
            row.cells[1:]
            for row in rows_of(Path(path), None, max_megabytes)
            if row.cells and is_transform_row(row)
        ),
        [],
    )
    if len(codes) < levels.shape[1]:
        raise ValueError(f"{os.fspath(path)} has no row 'Transform:' with a code for each series.")
    series = [_transformed(levels[name], code) for name, code in zip(levels, codes, strict=False)]
    panel = pd.concat(series, axis=1).iloc[2:]
    if outliers is not None:
        spread = panel.quantile(0.75) - panel.quantile(0.25)
        panel = panel.mask((panel - panel.median()).abs() > outliers * spread.where(spread > 0))
    return (panel - panel.mean()) / panel.std().replace(0, 1) if standardize else panel
