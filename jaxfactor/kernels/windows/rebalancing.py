"""Trading from each window's holdings to the next window's optimal weights."""

import math
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfactor.kernels.model.concerns import Concern, flagged
from jaxfactor.kernels.numerics.dense import nan_to_zero
from jaxfactor.kernels.risk.allocation import Mandate, limited, optimal_weights
from jaxfactor.kernels.risk.covariance import usable_assets
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.precision import is_tracing
from jaxfactor.kernels.windows.choosing import Outlook, Portfolio
from jaxfactor.kernels.windows.trading import drifting, holding_blocks

_STRETCH_WORK = 2**18  # Weights in one call on a CPU, which Ctrl-C must wait for.


class Trading(NamedTuple):
    """What is known of the trading when compiling.

    Attributes:
        window: The periods in a window.
        hold: The periods from one choice to the next.
        drift: Whether holdings move with their returns.
        from_model: The terms that each window's model gives, paired with its outlook's fields.
        grid: The names of the axes that follow the windows' in the outlooks.
    """

    window: int
    hold: int
    drift: bool
    from_model: tuple[tuple[str, str], ...]
    grid: tuple[str, ...]


def allowed_turnover(cap: Any, previous: Any, can_be_held: Any) -> Any:
    """The cap, which binds neither the first purchase, nor a forced sale and its reinvestment."""
    module = jnp if isinstance(previous, Array) else np
    forced = module.where(can_be_held, 0, abs(previous)).sum()
    return module.where((previous != 0).any(), cap + 2 * forced, np.inf)


def _choose(outlook: Outlook, terms: dict[str, Any], previous: Array) -> tuple[Array, Array]:
    """The weights, and the concerns of assets that lack a mean, an exposure or a risk."""
    mandate = Mandate(**{name: terms[name] for name in Mandate._fields if name in terms})
    risk = lax.optimization_barrier(outlook.covariance(terms["shrinkage"]))
    has_risk = usable_assets(risk.loadings, risk.residual_variance)
    if mandate.exposures is not None:
        mandate = mandate._replace(exposures=jnp.where(limited(mandate), mandate.exposures, 0))
    given = [
        x.reshape(len(has_risk), -1) for x in (mandate.means, mandate.exposures) if x is not None
    ]
    lacking = jnp.any(jnp.isnan(jnp.column_stack([previous, *given])), axis=1) & has_risk
    means, exposures = jax.tree.map(nan_to_zero, (mandate.means, mandate.exposures))
    mandate = mandate._replace(
        means=means, exposures=exposures, cost=terms["cost"] * terms["cost_aversion"]
    )
    if mandate.max_turnover is not None:
        cap = allowed_turnover(mandate.max_turnover, previous, has_risk & ~lacking)
        mandate = mandate._replace(max_turnover=cap)
    concerns = flagged(Concern.NO_FORECAST, lacking)
    if mandate.benchmark is not None:
        concerns |= flagged(Concern.UNTRACKED, ~has_risk & (jnp.abs(mandate.benchmark) > 0))
        mandate = mandate._replace(benchmark=jnp.where(has_risk, mandate.benchmark, 0))
    weights = optimal_weights(risk, mandate, previous, lacking)
    return jnp.where(jnp.any(has_risk & ~lacking), weights, jnp.nan), concerns


def _in_turn(
    outlooks: Outlook,
    returns: Array,
    terms: dict[str, Any],
    dated: Any,
    holdings: Array,
    trading: Trading,
) -> tuple[Portfolio, Array]:
    windows = len(outlooks.status)
    blocks = holding_blocks(returns[trading.window :], windows, trading.hold)

    def trade(previous: Array, window: tuple[Outlook, Any, Array]) -> tuple[Array, Any]:
        outlook, known, block = window
        own = {term: getattr(outlook, field) for term, field in trading.from_model}
        weights, concerns = _choose(outlook, terms | known | own, previous)
        held = jnp.where(jnp.isnan(weights), previous, weights)
        ended = drifting(held[None], block[None])[1][0] if trading.drift else held
        return ended, (weights, previous, concerns)

    def state_risk(window: tuple[Any, ...]) -> Portfolio:
        outlook, weights, previous, first, benchmark = window
        past = lax.dynamic_slice_in_dim(returns, first, trading.window)
        given = terms["shrinkage"], past, terms["level"], terms.get("benchmark", benchmark)
        return outlook.holding(weights, *given, previous)

    holdings, (*books, concerns) = lax.scan(trade, holdings, (outlooks, dated, blocks))
    firsts = trading.hold * jnp.arange(windows)
    chosen = map_each(state_risk, (outlooks, *books, firsts, dated.get("benchmark")))
    return chosen._replace(concerns=chosen.concerns | concerns), holdings


@partial(Compiled, static_argnums=6)
def _stretch(
    outlooks: Outlook,
    returns: Array,
    terms: Any,
    dated: Any,
    grid: Any,
    holdings: Array,
    trading: Trading,
) -> tuple[Portfolio, Array]:
    """The portfolios of some windows, from the holdings before them, and the last holdings."""
    terms, dated, grid = jax.tree.map(lambda x: jnp.asarray(x, returns.dtype), (terms, dated, grid))

    def over(names: tuple[str, ...], outlooks: Outlook, terms: Any, holdings: Array) -> Any:
        if not names:
            return _in_turn(outlooks, returns, terms, dated, holdings, trading)
        name, rest = names[0], names[1:]
        if name not in grid:
            return jax.vmap(lambda each, held: over(rest, each, terms, held), (1, 0), (1, 0))(
                outlooks, holdings
            )
        shared = jax.tree.map(lambda leaf: leaf[:, 0], outlooks)
        each = jax.vmap(lambda x, held: over(rest, shared, terms | {name: x}, held), 0, (1, 0))
        return each(grid[name], holdings)

    return over(trading.grid, outlooks, terms, holdings)


def rebalance(
    outlooks: Outlook,
    returns: Array,
    terms: dict[str, Any],
    dated: dict[str, Any],
    grid: dict[str, Any],
    trading: Trading,
) -> Portfolio:
    """Every window's portfolio. Only the optimiser runs in sequence, and the grid side by side.

    Args:
        outlooks: Each window's, with an axis for each name in the trading's grid.
        returns: The whole sample.
        terms: The mandate's fields, `cost_aversion`, `shrinkage` and `level`.
        dated: More of those, with a row for each window.
        grid: The values of the terms that are swept.
        trading: The rest.
    """
    windows, *given = outlooks.status.shape
    points = [
        len(grid[x]) if x in grid else size for x, size in zip(trading.grid, given, strict=True)
    ]
    holdings: Any = np.zeros((*points, returns.shape[1]), returns.dtype)
    count = min(math.ceil(windows * holdings.size / _STRETCH_WORK), windows)
    if count == 1 or not isinstance(returns, np.ndarray) or is_tracing():
        return _stretch(outlooks, returns, terms, dated, grid, holdings, trading)[0]
    size, parts = math.ceil(windows / count), []
    for first in range(0, windows, size):
        # The last stretch repeats its last window and period, so that all share one program.
        chosen = np.arange(first, first + size)
        rows = first * trading.hold + np.arange(trading.window + size * trading.hold)
        own, known = jax.tree.map(itemgetter(np.minimum(chosen, windows - 1)), (outlooks, dated))
        periods = returns[np.minimum(rows, len(returns) - 1)]
        part, holdings = _stretch(own, periods, terms, known, grid, holdings, trading)
        parts.append(jax.tree.map(np.asarray, part))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:windows], *parts)
