"""The one way from a public function to its kernel: labels off, run, review, labels on."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np

from jaxfactor.api.watching import refuse_fixed_periods, watched
from jaxfactor.estimators.record import Estimator
from jaxfactor.frames import lengths
from jaxfactor.frames.call import Call
from jaxfactor.frames.histories import with_histories
from jaxfactor.frames.tables import labelled_as
from jaxfactor.model.axes import Axes, Choice, declared_axes, is_result, with_fields
from jaxfactor.model.options import Rule, declared_rule
from jaxfactor.model.result import as_public
from jaxfactor.model.status import Status
from jaxfactor.runtime.activity import doing
from jaxfactor.runtime.compiling import ONE_CALL, Compiled
from jaxfactor.runtime.plan import halving_memory

Function = TypeVar("Function", bound=Callable[..., Any])


class Declared(NamedTuple):
    """What a kernel's signature says of a parameter: data has axes, and an option a rule."""

    name: str
    default: Any
    axes: Axes | None
    rule: Rule
    result_types: tuple[type, ...]

    @classmethod
    def of(cls, parameter: inspect.Parameter) -> "Declared":
        """Read its annotation."""
        annotation = parameter.annotation
        parts = annotation, *get_args(annotation)
        results = tuple(part for part in parts if isinstance(part, type) and is_dataclass(part))
        axes, rule = declared_axes(annotation), declared_rule(annotation)
        return cls(parameter.name, parameter.default, axes, rule, results)

    def checked(self, value: Any) -> Any:
        """An option checked, or data in the form that a kernel takes."""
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
        return Choice(value) if isinstance(value, str) and isinstance(self.default, str) else value


class Wrapper:
    """A kernel that takes pandas, NumPy and JAX data. Its annotations say what is data.

    Args:
        kernel: A pure function of JAX arrays, or its record. It must ignore an asset of all NaN.
        convert: Replaces arguments that only host input can have, before any check.
        prepare: Adjusts the call before it runs.
        lengthen: Then adds the missing periods that let lengths share a program.
        review: Turns what a host result says about itself into errors and warnings.
    """

    def __init__(
        self,
        kernel: Callable[..., Any] | Estimator,
        convert: Callable[[dict[str, Any]], None] = lambda _: None,
        prepare: Callable[[Call], None] = Call.pad_assets,
        lengthen: Callable[[Call], None] = lengths.at_the_end,
        review: Callable[[Call, Any], None] = lambda *_: None,
    ) -> None:
        self.record = kernel if isinstance(kernel, Estimator) else Estimator(kernel)
        self.convert, self._prepare, self._review = convert, prepare, review
        self._lengthen = lengthen
        signature = inspect.signature(self.record.fit)
        self.parameters = {name: Declared.of(x) for name, x in signature.parameters.items()}
        self._result_axes = declared_axes(signature.return_annotation)
        static = [name for name, declared in self.parameters.items() if declared.rule.static]
        self._compiled = Compiled(self.record.fit, ONE_CALL, static_argnames=static)

    def __call__(self, given: Mapping[str, Any]) -> Any:
        """The public result for every argument, by name. A method's `self` is the first."""
        arguments = {name: given[name if name in given else "self"] for name in self.parameters}
        axes = {name: declared.axes for name, declared in self.parameters.items()}
        for name, value in arguments.items():
            if value is not None and not isinstance(value, np.ndarray):
                arguments[name] = labelled_as(name, value, axes[name])
        self.convert(arguments)
        call = Call({name: self.parameters[name].checked(x) for name, x in arguments.items()}, axes)
        refuse_fixed_periods(call, axes)
        self._prepare(call)
        self._lengthen(call)
        with doing(f"Compiling and running {self.record.fit.__name__}"):
            passes = self.record.passes_for(balanced=call.arguments.get("balanced", True))
            compute = partial(call.run, self._compiled, self._result_axes, passes)
            result = halving_memory(lambda _: compute()) if self.record.has_batches else compute()
        if call.on_host:
            result = with_histories(call, result)
            self._review(call, result)
        result = call.labelled(result, self._result_axes)
        if isinstance(getattr(result, "status", None), int):
            result = with_fields(result, {"status": Status(result.status)})
        return watched(as_public(result))


WRAPPERS: dict[Callable[..., Any], Wrapper] = {}


def runs(kernel: Callable[..., Any] | Estimator, **hooks: Any) -> Callable[[Function], Function]:
    """Say which kernel a public function runs, with `Wrapper`'s hooks. It is left as it is."""

    def register(function: Function) -> Function:
        WRAPPERS[function] = Wrapper(kernel, **hooks)
        return function

    return register


def run(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """The whole body of a public function, which passes itself and its `locals()`."""
    return WRAPPERS[function](arguments)
