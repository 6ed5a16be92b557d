"""What the columns of a long table or of a price table are usually called."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

ASSET_NAMES = (
    "permno",
    "ticker",
    "symbol",
    "asset",
    "id",
    "gvkey",
    "cusip",
    "isin",
    "permco",
    "stock",
    "tscode",
    "stkcd",
)
# Among several columns of dates, these say when a return was earned.
DATE_NAMES = ("date", "caldt", "mthcaldt", "dlycaldt", "tradedate")
ADJUSTED_PRICES: tuple[str, ...] = (
    "adjclose",
    "adjustedclose",
    "closeadj",
    "adjusted",
    "totalreturnindex",
)
ADJUSTED_PRICES += ("totreturnindexgrossdvds", "totreturnindexnetdvds")
RETURNS = ("ret", "return", "returns", "mthret", "dlyret", "retx")
# In order of preference.
VALUE_NAMES = (
    *RETURNS,
    "value",
    *ADJUSTED_PRICES,
    "price",
    "close",
    "pxlast",
    "lastprice",
    "closelast",
)


def plain(name: Any) -> str:
    """A heading without its case, spaces and marks."""
    return re.sub(r"[\W_]", "", str(name).lower())


def first_named(names: Iterable[Any], wanted: Sequence[str]) -> int | None:
    """The position of the name that comes first among the wanted ones."""
    spelled = list(map(plain, names))
    return next((spelled.index(name) for name in wanted if name in spelled), None)
