"""What `rolling`, each kind of `backtest`, and `cross_validate` add to the pipeline."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfactor.kernels.model.options import check_choice, whole_number
from jaxfactor.kernels.windows import choosing, evaluation, trading
from jaxfactor.kernels.windows.drive import Alignment
from jaxfactor.kernels.windows.job import Task, WindowData
from jaxfactor.tables.calendar import Calendar
from jaxfactor.wrappers.calls.parameters import usual_rule
from jaxfactor.wrappers.checks.accounts import require_simple_returns, review_accounts
from jaxfactor.wrappers.checks.holdings import warn_if_short_for
from jaxfactor.wrappers.checks.mandates import cost_by_asset
from jaxfactor.wrappers.checks.naming import at_any_grid_point, warn_of
from jaxfactor.wrappers.checks.windows import warn_of_dropped_periods
from jaxfactor.wrappers.windows.jobs import after_blank_rows
from jaxfactor.wrappers.windows.labels import label_fits, label_summary
from jaxfactor.wrappers.windows.request import Request
from jaxfactor.wrappers.windows.schedule import Schedule
from jaxfactor.wrappers.windows.widening import with_assets

DISCOUNT_OPTIONS = frozenset(
    {"select", "l1", "l2", "sharpe_prior", "periods_per_year", "shrinkage"}
)
RULE_OPTIONS = frozenset({"lower", "upper", "shrinkage"})
NEEDS_RULE = 'hold and cost need a rule, as do drift and level, such as rule="minimum_variance".'
_USUAL_LEVEL = 0.95
_SUBSET_LENGTH = 32  # Subsets are padded to a multiple of this, so that they share a program.


class Run(NamedTuple):
    """A run over windows: what was asked, the data, and what each window gave."""

    request: Request
    schedule: Schedule
    data: WindowData
    outputs: Any

    @property
    def later_returns(self) -> Any:
        """The returns after the first window."""
        return self.data.returns[self.schedule.length :]


class Analysis:
    """What is made of the windows' fits.

    Attributes:
        task: What is done with each fit, inside the compiled program. None keeps the fits.
        task_names: The names of the user's options that go to the task.
        task_constants: Further numbers for the task.
        alignment: How the fits are aligned, if they are kept.
        noun: What messages call the windows.
        wants_weights: Whether a user's function gives weights, if it gives no model.
    """

    task: Task | None = None
    task_names: frozenset[str] = frozenset()
    alignment = Alignment()
    noun = "windows"
    wants_weights = False

    def __init__(self) -> None:
        self.task_constants: dict[str, Any] = {}

    def prepare(self, request: Request, schedule: Schedule, data: WindowData) -> WindowData:
        """Refuse a request that does not suit, and give the data with whatever the task needs."""
        return data

    def for_results(self, are_models: bool) -> "Analysis":
        """The analysis to go on with, once it is known what a user's function gives."""
        return self

    def complete(self, run: Run) -> Any:
        """What each window gives, after any step that must take the windows in turn."""
        return run.outputs

    def summarise(self, run: Run) -> Any:
        """The result, from what each window gave."""
        return run.outputs

    def conflict(self, run: Run, result: Any) -> str | None:
        """The terms that no portfolio meets in some window, if there are any."""
        return None

    def review(self, run: Run, result: Any) -> None:
        """Give the warnings of this analysis about a pandas or NumPy result."""

    def label(self, run: Run, result: Any) -> Any:
        """The result as the input's kind of table."""
        return label_summary(run.request, result)


class KeepFits(Analysis):
    """The analysis of `rolling`: the fits themselves, aligned from one window to the next."""

    def __init__(self, align: str | None, fields: Iterable[str] | None) -> None:
        super().__init__()
        check_choice("align", align, ("previous", "procrustes", None))
        kept = None if fields is None else (fields,) if isinstance(fields, str) else tuple(fields)
        self.alignment = Alignment(align, kept)

    def review(self, run: Run, result: Any) -> None:
        """Name the periods that some window left out."""
        call = run.request.call
        if hasattr(result, "periods_used") and "period_weights" not in call.arguments:
            warn_of_dropped_periods(call, result.periods_used, run.schedule.rows())

    def label(self, run: Run, result: Any) -> Any:
        """The fits as the input's kind of table."""
        return label_fits(run.request, run.schedule, result)


class _FactorPortfolio(Analysis):
    """Lettau and Pelger's evaluation, of a portfolio of factors and of the pricing errors."""

    task_names = DISCOUNT_OPTIONS

    def __init__(self, sdf: str, subset: Iterable[int] | None) -> None:
        super().__init__()
        check_choice("sdf", sdf, ("tangency", "kns", "smv"))
        self._subset = [whole_number("subset", j, 1) for j in (() if subset is None else subset)]
        if subset is not None:
            spare = -len(self._subset) % _SUBSET_LENGTH
            self.task_constants["subset"] = np.pad(self._subset, (0, spare))

    def prepare(self, request: Request, schedule: Schedule, data: WindowData) -> WindowData:
        recodes = any(request.static_options.get(x) for x in ("standardize", "orthogonalize"))
        if recodes and "factors" in request.call.arguments:
            raise ValueError(
                "backtest and cross_validate cannot standardize or orthogonalize observed factors, "
                "since they hold the factors as returns."
            )
        return data


class PriceNextPeriod(_FactorPortfolio):
    """The analysis of `backtest` without a rule."""

    def __init__(self, sdf: str, subset: Iterable[int] | None) -> None:
        super().__init__(sdf, subset)
        self.task = evaluation.NextPeriod(sdf)

    def summarise(self, run: Run) -> evaluation.Backtest:
        """The criteria over all the periods, with each period's outcome."""
        if max(self._subset, default=0) > (count := run.outputs.positions.shape[-1]):
            raise ValueError(f"subset is {self._subset}, but there are {count} factors.")
        found = run.outputs._asdict()
        del found["concerns"]
        series = found["returns"], found["errors"], found["predictions"]
        return evaluation.Backtest(**found, **evaluation.criteria(*series, run.later_returns))

    def review(self, run: Run, result: Any) -> None:
        """Name the periods in which the portfolio has no return."""
        blank = at_any_grid_point(np.isnan(result.returns))
        message = "The portfolio has no return in {count}: {names}."
        warn_of(run.request.call, "W", blank, message, "periods")


class PriceOrHold(PriceNextPeriod):
    """The analysis of `backtest` for a user's function that may give models or weights."""

    wants_weights = True

    def for_results(self, are_models: bool) -> Analysis:
        """Models are priced, and weights are held."""
        return self if are_models else HoldPortfolios()


class PriceOtherFolds(_FactorPortfolio):
    """The analysis of `cross_validate`."""

    noun = "folds"

    def __init__(self, sdf: str, subset: Iterable[int] | None) -> None:
        super().__init__(sdf, subset)
        self.task = evaluation.OtherFolds(sdf)

    def summarise(self, run: Run) -> evaluation.CrossValidation:
        """The criteria, averaged over the folds."""
        folds = run.outputs
        return evaluation.CrossValidation(
            sharpe=folds.sharpe.mean(axis=0),
            rms_alpha=folds.rms_alpha.mean(axis=0),
            unexplained=folds.unexplained.mean(axis=0),
            status=folds.status,
        )


class HoldPortfolios(Analysis):
    """The analysis of `backtest` with a rule, or with a function that gives weights."""

    task_names = RULE_OPTIONS

    def __init__(
        self,
        rule: str | None = None,
        hold: int = 1,
        cost: Any = None,
        drift: bool | None = None,
        level: Any = None,
    ) -> None:
        super().__init__()
        check_choice("rule", rule, (None, *choosing.RULES, "optimal"))
        self.task, self.wants_weights = choosing.ChoosePortfolio(rule), rule is None
        self.hold, self._cost = whole_number("hold", hold, 1), 0.0 if cost is None else cost
        self._rule, self._has_level, self._chose_drift = rule, level is not None, drift is not None
        self.drift = cost is not None if drift is None else bool(drift)
        self.benchmark: Any = None
        self.level = usual_rule("level").checked("level", _USUAL_LEVEL if level is None else level)
        if rule is not None:
            self.task_constants["level"] = self.level
        elif level is not None:
            raise ValueError(
                "level is for a model's value at risk, so it needs a model and a rule."
            )

    def prepare(self, request: Request, schedule: Schedule, data: WindowData) -> WindowData:
        """Add to the data which assets can be bought after each period."""
        call = request.call
        if arrays := [name for name, value in request.task_options.items() if np.ndim(value)]:
            raise TypeError(
                f"In a backtest, {arrays[0]} must be one number for all the assets, unless the "
                'rule is "minimum_variance" or "optimal".'
            )
        if "k" in request.grid:
            raise ValueError("With a rule, call backtest once for each k.")
        if self._has_level and call.on_host:
            warn_if_short_for(self.level, schedule.window)
        self._cost = cost_by_asset(self._cost, call.labels.get("N"), data.returns.shape[1])
        if self.drift:
            require_simple_returns(call, self._chose_drift)
        if not (call.gaps.get("returns", True) or request.has_zero_runs or schedule.expanding):
            return data
        is_trading = Calendar(call.labels.get("T"), call.arguments["returns"]).is_trading()
        return data._replace(is_trading=after_blank_rows(is_trading, schedule.blank_rows, False))

    def for_results(self, are_models: bool) -> Analysis:
        """Refuse models that no rule turns into weights."""
        if are_models and self._rule is None:
            raise ValueError(NEEDS_RULE)
        return self

    def costs(self, run: Run) -> Any:
        """The cost of trading, with none for any assets that were added."""
        if run.data.is_given is None:
            return self._cost
        return with_assets(self._cost, ("N",), len(run.data.is_given), 0)

    def summarise(self, run: Run) -> trading.PortfolioBacktest:
        """The accounts of holding each portfolio."""
        terms = self.hold, self.costs(run), self.drift, self.level, self.benchmark
        return trading.account(run.outputs, run.later_returns, *terms)

    def review(self, run: Run, result: Any) -> None:
        """Warn of short portfolios, of ruin, and of assets that stopped trading."""
        call = run.request.call
        concerns, is_trading = jax.tree.map(
            lambda x: x[..., : call.size("N")], (run.outputs.concerns, run.data.is_trading)
        )
        review_accounts(call, result, concerns, is_trading, self.hold, self._rule == "tangency")
