"""What each parameter of a public function accepts. A name means the same in every function."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from typing import Any, Literal, NamedTuple, get_args, get_origin

from jaxfactor.kernels.model.axes import Axes, StaticString, is_result
from jaxfactor.kernels.model.options import (
    Between,
    Counts,
    Flag,
    Names,
    OneOf,
    Positive,
    Rule,
    Whole,
)

Meaning = str | Rule  # The axes of data, such as "T N", or the rule for an option.

# A function's decorator can overrule these. A `bool`, a `Literal` or a result needs no entry.
MEANINGS: dict[str, Meaning] = {
    "asset_weights": "N",
    "characteristics": "*T N Z",
    "exposures": "*T N K",
    "factors": "T K",
    "lower": "N",
    "period_weights": "T",
    "returns": "T N",
    "series": "T N",
    "upper": "N",
    "vectors": "N *J",
    "benchmark": "*T N",
    "weights": "*T N",
    "budget": Between(-math.inf),
    "cost_aversion": Between(0),
    "drift": Between(0),
    "fit_periods": Whole(1, static=True),
    "gamma": Between(-1),
    "half_life": Positive(),
    "huber": Positive(),
    "industries": Counts(),
    "iterations": Whole(1, static=True),
    "k": Whole(0, static=True),
    "l1": Between(0),
    "l2": Between(0),
    "lag": Whole(0, static=True),
    "lags": Whole(0),
    "largest": Whole(1),
    "level": Between(0.5, 1 - 1e-6),
    "max_iter": Whole(1),
    "max_k": Whole(1, static=True),
    "max_leverage": Positive(),
    "max_turnover": Between(0),
    "max_volatility": Positive(),
    "methods": Names(),
    "min_assets": Whole(0),
    "min_periods": Whole(0),
    "periods_per_year": Positive(),
    "prior": Between(0),
    "quantile": Between(0, 0.5),
    "ridge": Between(0, 1),
    "risk_aversion": Positive(),
    "seed": Whole(0),
    "select": Whole(0),
    "sharpe_prior": Positive(),
    "shrinkage": Between(0, 1),
    "threshold": Between(0, 1),
    "tol": Between(0),
    "warm_up": Whole(1, static=True),
    "window": Whole(1, static=True),
    "winsorize": Between(0, 0.5),
}


def usual_rule(name: str) -> Rule:
    """The library's rule for an option of this name, or one that accepts anything."""
    meaning = MEANINGS.get(name)
    return meaning if isinstance(meaning, Rule) else Rule()


class Parameter(NamedTuple):
    """One parameter of a public function.

    Attributes:
        name: The name in the signature.
        default: The default value, or `inspect.Parameter.empty`.
        axes: The axes of data, or None for an option or a result.
        rule: The rule for an option.
        result_types: The kinds of result that it takes, such as `FactorModel`.
    """

    name: str
    default: Any
    axes: Axes | None
    rule: Rule
    result_types: tuple[type, ...]

    def checked(self, value: Any) -> Any:
        """An option in its plain form, or data of a type that can be unlabelled."""
        if isinstance(value, self.result_types) or (value is None and self.default is None):
            return value
        if self.axes is None and self.result_types:
            expected = self.result_types[0].__name__
            raise TypeError(f"{self.name} must be a {expected}, not {type(value).__name__}.")
        if self.axes is None:
            return self.rule.checked(self.name, value)
        if is_result(value):
            raise TypeError(f"{self.name} must be a DataFrame or an array, such as model.factors.")
        if value is None:
            raise TypeError(f"{self.name} must be a DataFrame or an array, not None.")
        is_word = isinstance(value, str) and isinstance(self.default, str)
        return StaticString(value) if is_word else value


def _result_types(annotation: Any) -> tuple[type, ...]:
    """The kernels' classes of the results that an annotation names."""
    kinds = (get_origin(part) or part for part in (annotation, *get_args(annotation)))
    return tuple(
        next(base for base in reversed(kind.__mro__) if is_dataclass(base))
        for kind in kinds
        if isinstance(kind, type) and is_dataclass(kind)
    )


def _read(parameter: inspect.Parameter, meaning: Meaning | None) -> Parameter:
    name, annotation = parameter.name, parameter.annotation
    result_types = _result_types(annotation)
    if annotation is bool:
        meaning = Flag()
    elif get_origin(annotation) is Literal:
        meaning = OneOf(get_args(annotation))
    elif meaning is None and not result_types and name != "self":
        raise TypeError(f"The parameter {name} needs axes or a rule, in its function's decorator.")
    if isinstance(meaning, str):
        return Parameter(name, parameter.default, tuple(meaning.split()), Rule(), result_types)
    return Parameter(name, parameter.default, None, meaning or Rule(), result_types)


def read_parameters(
    function: Callable[..., Any], own: Mapping[str, Meaning]
) -> dict[str, Parameter]:
    """A function's parameters. Its `own` meanings overrule the usual ones."""
    parameters = inspect.signature(function, eval_str=True).parameters
    return {name: _read(x, own.get(name, MEANINGS.get(name))) for name, x in parameters.items()}
