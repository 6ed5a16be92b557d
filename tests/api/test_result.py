import inspect
import pickle
import subprocess
import sys

import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.api import result
from tests.support.reference import RETURNS


def test_a_pickle_round_trips_and_a_later_format_is_refused(monkeypatch):
    model = jf.pca(RETURNS, 2)
    assert model.__reduce__()[1][0] == 2
    restored = pickle.loads(pickle.dumps(model))
    assert type(restored) is jf.FactorModel
    pd.testing.assert_frame_equal(restored.loadings, model.loadings)
    with monkeypatch.context() as later:
        later.setattr(result, "PICKLE_FORMAT", 3)
        stored = pickle.dumps(model)
    with pytest.raises(ValueError, match="later jaxfactor"):
        pickle.loads(stored)


def test_help_shows_each_fields_axes():
    shown = inspect.signature(jf.Backtest).parameters
    assert str(shown["predictions"].annotation).endswith("'W *G N'] | None")


@pytest.mark.parametrize(
    "place",
    [
        "api.out_of_sample Backtest",
        "api.portfolio_backtest PortfolioBacktest",
        "frames.messages FactorWarning",
    ],
)
def test_a_pickled_class_is_found_where_a_release_had_it(place):
    module, name = place.split()
    assert pickle.loads(f"cjaxfactor.{module}\n{name}\n.".encode()) is getattr(jf, name)


@pytest.mark.parametrize("place", ["model.status Status", "frames.windows.rolling rolling"])
def test_a_moved_name_opens_before_anything_is_imported(place):
    module, name = place.split()
    content = f"cjaxfactor.{module}\n{name}\n.".encode()
    script = f"import pickle; x = pickle.loads({content!r}); import jaxfactor"
    subprocess.run([sys.executable, "-c", f"{script}; assert x is jaxfactor.{name}"], check=True)
