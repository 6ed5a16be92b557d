"""What is recorded as files: checkpoints, commands' folders and pickles. Add, and change none."""

import json
from functools import partial

import jax
import jax.numpy as jnp
import pandas as pd

import jaxfactor as jf
from jaxfactor.cli.main import main
from tests.promises import calls
from tests.promises.inputs import FACTORS, FEW, RETURNS, WEIGHTS, panel


def whole_model(key):
    return jf.hfa(panel(12, 32) + 0.3 * jax.random.normal(key, (12, 32)), 2, balanced=True)


def premia(key):
    returns = FEW.to_numpy() + jax.random.normal(key, FEW.shape)
    return jf.fama_macbeth(returns, FACTORS.to_numpy())


# Each takes `checkpoint`. A run whose name starts with "half" is stopped at its first save.
_ROWS = partial(jf.monte_carlo, calls.moments, 3, 64, chunk_size=32)
_MODELS = partial(jf.monte_carlo, whole_model, 3, 8, chunk_size=4)
CHECKPOINTS = {
    "half_rows.npz": _ROWS,
    "finished_rows.npz": _ROWS,
    "half_mean.npz": partial(_ROWS, reduce="mean"),
    "finished_mean.npz": partial(_ROWS, reduce="mean"),
    "half_models.npz": _MODELS,
    "finished_models.npz": _MODELS,
    "finished_premia.npz": partial(jf.monte_carlo, premia, 3, 4),
    "split_half": calls.split_half,
    "large_n": partial(calls.large_n, "balanced"),
}

COMMANDS = {
    "fit": "fit returns.csv --method hfa -k 2",
    "fit_observed": "fit few.csv --factors factors.csv",
    "test": "test few.csv --factors factors.csv",
    "backtest": "backtest few.csv --method rp-pca -k 2 --window 36",
    "risk": "risk few.csv --factors factors.csv --weights equal",
    "backtest_rule": "backtest few.csv --method pca -k 2 --window 36 --rule minimum-variance",
}


def run_command(name):
    """In the current folder, so that no other path is stored. It writes the folder `name`."""
    for file, table in {"returns": RETURNS, "few": FEW, "factors": FACTORS}.items():
        table.to_csv(f"{file}.csv")
    assert main([*COMMANDS[name].split(), "--out", name]) == 0


def _read_table(path):
    table = pd.read_csv(path)
    return table if table.dtypes.iloc[0].kind == "f" else table.set_index(table.columns[0])


def read_folder(folder):
    """The tables and JSON records in a command's folder."""
    tables = {path.name: _read_table(path) for path in sorted(folder.glob("*.csv"))}
    return tables | {path.name: json.loads(path.read_text()) for path in folder.glob("*.json")}


_SAME_AS_CALLS = (
    *("hfa gaps", "mlfa balanced", "time_series_model", "cross_section_model", "rolling"),
    *("count_factors", "compare_counts", "backtest", "cross_validate", "sorted_factor"),
    *("spanning_r2", "pricing_fit", "factor_statistics", "discount_factor", "grs_test", "alphas"),
    *("fama_macbeth", "covariance", "portfolio_risk", "return_attribution", "stress_test"),
    *("rolling_betas", "garch", "forecast_risk", "bias_statistic", "influence"),
    *("monte_carlo mean", "studies.calibrate", "simulate.large_n"),
    *("ipca", "ipca_test", "three_pass", "hj_distance", "backtest rule", "bootstrap"),
)
PICKLES = {name: calls.CALLS[name] for name in _SAME_AS_CALLS} | {
    "pca numpy": lambda: jf.pca(FEW.to_numpy(), 2),
    "pca jax": lambda: jf.pca(jnp.asarray(FEW.to_numpy()), 2),
    "pca jit": lambda: jax.jit(lambda x: jf.pca(x, 2))(FEW.to_numpy()),
    "alphas numpy": lambda: jf.alphas(FEW.to_numpy(), FACTORS.to_numpy()),
    "alphas jax": lambda: jf.alphas(jnp.asarray(FEW.to_numpy()), jnp.asarray(FACTORS.to_numpy())),
    "monte_carlo models": _MODELS,
    "tune": lambda: jf.tune(lambda x: (x["a"] - 2) ** 2, {"a": 0.0}, steps=5),
    "tune_backtest": lambda: jf.tune_backtest(jf.rp_pca, FEW, 36, {"gamma": 10.0}, k=2, steps=2),
    "status": lambda: jf.Status.HEYWOOD,
}

SAVED_MODELS = {
    name: PICKLES[name]
    for name in ("hfa gaps", "cross_section_model", "rolling", "ipca", "pca numpy", "pca jax")
} | {"risk_model": lambda: jf.risk_model(RETURNS)}


def use(result, member):
    """What a method gives for arguments that suit the result, or a property's value."""
    arguments = {
        "predict": lambda: [result.factors],
        "transform": lambda: [result.fitted()],
        "residuals": lambda: [2 * result.fitted()],
        "rescale": lambda: ["variance"],
        "procrustes": lambda: [-result.loadings],
        "at": lambda: [FEW.index[-1]],
    } | dict.fromkeys(("multiply", "solve", "root", "volatility"), lambda: [WEIGHTS])
    found = getattr(result, member)
    found = found(*arguments.get(member, list)()) if callable(found) else found
    if isinstance(found, str | pd.DataFrame) and not len(found):
        return None  # What was empty may be filled.
    # Wording may change, and one field stands for a rotated model.
    return True if isinstance(found, str) else getattr(found, "loadings", found)
