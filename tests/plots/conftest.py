import pytest

from jaxfactor.plots.canvas import new_figure, png


@pytest.fixture
def ax():
    own = new_figure(6, 4).add_subplot()
    yield own
    png(own.figure)
