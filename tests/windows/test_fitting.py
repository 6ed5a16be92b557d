import jax
import pytest

import jaxfactor as jf
from jaxfactor.runtime.plan import Path, on_path, path
from jaxfactor.windows import fitting
from tests.data import simulated, slow_but_for
from tests.support.paths import assert_same, with_outlier

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@pytest.mark.parametrize(
    ("name", "gaps", "shortcut"),
    slow_but_for(
        [("apc", True, "fit_run"), ("pca", False, "slide")],
        [
            ("apc", True, "fit_run"),
            ("hfa", False, "fit_run"),
            ("pca", False, "slide"),
        ],
    ),
)
def test_windows_that_share_their_work_equal_those_that_do_not(monkeypatch, name, gaps, shortcut):
    reached, shared = [], getattr(fitting, shortcut)
    monkeypatch.setattr(fitting, shortcut, lambda *given: reached.append(path()) or shared(*given))
    x = simulated(61, 47, gaps)  # No other test has this shape, so it is traced here.
    spoiled = with_outlier(x)
    spoiled[30, 7] = 1e7
    for panel in (x, spoiled):
        found = jf.rolling(getattr(jf, name), panel, 20, k=1)
        with on_path(Path.ACCELERATOR):
            plain = jf.rolling(getattr(jf, name), panel, 20, k=1)
        # Each window has its own scale, so that round-off left by the outlier would show.
        for i in (0, 4, 10, 31, 41):
            assert_same(*(jax.tree.map(lambda leaf, i=i: leaf[i], x) for x in (found, plain)))
    assert set(reached) == {Path.CPU}
