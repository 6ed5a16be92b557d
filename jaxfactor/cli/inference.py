"""The `test` command, which tests how well some factors price a file of returns."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxfactor.cli.console import say
from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.output import prepare, save, show
from jaxfactor.cli.scale import Scale

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {
    "tests": "Are all alphas zero?",
    "alphas": "Alphas",
    "premia": "Fama-MacBeth risk premia",
    "fit": "How well the factors fit the mean returns",
    "three_pass": "Three-pass risk premia, which omitted factors do not bias",
    "betas": "Betas, with 95% bootstrap intervals",
    "loadings": "Loadings on the principal components, with 95% bootstrap intervals",
    "sharpe": "Sharpe ratios per period, with 95% bootstrap intervals",
}
_DRAWS = 1000


def _pricing(returns: "pd.DataFrame", factors: "pd.DataFrame", lags: int | None) -> dict[str, Any]:
    import pandas as pd

    import jaxfactor as jf
    from jaxfactor.tables.messages import warn

    tests = {"GRS": jf.grs_test(returns, factors), "GMM": jf.gmm_test(returns, factors)}
    fields = ("statistic", "p_value", "df1", "df2", "periods")
    rows = [{"test": name} | {x: getattr(test, x) for x in fields} for name, test in tests.items()]
    tables = {
        "tests": pd.DataFrame(rows).astype({"df2": "Int64"}).set_index("test"),
        "alphas": jf.alphas(returns, factors, lags=lags).to_frame().rename_axis("asset"),
    }
    if returns.shape[1] <= factors.shape[1] + 1:
        return tables
    premia = jf.fama_macbeth(returns, factors, lags=lags)
    fit: dict[str, Any] = {"cross-sectional R2": {"value": premia.r_squared}}
    try:
        distance = jf.hj_distance(returns, factors, lags=lags)
        fit["squared Hansen-Jagannathan distance"] = {"value": distance.squared_distance}
        adjusted = {"value": distance.squared_distance_adjusted, "se": distance.squared_distance_se}
        fit["the same, less its bias"] = adjusted
    except ValueError as error:  # The other tables still stand.
        warn(f"There is no Hansen-Jagannathan distance. {error}")
    return tables | {
        "premia": premia.to_frame().rename_axis("factor"),
        "fit": pd.DataFrame(fit).T.rename_axis("measure"),
    }


def _intervals(result: Any) -> "pd.DataFrame":
    """A row for each asset and factor of a bootstrapped model's loadings."""
    import pandas as pd

    parts = {name: getattr(result, name).loadings for name in ("estimate", "se", "lower", "upper")}
    table = pd.DataFrame({name: part.stack() for name, part in parts.items()})
    return table.rename_axis(["asset", "factor"])


def _sharpe_ratios(pair: Any) -> Any:
    import jax.numpy as jnp

    ratios = jnp.mean(pair, axis=0) / jnp.std(pair, axis=0, ddof=1)
    return jnp.append(ratios, ratios[0] - ratios[1])


def _pair(choice: str, *tables: "pd.DataFrame") -> "pd.DataFrame":
    """Two columns, over the periods that have both."""
    import pandas as pd

    from jaxfactor.wrappers.calls.unlabel import aligned

    names = [name.strip() for name in choice.split(",")]
    found = [next((table[name] for table in tables if name in table), None) for name in names]
    if len(names) != 2 or any(series is None for series in found):
        raise ValueError(
            f"--sharpe takes two columns of the factors or returns, A,B, not {choice}."
        )
    (first, second), _ = aligned(first=(found[0], "T"), second=(found[1], "T"))
    return pd.DataFrame({"first": first, "second": second}).dropna().set_axis(names, axis=1)


def model_test(
    file: Path,
    /,
    *,
    factors: str,
    factors_scale: Scale = 1.0,
    lags: int | None = None,
    k: Annotated[int | None, Parameter(name=["-k", "--k", "--three-pass"])] = None,
    bootstrap: int | None = None,
    sharpe: str | None = None,
    block: int = 1,
    seed: int = 0,
    out: Path | None = None,
    data: DataOptions = DataOptions(),
) -> None:
    """Test whether some factors price a file of excess returns.

    Args:
        file: Excess returns of the test assets.
        factors: FILE, or FILE:COLUMN,COLUMN. The factors.csv of a fit will do.
        factors_scale: Multiply the factors by this: 0.01 from percent, or 100 to percent.
        lags: For Newey and West's standard errors (by their rule by default).
        k: Add three-pass premia, from this many principal components.
        bootstrap: Add intervals from this many draws: on the betas, and with -k on the components'
            loadings.
        sharpe: Test the difference of the Sharpe ratios of two factors or assets, as in SMB,HML.
        block: Resample runs of this many periods.
        seed: The bootstrap's random seed.
        out: A folder for the tables.
    """
    import jax

    import jaxfactor as jf
    from jaxfactor.tables.messages import each_warning_once

    prepare(out)
    returns, observed = data.with_factors(file, factors, factors_scale)
    pair = None if sharpe is None else _pair(sharpe, observed, returns)
    drawn: dict[str, Any] = {"key": seed, "block": block}
    drawn["replications"] = _DRAWS if bootstrap is None else bootstrap
    with each_warning_once():
        tables = _pricing(returns, observed, lags)
        if k is not None:
            passes = jf.three_pass(returns, observed, k, lags=lags)
            tables["three_pass"] = passes.to_frame().rename_axis("factor")
        if bootstrap is not None:
            dated = {"factors": observed}
            tables["betas"] = _intervals(
                jf.bootstrap(jf.time_series_model, returns, by_period=dated, **drawn)
            )
            if k is not None:
                tables["loadings"] = _intervals(jf.bootstrap(jf.pca, returns, k=k, **drawn))
        if pair is not None:
            table = jf.bootstrap(jax.jit(_sharpe_ratios), pair.to_numpy(), **drawn).to_frame()
            tables["sharpe"] = table.set_axis([*pair, "difference"]).rename_axis("series")
    for name, table in tables.items():
        show(_TITLES[name], table)
    if k is None:
        say("For premia that omitted factors do not bias, add -k.\n")
    settings = {"file": str(file), "factors": factors, "factors_scale": factors_scale, "lags": lags}
    settings |= {"k": k, "bootstrap": bootstrap, "sharpe": sharpe, "block": block, "seed": seed}
    save(out, "test", settings | asdict(data), tables, data.files(file, factors))
