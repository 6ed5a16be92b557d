"""CRSP's numbers for a missing return, which among percent returns may be real losses."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxfactor.frames.messages import counted, name_some, warn

_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_RETURN_NAMES = re.compile(r"(dl|mth|dly|del|[ve]w)?ret[dxi]?|returns?")
_PRICE_NAMES = re.compile(r".*prc|price|close|bidlo|askhi")  # CRSP negates a quoted price.


def is_return_name(name: str) -> bool:
    """Whether a long file's column is named like a return."""
    return _RETURN_NAMES.fullmatch(name.lower()) is not None


def without_crsp_codes(values: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """NaN for the codes among decimal returns, and a warning of them among other returns."""
    coded = np.isin(values, _CODES)
    if not coded.any() or all(_PRICE_NAMES.fullmatch(name.lower()) for name in names):
        return values
    is_other = ~coded & ~np.isnan(values)
    others, is_named = values[is_other], all(map(is_return_name, names))
    if not (others < -1).any() and (is_named or 2 * (abs(others) < 1).sum() >= others.size):
        return np.where(coded, np.nan, values)
    if not is_named:  # In a series of whole numbers, these are like any other.
        coded &= (is_other & (values != np.round(values))).any(axis=0)
    if coded.any():
        warn(
            f"Kept {counted(int(coded.sum()), 'values')} that may be CRSP's codes for a missing "
            f"return ({', '.join(f'{code:g}' for code in np.unique(values[coded]))}), in "
            f"{name_some(coded.any(axis=0), pd.Index(names))}. "
            "Unless they are losses in percent, leave those cells empty."
        )
    return values
