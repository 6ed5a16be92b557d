"""In float32, each study's means move by under a tenth of their Monte Carlo error."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import simulated

STUDIES = {
    "large_n": partial(jf.studies.large_n, assets=[250, 1000], cases=[1, 4], replications=50),
    "large_n gaps": partial(
        jf.studies.large_n,
        assets=[500],
        cases=[4],
        tails=["t"],
        panels=["unbalanced"],
        replications=50,
    ),
    "weak_factors": partial(jf.studies.weak_factors, variance=[0.1], replications=30),
    "onatski": partial(jf.studies.onatski, parts=["figure1"], replications=20, med_replications=2),
    "jones": lambda **options: pd.concat(
        jf.studies.jones(simulated(40, 400), k=[2], replications=30, **options)[name]
        for name in ("convergence", "spanning", "split_half")
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_means_barely_move(name):
    double, single = STUDIES[name](), STUDIES[name](precision="float32")
    errors = [column for column in double if column.endswith("_se")]
    assert errors
    for error in errors:
        moved = np.abs(single[error[:-3]].to_numpy() - double[error[:-3]].to_numpy())
        print(name, error, np.max(moved / np.where(double[error] > 0, double[error], 1)))
        assert (moved <= 0.1 * double[error].to_numpy()).all(), error
    assert name == "onatski" or not single.equals(double)  # Counts can agree exactly.


def test_another_precision_is_refused():
    with pytest.raises(ValueError, match="precision must be one of"):
        jf.studies.large_n(precision="float16")
