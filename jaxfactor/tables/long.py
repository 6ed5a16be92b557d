"""Finding the table in a file with a row for each date and asset."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxfactor.tables.bodies import CRSP_LETTER
from jaxfactor.tables.columns import ASSET_NAMES, DATE_NAMES, first_named, plain
from jaxfactor.tables.date_text import looks_like_date, parse_dates
from jaxfactor.tables.dates import are_one_date, is_named_like_dates
from jaxfactor.tables.messages import warn_of_line
from jaxfactor.tables.numbers import is_missing, is_surely_date, looks_like_number
from jaxfactor.tables.rows import Row

_Columns = list[tuple[str, ...]]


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


def _is_code(cell: str) -> bool:
    return cell.removesuffix(".0").isdigit()


def as_code(cell: str) -> str:
    """An asset's name, without the decimal point of a code that was stored as a float."""
    return cell.removesuffix(".0") if _is_code(cell) else cell


def _is_fraction(cell: str) -> bool:
    return looks_like_number(cell) and not _is_code(cell)


def _is_label(cell: str) -> bool:
    return _is_code(cell) or not (
        is_missing(cell) or looks_like_number(cell) or looks_like_date(cell)
    )


def _are_one_date(first: Sequence[str], second: Sequence[str]) -> bool:
    pairs = [pair for pair in zip(first, second, strict=True) if all(map(looks_like_date, pair))]
    try:
        dates = [parse_dates(x, range(len(pairs)), None) for x in zip(*pairs, strict=True)]
    except ValueError:
        return first == second
    return not dates or are_one_date(*dates)


def _date_columns(names: list[str], columns: _Columns, wanted: str | None) -> list[int]:
    """The column of the rows' dates, or all that could be it."""
    if wanted is not None:
        return [named(names, wanted, "date")]
    dated = [j for j, cells in enumerate(columns[:50]) if _mostly(looks_like_date, cells)]
    dated.sort(key=lambda j: not _mostly(is_surely_date, columns[j]))
    by_name = [j for j in dated if is_named_like_dates(names[j])]
    if not by_name:
        return [j for j in dated if plain(names[j]) not in ASSET_NAMES][:1]
    if all(_are_one_date(columns[by_name[0]], columns[j]) for j in by_name[1:]):
        return by_name[:1]
    usual = first_named([names[j] for j in by_name], DATE_NAMES)
    return by_name if usual is None else [by_name[usual]]


def other_dates(table: LongTable) -> list[int]:
    """The columns that hold dates too."""
    sample = table._replace(rows=table.rows[:: max(1, len(table.rows) // 100)])
    filled = {j: [x for x in sample.column(j) if not is_missing(x)] for j in table.others()}
    return [
        j
        for j, cells in filled.items()
        if cells and all(map(is_surely_date, cells))
        if is_named_like_dates(table.names[j]) or not looks_like_number(cells[0])
    ]


def _asset_columns(
    names: list[str], columns: _Columns, date: int, repeats: bool, is_sample: bool
) -> list[int]:
    """The column that names the assets, and then the others of labels. A wide table has none."""
    labels = [
        j
        for j, cells in enumerate(columns[:50])
        if j != date and names[j] and _mostly(_is_label, cells)
    ]
    spelled = list(map(plain, names))
    headed = [spelled.index(name) for name in ASSET_NAMES if name in spelled]
    identifiers = [j for j in headed if j != date and not _mostly(_is_fraction, columns[j])]
    # Of several columns of words, such as sector and name, the one with most values names assets.
    by_variety = sorted(labels, key=lambda j: -len(set(columns[j])))
    worded = [j for j in by_variety if not _mostly(_is_code, columns[j])]
    if identifiers and (repeats or is_sample or len(set(columns[identifiers[0]])) == 1):
        best = identifiers[0]
    elif repeats and worded:
        best = worded[0]
    elif repeats and labels and len(labels) < sum(map(bool, names)) - 1:
        best = labels[0]  # Codes under a heading that is not known come before the values.
    else:
        return []
    return [best, *(j for j in labels if j != best)]


def find_long_table(
    rows: list[Row],
    asset: str | None,
    date: str | None = None,
    *,
    is_sample: bool = False,
    repeats: bool = False,
) -> LongTable | None:
    """The table, if some dates repeat beside a column that names assets.

    `repeats` says that they do, where the rows are a sample that need not show it.
    """
    rows = [row for row in rows if any(row.cells)]
    filled = [sum(map(bool, row.cells)) for row in rows[:200]]
    top = next((i for i, count in enumerate(filled) if count >= max(3, max(filled) - 1)), None)
    if top is None or len(rows) < top + 3:
        return None
    names, body = rows[top].cells, rows[top + 1 :]
    sample = [
        row.cells for row in body[:: max(1, len(body) // 100)] if len(row.cells) == len(names)
    ]
    columns = list(zip(*sample, strict=True))
    if not columns or not (rivals := _date_columns(names, columns, date)):
        return None
    dated = rivals[0]
    if asset is not None:
        lowered = [name.lower() for name in names]
        wanted = [asset] if asset.lower() in lowered else [x.strip() for x in asset.split(",")]
        if any(row.cells[0].lower() == asset.lower() and not dated for row in rows[:20]):
            return None  # It is a row of a wide table's header.
        first, *others = (named(names, name, "asset") for name in wanted)
        table = LongTable(names, body, dated, first, tuple(others))
    else:
        counts = Counter(row.cells[dated] for row in body if len(row.cells) > dated)
        repeats = repeats or max(counts.values()) > 1
        if not (keys := _asset_columns(names, columns, dated, repeats, is_sample)):
            return None
        table = LongTable(names, body, dated, keys[0], (), tuple(keys[1:]))
    if len(rivals) > 1:
        raise ValueError(
            f"it has several columns of dates: {', '.join(names[j] for j in rivals)}. Choose the "
            "one on which a row became known with date= "
            "(on the command line, --date, or --exposures-date)."
        )
    return table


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
            warn_of_line(row.line, f"{cell!r} is not a date")
    if not rows:
        raise ValueError(f"no row has a date in the column {table.names[table.date]}.")
    return table._replace(rows=rows)
