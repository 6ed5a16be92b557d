"""From a kernel to a public function that takes pandas, NumPy and JAX data."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from functools import wraps
from importlib import import_module
from typing import Any, Literal, TypeVar, cast, get_args, get_origin

import jax
import numpy as np

from jaxfactor.frames.call import Call
from jaxfactor.frames.histories import with_histories
from jaxfactor.frames.labels import to_frame
from jaxfactor.frames.tables import with_dates_as_labels
from jaxfactor.model import result as results
from jaxfactor.model.axes import Choice, declared_axes, is_by_period
from jaxfactor.model.options import check_choice, checked_option
from jaxfactor.model.status import Status
from jaxfactor.runtime.compiling import Compiled

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# For each public function: its kernel, the axes of its arguments, which are static, and `convert`.
KERNELS: dict[Any, tuple[Any, dict[str, Any], Any, Any]] = {}
_SET_SHAPES = {"k", "max_k", "lag", "methods", "window", "industries", "warm_up", "fit_periods"}
_PUBLIC_TYPES: dict[type, type] = {}
_KERNEL_TYPES: dict[type, type] = {}


def _retyped(value: Any, types: dict[type, type]) -> Any:
    return types[type(value)](**vars(value)) if type(value) in types else value


def as_public(value: Any) -> Any:
    """A result in the type that users get."""
    if isinstance(value, results.Result) and type(value) not in _KERNEL_TYPES:
        public_type(type(value))
    return _retyped(value, _PUBLIC_TYPES)


def _result_types(parameter: inspect.Parameter) -> list[str]:
    """The names of the results, such as a model, that a parameter takes."""
    kinds = parameter.annotation, *get_args(parameter.annotation)
    return [own.__name__ for own in kinds if hasattr(own, "__dataclass_fields__")]


def _option(parameter: inspect.Parameter, value: Any) -> Any:
    name, kind = parameter.name, parameter.annotation
    expected = _result_types(parameter)
    if expected and not (value is None and parameter.default is None):
        raise TypeError(f"{name} must be a {expected[0]}, not {type(value).__name__}.")
    if get_origin(kind) is Literal:
        check_choice(name, value, get_args(kind))
    if name == "methods" and value is not None:
        return (value,) if isinstance(value, str) else tuple(value)
    if kind is bool and not isinstance(value, bool | np.bool_ | jax.core.Tracer):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return checked_option(
        name, value, static=_is_static(parameter), optional=parameter.default is None
    )


def _is_static(parameter: inspect.Parameter) -> bool:
    kind = parameter.annotation
    return parameter.name in _SET_SHAPES or kind in (bool, str) or get_origin(kind) is Literal


def _argument(parameter: inspect.Parameter, value: Any) -> Any:
    """An option checked, or data in the form that a kernel takes."""
    name, is_data = parameter.name, declared_axes(parameter.annotation) is not None
    if is_dataclass(value):
        if is_data and not _result_types(parameter):
            raise TypeError(f"{name} must be a DataFrame or an array, such as model.factors.")
        return _retyped(value, _KERNEL_TYPES)
    if not is_data:
        return _option(parameter, value)
    if value is None and parameter.default is not None:
        raise TypeError(f"{name} must be a DataFrame or an array, not None.")
    return Choice(value) if isinstance(value, str) and isinstance(parameter.default, str) else value


def public(
    kernel: Function,
    *,
    convert: Callable[[dict[str, Any]], None] | None = None,
    prepare: Callable[[Call], None] = Call.pad_assets,
    review: Callable[[Call, Any], None] | None = None,
) -> Function:
    """Wrap a kernel, keeping its signature. Its annotations say which arguments are data.

    Args:
        kernel: A pure function of JAX arrays. It must ignore an asset that is all NaN.
        convert: Replaces arguments that only host input can have, before any check.
        prepare: Adjusts the call before it runs.
        review: Turns what a host result says about itself into errors and warnings.
    """
    signature = inspect.signature(kernel)
    axes = {name: declared_axes(own.annotation) for name, own in signature.parameters.items()}
    static = {name for name, own in signature.parameters.items() if _is_static(own)}
    result_axes = declared_axes(signature.return_annotation)
    compiled = Compiled(kernel, static_argnames=sorted(static))

    @wraps(kernel)
    def function(*args: Any, **kwargs: Any) -> Any:
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{kernel.__name__}(): {error}") from None
        bound.apply_defaults()
        for name, value in bound.arguments.items():
            if is_by_period(axes[name]):
                bound.arguments[name] = with_dates_as_labels(name, value)
        if convert is not None:
            convert(bound.arguments)
        arguments = {
            name: _argument(signature.parameters[name], x) for name, x in bound.arguments.items()
        }
        call = Call(arguments, axes)
        prepare(call)
        result = call.run(compiled, result_axes)
        if call.on_host:
            result = with_histories(call, result)
            if review is not None:
                review(call, result)
        result = call.labelled(result, result_axes)
        if isinstance(getattr(result, "status", None), int):
            result = replace(result, status=Status(result.status))
        return as_public(result)

    function.__module__ = "jaxfactor"
    KERNELS[function] = kernel, axes, static, convert
    return cast(Function, function)


def _rebuild(kernel_type: type, fields: dict[str, Any]) -> Any:
    """Unpickle a result, whose public type has no importable name."""
    import_module("jaxfactor.frames.api")
    return as_public(kernel_type(**fields))


def public_type(kernel_type: type[Result], **hooks: dict[str, Any]) -> type[Result]:
    """The subclass of a result that users get: its methods on arrays are public functions."""
    if kernel_type in _PUBLIC_TYPES:
        return _PUBLIC_TYPES[kernel_type]
    methods = {
        name: public(method, **hooks.get(name, {}))
        for name, method in vars(kernel_type).items()
        if inspect.isfunction(method)
        and not name.startswith("_")
        and method.__annotations__["return"] is not str
    }
    namespace: dict[str, Any] = {
        "__doc__": kernel_type.__doc__,
        "__module__": "jaxfactor",
        **methods,
    }
    if issubclass(kernel_type, results.Result):
        namespace["to_frame"] = to_frame
    subclass = type(kernel_type.__name__, (kernel_type,), namespace)
    subclass.__reduce__ = lambda own: (_rebuild, (kernel_type, vars(own)))  # type: ignore[method-assign,assignment,misc]
    results.result(subclass)
    _PUBLIC_TYPES[kernel_type], _KERNEL_TYPES[subclass] = subclass, kernel_type
    return subclass
