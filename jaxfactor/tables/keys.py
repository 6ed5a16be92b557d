"""The date and the asset of each row of a long file."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxfactor.tables.bodies import Body, IrregularError, Labels, Wanted, combined
from jaxfactor.tables.date_text import parse_dates
from jaxfactor.tables.long import LongTable, as_code
from jaxfactor.tables.messages import counted, name_some, spell, warn
from jaxfactor.tables.split_dates import Spelling

_DENSE = 50  # Cells of the panel for each row, up to which marking them is quicker than hashing.


class Keys(NamedTuple):
    """Each row's place among the sorted dates, and among the assets as they first appear."""

    rows: np.ndarray
    dates: pd.DatetimeIndex
    columns: np.ndarray
    assets: pd.Index

    def places(self) -> np.ndarray:
        """Each row's cell in the flattened panel."""
        return self.rows.astype(np.int64) * len(self.assets) + self.columns

    def repeats(self) -> np.ndarray:
        """The rows whose date and asset an earlier row had."""
        places, size = self.places(), len(self.dates) * len(self.assets)
        if size <= _DENSE * len(places):
            taken = np.zeros(size, bool)
            taken[places] = True
            if np.count_nonzero(taken) == len(places):
                return places[:0]
        return np.flatnonzero(pd.Index(places).duplicated())

    def without(self, rows: np.ndarray) -> "Keys":
        """Less some rows."""
        return self._replace(rows=np.delete(self.rows, rows), columns=np.delete(self.columns, rows))


def _warn_of_alike(assets: pd.Index) -> None:
    plain = assets.str.normalize("NFKC").str.casefold().str.rstrip(".")
    if (alike := plain.duplicated(keep=False)).any():
        warn(f"Names that differ only in case or a mark stay apart: {name_some(alike, assets)}.")


def _dates(
    parts: list[Labels],
    assets: np.ndarray,
    spelling: Spelling | None,
    body: Body,
    dayfirst: bool | None,
) -> tuple[np.ndarray, pd.DatetimeIndex]:
    codes, cells = combined(parts)
    first_rows = np.empty(len(cells), int)
    first_rows[codes[::-1]] = np.arange(len(codes))[::-1]
    texts = [spelling.text(x) if spelling else x[0] for x in cells]

    def steps() -> np.ndarray:
        order = np.argsort(assets, kind="stable")
        return np.stack([codes[order[:-1]], codes[order[1:]]])[:, np.diff(assets[order]) == 0]

    found = parse_dates(texts, body.lines(first_rows).tolist(), dayfirst, steps=steps)
    places, dates = found.factorize(sort=True)
    return places.astype(np.int32)[codes], pd.DatetimeIndex(dates, name="date")


def _named_by(columns: list[Labels]) -> tuple[np.ndarray, pd.Index]:
    codes, cells = combined(columns)
    joined = Labels(codes, []).renamed(["_".join(map(as_code, parts)) for parts in cells])
    return joined.codes, pd.Index(joined.texts)


def _with_more_keys(keys: Keys, first: Labels, table: LongTable, body: Body) -> Keys:
    """Where most pairs repeat, add the columns that tell series apart."""
    found, _ = body.read(Wanted(table.candidates), {})
    labels = dict(zip(table.candidates, found, strict=True)) | {table.asset: first}
    alone = [[j] for j in table.candidates]
    for more in alone + [list(table.candidates[: i + 1]) for i in range(1, len(alone))]:
        chosen = sorted([table.asset, *more])
        wider = Keys(keys.rows, keys.dates, *_named_by([labels[j] for j in chosen]))
        if 2 * len(wider.assets) <= len(keys.rows) and not len(wider.repeats()):
            names = ",".join(table.names[j] for j in chosen)
            warn(f"Assets are named by the columns {names} together, as in {wider.assets[0]}.")
            return wider
    return keys


def read_keys(
    table: LongTable,
    body: Body,
    spelling: Spelling | None,
    numbers: list[int],
    dayfirst: bool | None,
) -> tuple[Keys, np.ndarray]:
    """The keys, and some columns of numbers."""
    dated = list(spelling.columns) if spelling else [table.date]
    wanted = Wanted([*dated, table.asset, *table.more_keys], numbers, letters=True)
    labels, values = body.read(wanted, dict(enumerate(table.names)))
    if "" in labels[len(dated)].texts:
        raise IrregularError
    columns, assets = _named_by(labels[len(dated) :])
    keys = Keys(*_dates(labels[: len(dated)], columns, spelling, body, dayfirst), columns, assets)
    if table.candidates and 2 * len(keys.repeats()) >= len(keys.rows):
        keys = _with_more_keys(keys, labels[len(dated)], table, body)
    _warn_of_alike(keys.assets)
    return keys, values


def needless_repeats(keys: Keys, values: np.ndarray, body: Body) -> np.ndarray:
    """The rows that say again what an earlier one said. One that says otherwise is an error."""
    again = keys.repeats()
    if not len(again):
        return again
    places = keys.places()
    distinct, first = np.unique(places, return_index=True)
    earlier, later = values[first[np.searchsorted(distinct, places[again])]], values[again]
    differing = again[((earlier != later) & ~(pd.isna(earlier) & pd.isna(later))).any(axis=1)]
    if len(differing):
        some = ", ".join(
            f"{keys.assets[keys.columns[i]]} on {spell(keys.dates[keys.rows[i]])} (line {line})"
            for i, line in zip(differing[:5], body.lines(differing[:5]), strict=True)
        )
        raise ValueError(
            f"it has duplicate pairs of date and asset, {len(differing):,} in all: {some}. If "
            "several columns name an asset, give them as asset='A,B' (--asset)."
        )
    warn(f"Took {counted(len(again), 'rows')} that repeat an earlier one as the same observation.")
    return again


def on_one_date_a_month(keys: Keys) -> Keys:
    """In monthly data, a last return that is dated on the day of delisting joins its month."""
    places, months = keys.dates.to_period("M").factorize(sort=True)
    if len(months) == len(keys.dates) or 2 * len(keys.assets) > len(keys.rows):
        return keys
    counts = pd.Series(np.bincount(keys.rows, minlength=len(keys.dates)))[::-1]
    usual = counts.groupby(places[::-1]).idxmax().to_numpy()
    monthly = keys._replace(rows=places[keys.rows], dates=keys.dates[usual])
    if len(monthly.repeats()):
        return keys
    moved = len(keys.rows) - counts[usual].sum()
    warn(
        f"The data is monthly, so {counted(int(moved), 'rows')} dated on another day "
        "joined the month's usual date."
    )
    return monthly
