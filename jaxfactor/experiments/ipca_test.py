"""Bootstrap tests of an instrumented model's alpha and characteristics."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.api.instrumented import ipca
from jaxfactor.api.kinds import Numbers
from jaxfactor.experiments.run import replicate
from jaxfactor.kernels.estimators.ipca import check_counts, history_of
from jaxfactor.kernels.estimators.managed import period_sums
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.pricing import ipca_bootstrap
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.tables.messages import warn
from jaxfactor.wrappers.calls.call import in_own_precision
from jaxfactor.wrappers.calls.public import KERNELS
from jaxfactor.wrappers.checks.characteristics import require_fit
from jaxfactor.wrappers.checks.lagged import is_staged

_compiled_sums = Compiled(period_sums)


class IpcaTest(NamedTuple):
    """Tests that the alpha of `ipca`, or a characteristic's row of weights, is zero.

    Attributes:
        statistic: For each hypothesis, the sum of the squares of the weights that it concerns.
        p_value: The share of the draws that are as large, with the sample counted among them.
        draws: The statistics of samples in which each hypothesis holds. NaN if a fit failed.
    """

    statistic: Any
    p_value: Any
    draws: Any

    def to_frame(self) -> pd.DataFrame:
        """A row for each hypothesis."""
        return pd.DataFrame({"statistic": self.statistic, "p_value": self.p_value})

    def summary(self) -> str:
        """The number of draws and the table of tests, for printing."""
        return f"Bootstrap draws: {len(self.draws):,}\n\n{self.to_frame().to_string()}"


def _hypotheses(of: Any, names: pd.Index) -> list[Any]:
    if of is None:
        of = ["alpha", *names]
    chosen = list(dict.fromkeys([of] if isinstance(of, str | int) else of))
    if "alpha" in names and "alpha" in chosen:
        raise ValueError("A characteristic is named alpha, as the intercept's test is. Rename it.")
    if not chosen or any(name != "alpha" and name not in names for name in chosen):
        raise ValueError(f"of is {chosen}, but takes alpha, {', '.join(map(str, names))}.")
    return sorted(chosen, key=lambda name: name != "alpha")


def ipca_test(
    returns: Numbers,
    characteristics: Numbers,
    k: int,
    key: Any = 0,
    replications: int = 1000,
    *,
    of: str | Iterable[Any] | None = None,
    lag: int | None = None,
    min_assets: int | None = None,
    progress: bool = True,
) -> IpcaTest:
    """Bootstrap tests of `ipca`: whether there is an alpha, and whether a characteristic matters.

    The characteristics are tested in the model with no alpha. All tests run as one batch.

    Args:
        returns: Excess returns, periods by assets, NaN for gaps.
        characteristics: A long DataFrame or an array, in any form that `ipca` takes.
        k: The number of latent factors, which must be below that of the characteristics.
        key: A JAX random key, or a seed.
        replications: The draws for each hypothesis.
        of: What to test: "alpha", and characteristics by name or, in an array, by position. By
            default, all. The results have the alpha first.
        lag: The periods from characteristics to the return that they explain, as `ipca` has it.
        min_assets: Periods with fewer assets are left out.
        progress: Show a bar, if the output is a terminal.

    Returns:
        An `IpcaTest` with a `statistic` and a `p_value` for each hypothesis.

    Source:
        Kelly, Pruitt and Su (2019).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> traits = rng.normal(size=(40, 30, 2))
        >>> returns = traits[:, :, 0] * rng.normal(size=(40, 1)) + traits[:, :, 1]
        >>> jf.ipca_test(returns, traits, 1, replications=99, of="alpha").p_value
        array([0.01])
    """
    given = {"returns": returns, "characteristics": characteristics, "lag": lag}
    call = KERNELS[ipca].unlabel(given | {"min_assets": min_assets}, others=key)
    count = call.arguments["characteristics"].shape[-1]
    check_counts(count, k := whole_number("k", k, 1), 0, True)
    names = call.labels.get("Z", pd.RangeIndex(count))
    chosen = _hypotheses(of, names)
    rows = names.get_indexer(pd.Index([name for name in chosen if name != "alpha"]))
    with in_own_precision(call) as call:
        values, least = call.arguments["returns"], call.arguments["min_assets"]
        data = (
            values,
            history_of(call.arguments["characteristics"], len(values), call.arguments["lag"]),
        )
        sums = (period_sums if is_staged(call, data[1]) else _compiled_sums)(*data)
        wanted = [True] * ("alpha" in chosen) + [False] * bool(len(rows))
        fits = [ipca_bootstrap.unrestricted(k, alpha, sums, least) for alpha in wanted]
        for fit in fits if call.on_host else ():
            require_fit(call, fit.status)
        nulls = [ipca_bootstrap.nulls(fit, k, rows) for fit in fits]

        def experiment(key: jax.Array) -> jax.Array:
            pairs = zip(fits, nulls, strict=True)
            return jnp.concatenate([ipca_bootstrap.draw(fit, k, null, key) for fit, null in pairs])

        draws = replicate(experiment, key, replications, values.dtype, progress=progress)
        statistic = jnp.concatenate(
            [
                jnp.where(fit.status == 0, ipca_bootstrap.statistics(fit, k, rows), jnp.nan)
                for fit in fits
            ]
        )
        larger, drawn = (
            (1 + jnp.sum(x, axis=0)).astype(statistic.dtype)
            for x in (draws >= statistic[None], ~jnp.isnan(draws))
        )
        result = IpcaTest(
            statistic, jnp.where(jnp.isnan(statistic), jnp.nan, larger / drawn), draws
        )
    if not call.on_host:
        return result
    result = jax.tree.map(np.array, result)
    if failed := int(np.isnan(result.draws).sum()):
        warn(f"{failed:,} of {result.draws.size:,} bootstrap fits failed, and are left out.")
    if not call.labels:
        return result
    index = pd.Index(chosen, name="hypothesis")
    vectors = (pd.Series(x, index) for x in result[:2])
    return IpcaTest(*vectors, draws=pd.DataFrame(result.draws, columns=index))  # type: ignore[misc]
