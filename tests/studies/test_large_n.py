import jax
import numpy as np
import pytest
import statsmodels.api as sm

import jaxfactor as jf
from bench import numpy_study
from tests.data import close, labelled, simulated


@pytest.fixture(scope="module")
def table():
    return jf.studies.large_n(replications=30, assets=(250, 2000)).query("factor == 3")


@pytest.mark.slow
def test_the_papers_findings(table):
    r2 = table.pivot_table("r2", ["case", "assets"], "estimator")
    assert r2.loc[1, 250].min() > 0.8
    assert r2.loc[1, 2000].min() > 0.98
    assert np.ptp(r2.loc[1, 250]) < 0.02
    assert r2.loc[2, 250][["apc_x", "mlfa"]].min() > r2.loc[2, 250][["apc", "hfa"]].max() + 0.2
    assert (r2.loc[3].drop(columns="hfa_x").idxmax(axis=1) == "hfa").all()
    assert (r2.loc[4].idxmax(axis=1) == "hfa_x").all()
    assert table["r2_se"].between(0, 0.1, inclusive="neither").all()


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("panel", ["balanced", "unbalanced"])
@pytest.mark.slow
def test_a_nested_cell_equals_numpy_on_the_simulators_panel(panel):
    design = {"rho": 0.5, "tails": "t"}
    table = jf.studies.large_n(replications=1, assets=(300, 600), cases=4, panels=panel, **design)
    cell = table.query("assets == 300")
    draw = jax.jit(lambda key: jf.simulate.large_n(key, 300, case=4, panel=panel, **design))
    returns, factors, *_ = map(np.array, draw(jax.random.fold_in(jax.random.key(0), 0)))
    scores = cell[["r2", "intercept", "t_statistic"]].to_numpy().T
    close(scores[:, :12], numpy_study.fit_and_score(returns, factors), 1e-4)
    converged = jf.spanning_r2(jf.hfa_x(returns, 3).factors, factors, adjusted=True)
    close(scores[0, 12:], converged.each, 0.003)


def test_calibration_and_table_2_match_statsmodels():
    returns, factors = labelled(simulated(120, 40, gaps=True)), labelled(simulated(120, 2), "F")
    returns.iloc[:30, 0] = np.nan
    calibration = jf.studies.calibrate(returns, factors.iloc[::-1])
    assert calibration.count.tolist() == [39, 40]

    design = sm.add_constant(factors[60:])
    fits = [sm.OLS(returns[name][60:], design, missing="drop").fit() for name in returns]
    close(calibration.loadings[1], [fit.params.iloc[1:] for fit in fits])
    deviations = np.sqrt([fit.scale for fit in fits])
    close(calibration.asset_deviation[1], deviations.clip(max=np.quantile(deviations, 0.99)))

    first, second = factors[60:].to_numpy().T
    products = sm.add_constant(np.column_stack([first**2, first * second, second**2]))
    expected = sm.OLS(calibration.period_deviation[1] ** 2, products).fit()
    row = jf.studies.conditional_heteroskedasticity(returns, factors).iloc[1]
    close(
        row[["f_statistic", "p_value", "F0*F1_t"]],
        [expected.fvalue, expected.f_pvalue, expected.tvalues[2]],
    )

    draw = jax.jit(
        lambda key: jf.simulate.large_n(
            key, 200, case=2, panel="unbalanced", calibration=calibration
        )
    )
    panel = jax.tree.map(np.asarray, draw(jax.random.key(1)))
    window = int(np.allclose(panel.factors, factors[60:]))
    chosen = np.abs(panel.loadings[:, :1] - calibration.loadings[window, :, 0]).argmin(axis=1)
    close(panel.asset_deviation, calibration.asset_deviation[window, chosen], 1e-6)
    np.testing.assert_array_equal(~np.isnan(panel.returns.T), calibration.observed[window, chosen])


@pytest.mark.parametrize(
    "bad", [{"cases": (0,)}, {"assets": (3,)}, {"panels": ("full",)}, {"rho": ()}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        jf.studies.large_n(**bad)
