"""Finding the table in a file with a row for each date and asset."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxfactor.tables.bodies import CRSP_LETTER
from jaxfactor.tables.columns import ASSET_NAMES
from jaxfactor.tables.date_text import looks_like_date
from jaxfactor.tables.dates import is_named_like_dates
from jaxfactor.tables.messages import warn
from jaxfactor.tables.numbers import is_missing, looks_like_number
from jaxfactor.tables.rows import Row


class LongTable(NamedTuple):
    """The names and rows of a long file, and which columns hold the date and the asset."""

    names: list[str]
    rows: list[Row]
    date: int
    asset: int
    more_keys: tuple[int, ...] = ()  # With `asset`, they name an asset together.
    candidates: tuple[int, ...] = ()  # Columns of labels, which may be needed as such keys.

    def column(self, j: int) -> list[str]:
        """The cells under one name."""
        return [row.cells[j] for row in self.rows]

    def others(self) -> list[int]:
        """The named columns that hold values."""
        return [
            j
            for j, name in enumerate(self.names)
            if name and j not in (self.date, self.asset, *self.more_keys)
        ]

    def is_numeric(self, j: int) -> bool:
        """Whether a column holds numbers, damaged or not, and so not labels."""
        cells = [cell for cell in self.column(j) if not is_missing(cell)][:5000]
        words = [cell for cell in cells if not CRSP_LETTER.fullmatch(cell)]
        return not cells or (bool(words) and _mostly(looks_like_number, words))


def _mostly(holds: Callable[[str], bool], cells: Sequence[str]) -> bool:
    return 2 * sum(map(holds, cells)) > len(cells)


def named(names: Sequence[str], wanted: str, option: str) -> int:
    """The column that an option names."""
    lowered = [name.lower() for name in names]
    if wanted.lower() not in lowered:
        raise ValueError(f"{option} is {wanted!r}, but its columns are {', '.join(names[:15])}.")
    return lowered.index(wanted.lower())


def _is_fraction(cell: str) -> bool:
    return looks_like_number(cell) and not cell.isdigit()


def _is_label(cell: str) -> bool:
    return cell.isdigit() or not (
        is_missing(cell) or looks_like_number(cell) or looks_like_date(cell)
    )


def find_long_table(
    rows: list[Row], asset: str | None, is_sample: bool = False
) -> LongTable | None:
    """The table, if some dates repeat beside a column that names assets."""
    rows = [row for row in rows if any(row.cells)]
    filled = [sum(map(bool, row.cells)) for row in rows[:200]]
    top = next((i for i, count in enumerate(filled) if count >= max(3, max(filled) - 1)), None)
    if top is None or len(rows) < top + 3:
        return None
    names, body = rows[top].cells, rows[top + 1 :]
    sample = [
        row.cells for row in body[:: max(1, len(body) // 100)] if len(row.cells) == len(names)
    ]
    lowered = [name.lower() for name in names]
    dated = [
        j
        for j in range(min(len(names), 50))
        if _mostly(looks_like_date, [cells[j] for cells in sample])
    ]
    by_name = [j for j in dated if is_named_like_dates(lowered[j])]
    date = next(iter(by_name + [j for j in dated if lowered[j] not in ASSET_NAMES]), None)
    if date is None:
        return None
    if asset is not None:
        wanted = [asset] if asset.lower() in lowered else [x.strip() for x in asset.split(",")]
        if any(row.cells[0].lower() == asset.lower() and not date for row in rows[:20]):
            return None  # It is a row of a wide table's header.
        first, *others = (named(names, name, "asset") for name in wanted)
        return LongTable(names, body, date, first, tuple(others))
    labels = [
        j
        for j in range(min(len(names), 50))
        if j != date and names[j] and _mostly(_is_label, [cells[j] for cells in sample])
    ]
    headed = [lowered.index(name) for name in ASSET_NAMES if name in lowered]
    identifiers = [
        j for j in headed if j != date and not _mostly(_is_fraction, [cells[j] for cells in sample])
    ]
    worded = [j for j in labels if not _mostly(str.isdigit, [cells[j] for cells in sample])]
    dates = Counter(row.cells[date] for row in body if len(row.cells) > date)
    is_one_asset = identifiers and len({cells[identifiers[0]] for cells in sample}) == 1
    repeats = max(dates.values()) > 1 or is_one_asset or (is_sample and identifiers)
    if not ((identifiers or worded) and repeats):
        return None
    # Of several columns of words, such as sector and name, the one with most values names assets.
    best = (
        identifiers[0]
        if identifiers
        else max(worded, key=lambda j: len({cells[j] for cells in sample}))
    )
    return LongTable(names, body, date, best, (), tuple(j for j in labels if j != best))


def data_rows(table: LongTable) -> LongTable:
    """Without the notes, and without the header if it is repeated."""
    rows, is_date = [], dict[str, bool]()
    for row in table.rows:
        cell = row.cells[table.date] if len(row.cells) > table.date else ""
        if cell not in is_date:
            is_date[cell] = looks_like_date(cell)
        if is_date[cell]:
            if len(row.cells) < len(table.names) or any(row.cells[len(table.names) :]):
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells, not {len(table.names)}."
                )
            if not row.cells[table.asset]:
                raise ValueError(f"line {row.line} has no {table.names[table.asset]}.")
            rows.append(row)
        elif any(map(looks_like_number, row.cells)):
            if not cell or any(map(str.isdigit, cell)):
                raise ValueError(f"line {row.line} has {cell!r}, which is not a valid date.")
            warn(f"Line {row.line} was not read, because {cell!r} is not a date.")
    return table._replace(rows=rows)
