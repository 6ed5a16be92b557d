"""The numbers that vendors write for a missing return, in data that is already in memory."""

import numpy as np
import pandas as pd

from jaxfactor.tables.crsp_codes import LARGEST_CODE, without_crsp_codes
from jaxfactor.tables.messages import counted, warn
from jaxfactor.tables.numbers import LARGEST_MISSING_CODE, without_codes
from jaxfactor.tables.typed import as_text


def warn_of_missing_codes(name: str, values: np.ndarray) -> None:
    """An array's numbers are taken as they are, even those that look like a vendor's marks."""
    lowest = values[values <= LARGEST_MISSING_CODE]
    if count := int(np.isnan(without_codes(lowest)).sum()):
        warn(
            f"{name} has {counted(count, 'values')} of -99.99 or -999, which vendors write for a "
            "missing one. In an array they count as returns: make them NaN, or pass a DataFrame."
        )


def without_missing_codes(name: str, values: np.ndarray, columns: pd.Index) -> np.ndarray:
    """NaN for the numbers with which vendors mark a missing return."""
    if not (values <= LARGEST_CODE).any():
        return values
    if (without_codes(values) < -100).any():  # In basis points, any of them could be a loss.
        return values
    cleaned = without_crsp_codes(without_codes(values), list(map(as_text, columns)))
    if count := int(np.isnan(cleaned).sum() - np.isnan(values).sum()):
        warn(f"Took {counted(count, 'values')} of {name}, such as -99.99 or -66, as missing.")
    return cleaned
