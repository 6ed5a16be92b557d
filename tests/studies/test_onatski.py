import pytest

from jaxfactor.studies.onatski import Design, simulate_designs


@pytest.mark.slow
def test_cells_that_tell_the_readings_of_onatski_apart():
    designs = [
        Design("table2", 40, 100, 0.3, 0.1, 3, 1, 8),
        Design("table5", 100, 50, 0.5, 0, 0, 1, 8),
    ]
    table = simulate_designs(designs, ("pc1", "me", "ed"), 0, 300, None).set_index(
        ["part", "method"]
    )
    # Two passes of ED would give 79/1, and the other order of n and T means of 2.9 and 0.1.
    assert (abs(table.loc[("table2", "ed"), ["over", "under"]] - [52, 27]) < 7).all()
    assert (abs(table.loc["table5"].loc[["pc1", "me"], "mean"] - [5.4, 7.9]) < 0.3).all()
