"""No labelled result depends on the order of a table, or on how its dates are spelled."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfactor as jf
from tests.support.calls import _RETURNS, CALLS, COSTLY, TABLES, cells, expected
from tests.support.spellings import SPELLINGS

DATES = _RETURNS.index


def test_every_public_function_of_a_table_is_covered():
    readers = {"load", "read_by_asset", "read_fred_md", "read_panel"}
    no_table = {"enable_cache", "execution", "monte_carlo", "tune", "plots", "simulate", "studies"}
    no_table |= {"solvers"}
    functions = {name for name in jf.__all__ if name.islower()}
    assert functions - readers - no_table <= {*CALLS, *COSTLY}


def disguised(seed, spellings):
    """The tables, each shuffled and spelled in its own way, and the date behind each label."""
    rng, tables, dates = np.random.default_rng(seed), {}, {}
    for (name, table), spelling in zip(TABLES.items(), spellings, strict=True):
        if table.index.equals(DATES):
            table = table.set_axis(SPELLINGS[spelling](DATES))
            dates |= {repr(label): date for label, date in zip(table.index, DATES, strict=True)}
        table = table.iloc[rng.permutation(len(table))]
        tables[name] = table if table.ndim == 1 else table.iloc[:, rng.permutation(table.shape[1])]
    return SimpleNamespace(**tables), dates


def check(name, seed, spellings):
    tables, dates = disguised(seed, spellings)
    found, wanted = cells((CALLS | COSTLY)[name](tables), dates), expected(name)
    assert found.keys() == wanted.keys()
    numeric = [key for key, x in wanted.items() if not isinstance(x, str | None)]
    assert numeric
    np.testing.assert_allclose(
        *([float(x[key]) for key in numeric] for x in (found, wanted)), 1e-6, 1e-7
    )


disguises = given(
    seed=st.integers(0, 999),
    spellings=st.lists(st.sampled_from(sorted(SPELLINGS)), min_size=6, max_size=6),
)


@pytest.mark.filterwarnings("ignore:The betas on:jaxfactor.FactorWarning")
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(Heywood|narrowed):jaxfactor.FactorWarning")
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", CALLS)
@disguises
def test_order_and_spelling_change_nothing(name, seed, spellings):
    check(name, seed, spellings)


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTLY)
@settings(max_examples=2)
@disguises
def test_nor_do_they_for_gradients(name, seed, spellings):
    check(name, seed, spellings)
