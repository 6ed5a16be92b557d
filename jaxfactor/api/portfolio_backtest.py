"""`backtest` for a portfolio rule."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfactor.api.result import Result
from jaxfactor.api.text import annual_figures
from jaxfactor.api.window_request import Request
from jaxfactor.frames import accounts
from jaxfactor.frames.calendar import Calendar
from jaxfactor.model.fields import Kind
from jaxfactor.model.options import Between, check_choice, whole_number
from jaxfactor.windows import trading
from jaxfactor.windows.drive import drive

RULE_OPTIONS = ("lower", "upper", "shrinkage")
_DRIFTING = "Holdings drift with their returns between choices, and every trade is counted."
_CONSTANT = (
    "Weights are constant between choices, and the trades that keep them so are not counted. "
    "Pass drift=True (--drift) to let them move."
)


class PortfolioBacktest(Result, trading.PortfolioBacktest[Kind]):
    """A portfolio out of sample. Figures are for one period, in the units of the returns.

    With a grid, each field has an axis for each name, after the dates and before the assets.

    Attributes:
        sharpe: The mean of `returns` over their deviation.
        volatility: Their deviation.
        bias: The deviation of `gross_returns` over their forecasts. Above one, those were too low.
        mean_turnover: The mean of `turnover`, after the first purchase.
        returns: In each period, after costs.
        gross_returns: The same, before costs.
        weights: Each portfolio, dated by the first period in which it is held.
        turnover: The summed sizes of the changes in the weights.
        predicted_volatility: The model's own forecast for each portfolio, or NaN if there is none.
        status: How each window's fit ended.
        drift: Whether holdings moved with their returns between choices.
    """

    def summary(self) -> str:
        """The single numbers, a table, the convention, and yearly figures if the dates say how."""
        return f"{super().summary()}\n\n{convention_of(self)}{annual_figures(self.returns)}"


def convention_of(result: trading.PortfolioBacktest) -> str:
    """How the accounts treat the periods between choices."""
    return _DRIFTING if result.drift else _CONSTANT


def hold_portfolios(
    arguments: tuple[Any, ...],
    window: int,
    expanding: bool,
    memory: float,
    rule: str | None,
    hold: int,
    cost: Any,
    drift: bool,
    options: dict[str, Any],
) -> Any:
    """`arguments` are the estimator, the returns, `by_period` and `grid`."""
    check_choice("rule", rule, (None, *trading.RULES))
    hold, cost = whole_number("hold", hold, 1), Between(0).checked("cost", cost)
    outside = {name: options.pop(name) for name in RULE_OPTIONS if name in options}
    for name in (name for name, value in outside.items() if np.ndim(value)):
        raise TypeError(f"In a backtest, {name} must be one number for all the assets.")
    request = Request(*arguments, options, outside | {"cost": cost})  # type: ignore[call-arg]
    if "k" in request.grid:
        raise ValueError("With a rule, call backtest once for each k.")
    call, swept = request.call, set(request.grid) - set(RULE_OPTIONS)
    window = request.check_window(window, 1)
    if drift:
        accounts.require_simple_returns(call)
    job, firsts = (
        request.job(window, hold, expanding, swept),
        np.arange(window, request.periods, hold),
    )
    request.label_windows(firsts)
    if call.labels:
        call.labels["H"] = call.labels["T"][window:]
    grid = {name: values for name, values in request.grid.items() if name not in swept}
    numbers = {name: x for name, x in request.outside.items() if name != "cost"}, grid
    with request.data(job.window - window, swept) as data:
        if call.gaps.get("returns", True) or request.has_zero_runs:
            is_trading = Calendar(call.labels.get("T"), call.arguments["returns"]).is_trading()
            module = jnp if isinstance(is_trading, jax.Array) else np
            data = data._replace(
                is_trading=module.pad(is_trading, ((job.window - window, 0), (0, 0)))
            )
        job, data = request.ready(job, data, len(firsts), gives_weights=rule is None)
        chosen = drive(
            trading.choices,
            job,
            (rule, memory),
            data,
            numbers,
            on_host=call.on_host,
            horizon=1,
            memory=memory,
        )
        chosen = request.in_users_order(chosen, [*sorted(swept), *sorted(grid)], 1)
        result = trading.account(chosen, data.returns[job.window :], hold, cost, bool(drift))
    if call.on_host:
        result = jax.tree.map(np.array, result)
        is_tangency = rule == "tangency"
        accounts.review_accounts(call, result, chosen.concerns, data.is_trading, hold, is_tangency)
    return request.labelled(result)
