"""CRSP's numbers for a missing return, which among percent returns may be real losses."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxfactor.tables.messages import counted, name_some, warn

_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
LARGEST_CODE = max(_CODES)
_RETURN_NAMES = re.compile(r"(dl|mth|dly|del|[ve]w)?ret[dxi]?|returns?")
_PRICE_NAMES = re.compile(r".*prc|price|close|bidlo|askhi")  # CRSP negates a quoted price.
_QUOTED_NAMES = re.compile(r"(alt|dl|mth|dly)?prc|bidlo|askhi")


def is_return_name(name: str) -> bool:
    """Whether a long file's column is named like a return."""
    return _RETURN_NAMES.fullmatch(name.lower()) is not None


def is_quoted_name(name: str) -> bool:
    """Whether a column is one of CRSP's prices, which is negative where it is a midpoint."""
    return _QUOTED_NAMES.fullmatch(name.lower()) is not None


def without_crsp_codes(values: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """NaN for the codes among decimal returns, and a warning of them among other returns."""
    if not (values <= LARGEST_CODE).any():
        return values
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


def as_meant(values: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """A long file's first column, by CRSP's conventions. A second is its delisting return."""
    series, *delisting = (
        without_crsp_codes(x[:, None], [name])[:, 0]
        for x, name in zip(values.T, names, strict=True)
    )
    if is_quoted_name(names[0]) and (count := int((series <= 0).sum())):
        warn(
            f"{names[0]} is not positive in {counted(count, 'rows')}. As CRSP means it, a negative "
            "price was read as a bid-ask midpoint of that size, and zero as missing."
        )
        return np.where(series == 0, np.nan, np.abs(series))
    for last in delisting:
        if (is_delisted := ~np.isnan(last)).any():
            unit = 100 if (series < -1).any() or (last < -1).any() else 1
            usual, series = np.nan_to_num(series[is_delisted]), series.copy()
            series[is_delisted] = usual + last[is_delisted] * (1 + usual / unit)
            warn(
                f"Compounded {counted(int(is_delisted.sum()), 'delisting returns')} from "
                f"{names[1]} into {names[0]}. Pass value={names[0]!r} (--value) to leave them out."
            )
    return series
