import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.tables.date_text import parse_dates


def test_two_digit_years_start_again_with_each_asset():
    years = [*range(2013, 2025), *range(1963, 2013)]
    texts = [f"12/31/{year % 100:02}" for year in years]
    assert list(parse_dates(texts, range(len(texts)), None).year) == years


def test_five_digits_are_quarters_only_if_they_run_as_quarters_do():
    quarters = parse_dates(["19473", "19474", "19481", "19482", "19483"], range(5), None)
    assert quarters.equals(pd.date_range("1947-09-30", periods=5, freq="QE"))
    days = parse_dates(["19471", "19472", "19473", "19474", "19475"], range(5), None)
    assert days.equals(pd.date_range("1953-04-22", periods=5))


@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize(
    "lives",
    [
        [range(2001, 2025), range(1925, 2010)],
        [range(2013, 2025), range(1930, 2013), range(1926, 1940), range(1926, 1928)],
        [[*range(1910, 1914), *range(1916, 1990)], range(1950, 1990)],
        [range(2024, 1960, -1), range(2000, 1990, -1)],
    ],
)
def test_two_digit_years_follow_each_assets_history(tmp_path, lives, by_date):
    rows = [(year, f"S{i}") for i, life in enumerate(lives) for year in life]
    lines = (
        f"{name},12/31/{year % 100:02},0.5\n" for year, name in (sorted(rows) if by_date else rows)
    )
    (tmp_path / "long.csv").write_text("ticker,date,ret\n" + "".join(lines))
    found = jf.read_panel(tmp_path / "long.csv")
    assert [list(found[x].dropna().index.year) for x in sorted(found)] == list(map(sorted, lives))
