"""Which columns of a wide table are assets, and their names, from a header of one or more rows."""

import re

from jaxfactor.tables.columns import ASSET_NAMES, VALUE_NAMES, first_named, plain
from jaxfactor.tables.messages import warn

_OTHER_FIELDS = {"open", "high", "low", "volume", "vol", "bid", "ask", "mid", "vwap", "last", "prc"}
_OTHER_FIELDS |= {
    "dividends",
    "stocksplits",
    "capitalgains",
    "change",
    "turnover",
    "openint",
    "shrout",
}
_OTHER_FIELDS |= {
    "dividendamount",
    "splitcoefficient",
    "divcash",
    "splitfactor",
    "curmktcap",
    "marketcap",
}
_PREFIXED = re.compile(
    r"(?:px|adj)(open|high|low|volume|bid|ask|mid)|(open|high|low|bid|ask|mid)price"
)
_PREFERRED = (
    *(name for name in VALUE_NAMES if name != "value"),
    "last",
    "prc",
)  # Value is a style.
_DATASTREAM = {"ri": "totalreturnindex", "p": "price", "vo": "volume", "mv": "marketcap"}
_NO_NAMES = {
    "currency",
    "curr",
    "ccy",
    "unit",
    "units",
    "frequency",
    "sector",
    "industry",
    "country",
}
_JOINED = (
    re.compile(r"(?P<asset>.+?)[._ ](?P<field>(?:adj[a-z]*[._ ]?|px_)?[a-z]+)", re.IGNORECASE),
    re.compile(r"(?P<field>(?:adj[a-z]*[._ ]?|px_)?[a-z]+)[._ ](?P<asset>.+)", re.IGNORECASE),
)


def _is_field(name: str) -> bool:
    word = plain(name)
    return word in _PREFERRED or word in _OTHER_FIELDS or _PREFIXED.fullmatch(word) is not None


def _is_of_fields(cells: list[str], is_alone: bool) -> bool:
    """LOW and OPEN are tickers too, so such a row must be mostly fields, with a price."""
    distinct = set(filter(None, cells))
    count = sum(map(_is_field, distinct))
    has_price = first_named(cells, _PREFERRED) is not None
    if is_alone or not has_price:
        return 2 * count > len(distinct) > 1 and has_price
    return 2 * count >= len(distinct) > 0 and (
        count > 1 or len(distinct) <= 2 or len(distinct) < len(cells)
    )


def _split(cells: list[str]) -> list[list[str]] | None:
    """Rows of assets and of fields, from names such as AAPL.Close, Volume_KO or U:KO(RI)."""
    coded = [re.fullmatch(r"(.+)\((\w+)\)(?:~.+)?", cell) for cell in cells]
    options = [[(x[1], _DATASTREAM.get(x[2].lower(), "")) if x else ("", "") for x in coded]]
    for form in _JOINED:
        options.append(
            [(x["asset"], x["field"]) if x else ("", "") for x in map(form.fullmatch, cells)]
        )
    for pairs in options:
        assets, fields = map(list, zip(*pairs, strict=True))
        is_priced = all(map(_is_field, fields)) and first_named(fields, _PREFERRED) is not None
        if is_priced and len(set(assets)) < len(assets):
            return [assets, fields]
    return None


def may_name_fields(names: list[str]) -> bool:
    """Whether the first few names of a header could be, or could hold, a price table's fields."""
    return any(_is_field(word) for name in names for word in (name, *re.split(r"[._ ()]", name)))


def _filled(cells: list[str]) -> list[str]:
    """A merged cell names the columns up to the next one."""
    filled = list(cells)
    for j in range(1, len(filled)):
        filled[j] = filled[j] or filled[j - 1]
    return filled


def _of_field(fields: list[list[str]], value: str | None) -> list[int]:
    for row in reversed(fields):
        if (j := first_named(row, _PREFERRED if value is None else [plain(value)])) is not None:
            break
    else:
        raise ValueError(f"value is {value!r}, but its fields are {', '.join(dict.fromkeys(row))}.")
    if value is None and len(set(row)) > 1:
        others = ", ".join(name for name in dict.fromkeys(row) if name != row[j])
        warn(f"Read the field {row[j]}, and not {others}. Choose another with value= (--value).")
    return [i for i, name in enumerate(row) if name == row[j]]


def _names(rows: dict[str, list[str]], asset: str | None) -> list[str]:
    """The last row that tells the columns apart, or else all the rows that vary, joined."""
    if asset is not None:
        if (i := first_named(list(rows), [plain(asset)])) is None:
            raise ValueError(f"asset is {asset!r}, but its header has the rows {', '.join(rows)}.")
        return list(rows.values())[i]
    rows = {label: row for label, row in rows.items() if plain(label) not in _NO_NAMES} or rows
    distinct = {label: row for label, row in rows.items() if all(row) and len(set(row)) == len(row)}
    if distinct:
        i = first_named(list(distinct), (*ASSET_NAMES, "code", "ric"))
        return list(distinct.values())[-1 if i is None else i]
    varying = [row for row in map(_filled, rows.values()) if len(set(row)) > 1] or list(
        rows.values()
    )
    return ["_".join(filter(None, cells)) for cells in zip(*varying, strict=True)]


def asset_columns(
    header: list[tuple[str, list[str]]],
    value: str | None,
    asset: str | None,
    is_named: bool = False,
) -> dict[int, str]:
    """The columns to read, and their names. Each row of the `header` has a label and its cells.

    A table that `is_named` already needs new names only if some of its fields are left out.
    """
    label, last = header[-1]
    if not any(map(_is_field, last)) and (split := _split(last)):
        header = [("", split[0]), ("", split[1])]
    is_alone = len(header) == 1
    fields = [_filled(row) for _, row in header if _is_of_fields(row, is_alone)]
    if not fields and value is not None and not is_alone:
        fields = [_filled(row) for _, row in header if first_named(row, [plain(value)]) is not None]
    if not fields and (value is not None or (asset is not None and is_alone)):
        raise ValueError(
            "value and asset are for a file with a row for each date and asset, or with "
            "several fields."
        )
    is_enough = all(last) and len(set(last)) == len(last) and plain(label) not in _NO_NAMES
    if not fields and asset is None and (is_enough or is_alone or is_named):
        return dict(enumerate(last))
    chosen = _of_field(fields, value) if fields else list(range(len(last)))
    if is_named and len(chosen) == len(last):
        return dict(enumerate(last))
    rows: dict[str, list[str]] = {}
    for number, (label, row) in enumerate(header, 1):
        if (filled := _filled(row)) not in fields:
            cells = filled if fields else row
            rows[label if label and label not in rows else str(number)] = [cells[j] for j in chosen]
    names = _names(rows, asset) if rows else [last[j] for j in chosen]
    if len(rows) > 1 and asset is None:
        warn(
            f"The header has {len(header)} rows. Assets are named like {names[0]!r}: "
            "choose another row with asset= (--asset)."
        )
    return dict(zip(chosen, names, strict=True))
