"""Each estimator against plain NumPy, R and the published factors."""

import numpy as np
import pytest

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import ESTIMATORS, berndt, close, deciles, french, real, simulated, slow_but_for

PANELS = {
    "berndt": lambda: berndt().to_numpy(),
    "deciles": lambda: deciles().to_numpy(),
    "weekly": lambda: real("stocks/weekly_1618.csv").to_numpy(),
    "industries": lambda: real("french/49_Industry_Portfolios.csv").loc["1960":"1975"].to_numpy(),
    "french": lambda: french()[0].to_numpy()[-240:],
    "gaps": lambda: simulated(gaps=True),
}


CASES = [
    (panel, name)
    for panel in PANELS
    for name in ESTIMATORS
    # On so few assets, the plain alternation of hfa_x runs into a Heywood case.
    if name != "hfa_x" or panel in ("weekly", "gaps")
    # The plain EM does not settle on the industries.
    if (panel, name) != ("industries", "apc_em")
]


@pytest.mark.slow
@pytest.mark.parametrize(("panel", "name"), CASES)
def test_subspace_matches_the_transcription(panel, name):
    # With a surplus factor, hfa_x has several fixed points.
    x = simulated(gaps=True, k=3) if (panel, name) == ("gaps", "hfa_x") else PANELS[panel]()
    model = getattr(jf, name)(x, 3)
    factors, expected = model.factors, plain.factors_of(name, x)
    if name == "mlfa":
        factors, expected = factors - factors.mean(0), expected - expected.mean(0)
    assert model.converged
    assert plain.distance(factors, expected) < (1e-6 if model.iterations else 1e-8)


@pytest.mark.parametrize("name", slow_but_for(["hfa"], ESTIMATORS))
def test_float32_stays_near_float64(name):
    x = PANELS["weekly"]()
    narrow, wide = getattr(jf, name)(x.astype(np.float32), 3), getattr(jf, name)(x, 3)
    assert narrow.factors.dtype == np.float32
    assert plain.distance(narrow.factors, wide.factors) < 1e-3


def test_variances_and_fills_match_the_transcriptions():
    x = PANELS["gaps"]()
    close(jf.hfa(x, 3).period_variance, plain.hfa(x, 3)[1], 1e-7)
    close(jf.hfa(x, 3, pairwise=True).period_variance, plain.pairwise_hfa(x, 3)[1], 1e-7)
    close(jf.hfa_x(x, 2).asset_scale, plain.hfa_x(x, 2)[2], 1e-6)
    close(jf.apc_em(x, 3, ridge=0.1).filled, plain.em_fill(x, 3, ridge=0.1), 1e-7)
