import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, labelled
from tests.support.latent_inference import RETURNS

FRAME = labelled(RETURNS)


def heights(ax, band=0):
    """The lower and upper edges of a band, from left to right."""
    x, y = ax.collections[band].get_paths()[0].vertices.T
    return np.array([[y[x == at].min(), y[x == at].max()] for at in np.unique(x)]).T


@pytest.mark.parametrize(
    ("of", "column"), [("factors", "F2"), ("loadings", "F1"), ("common", "A3")]
)
def test_a_band_is_the_95_percent_interval(ax, of, column):
    model = jf.pca(FRAME[::-1], 2)
    errors = jf.standard_errors(model, FRAME)
    assert jf.plots.bands(model, errors, ax, of=of, column=column) is ax
    centre = (model.factors @ model.loadings.T if of == "common" else getattr(model, of))[column]
    centre = centre.sort_values() if of == "loadings" else centre.sort_index()
    reach = 1.96 * getattr(errors, of)[column][centre.index]
    close(heights(ax), [centre - reach, centre + reach])


def test_the_errors_of_a_running_sum_add_in_squares(ax):
    model = jf.pca(RETURNS, 2)
    errors = jf.standard_errors(model, RETURNS)
    low, high = heights(jf.plots.cumulative_returns(model, ax, errors=errors), 1)
    wanted = 1.96 * np.sqrt(np.cumsum(errors.factors[:, 1] ** 2)) / model.factors[:, 1].std(ddof=1)
    close((high - low) / 2, wanted)


def test_bad_requests_are_named(ax):
    model = jf.pca(RETURNS, 2)
    errors = jf.standard_errors(model, RETURNS)
    with pytest.raises(ValueError, match="column must be one of F1"):
        jf.plots.bands(model, errors, ax, column="F3")
    with pytest.raises(ValueError, match="of must be"):
        jf.plots.bands(model, errors, ax, of="alpha")
    with pytest.raises(ValueError, match="those of another model"):
        jf.plots.bands(jf.pca(RETURNS[:-1], 2), errors, ax)
    with pytest.raises(TypeError, match="result of standard_errors"):
        jf.plots.bands(model, model, ax)


def test_the_errors_of_assets_in_another_order_are_refused(ax):
    errors = jf.standard_errors(jf.pca(FRAME, 2), FRAME)
    with pytest.raises(ValueError, match=r"another model.*other labels"):
        jf.plots.bands(jf.pca(FRAME.iloc[:, ::-1], 2), errors, ax, of="loadings")
