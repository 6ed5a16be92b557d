import pandas as pd
import pytest

from jaxfactor.tables.date_text import parse_dates


@pytest.mark.parametrize("first", [1963, 1930, 1926])
def test_two_digit_years_start_again_with_each_asset(first):
    years = [*range(2013, 2025), *range(first, 2013)]
    texts = [f"12/31/{year % 100:02}" for year in years]
    assert list(parse_dates(texts, range(len(texts)), None).year) == years


def test_five_digits_are_quarters_only_if_they_run_as_quarters_do():
    quarters = parse_dates(["19473", "19474", "19481", "19482", "19483"], range(5), None)
    assert quarters.equals(pd.date_range("1947-09-30", periods=5, freq="QE"))
    days = parse_dates(["19471", "19472", "19473", "19474", "19475"], range(5), None)
    assert days.equals(pd.date_range("1953-04-22", periods=5))
