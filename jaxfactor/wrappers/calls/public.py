"""The one way from a public function to its kernel: labels off, check, run, review, labels on."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cache, cached_property, partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.axes import Axes, map_arrays
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.model.screening import in_either_form
from jaxfactor.kernels.runtime.activity import doing
from jaxfactor.kernels.runtime.compiling import ONE_CALL, Compiled
from jaxfactor.kernels.runtime.plan import halving_memory, path_for
from jaxfactor.kernels.runtime.threads import serial_blas
from jaxfactor.tables.labelled import labelled_as
from jaxfactor.wrappers.calls.call import Arguments, Call, in_own_precision
from jaxfactor.wrappers.calls.closed_days import on_every_day, on_open_days, open_days
from jaxfactor.wrappers.calls.histories import with_histories
from jaxfactor.wrappers.calls.labels import label_result
from jaxfactor.wrappers.calls.model_hook import apply_model_hook, refuse_fixed_periods
from jaxfactor.wrappers.calls.padding import (
    NO_PADDING,
    Padding,
    apply_padding,
    count_cells,
    pad_end,
    remove_padding,
)
from jaxfactor.wrappers.calls.parameters import Meaning, Parameter, read_parameters
from jaxfactor.wrappers.calls.unlabel import unlabel

Function = TypeVar("Function", bound=Callable[..., Any])

_BRIEF_JOB = 2**19  # Cells. Its LAPACK calls are too short to repay waking their threads.


class Checks(NamedTuple):
    """What a family of functions does around its kernels, in order. None alters its input.

    Attributes:
        convert: Replaces arguments that no kernel takes, such as a dict of weights or `k="auto"`.
        inspect: Checks the data once its labels are off, and gives the call to run.
        in_stages: For a history too large to copy, gives a kernel that compiles its own parts.
        padding: Chooses how any other pandas or NumPy input is padded.
        finish: Changes a pandas or NumPy result in a way that no compiled shape could.
        review: Turns what a pandas or NumPy result says about itself into errors and warnings.
        result_labels: Gives the labels of axes that only the result has.
        pads_windows: Whether a run over windows may add assets too, as `padding` does.
        is_forecast: Whether each period's result rests on the periods before it alone.
    """

    convert: Callable[[Arguments], Arguments] = lambda arguments: arguments
    inspect: Callable[[Call], Call] = lambda call: call
    in_stages: Callable[[Call], Callable[..., Any] | None] = lambda _: None
    padding: Callable[[Call], Padding] = pad_end
    finish: Callable[[Call, Any], Any] = lambda _, result: result
    review: Callable[[Call, Any], None] = lambda *_: None
    result_labels: Callable[[Any], Mapping[str, pd.Index]] = lambda _: {}
    pads_windows: bool = False
    is_forecast: bool = False


def _fetch(padding: Padding, value: Any, axes: Axes) -> np.ndarray:
    array = remove_padding(padding, np.asarray(value), axes)
    # JAX's buffers are read-only. A history of exposures is too large to copy for that.
    return np.broadcast_to(array, array.shape) if array.ndim > 2 else array.copy()


def run_kernel(
    kernel: Callable[..., Any],
    call: Call,
    axes: Axes | None = None,
    padding: Padding = NO_PADDING,
    passes: int = 1,
    is_staged: bool = False,
) -> Any:
    """Run a kernel in the data's precision. For pandas and NumPy input, give NumPy arrays.

    Args:
        kernel: A function of the call's arguments, by name.
        call: The arguments, which are padded already.
        axes: The axes of the result, if it is one array.
        padding: The padding to take off the result.
        passes: About how many times the kernel works through each cell.
        is_staged: Whether it runs as many brief programs.
    """
    cells = count_cells(call)
    blas = serial_blas if call.on_host and (is_staged or cells <= _BRIEF_JOB) else nullcontext()
    with in_own_precision(call) as call, path_for(passes * cells), blas:
        result = as_public(kernel(**call.arguments))
        return map_arrays(partial(_fetch, padding), result, axes) if call.on_host else result


class PublicKernel:
    """The body of a public function, with all that lets it take pandas, NumPy and JAX data."""

    def __init__(
        self,
        body: Callable[..., Any],
        checks: Checks,
        estimator: Estimator,
        gives: str | None,
        meanings: Mapping[str, Meaning],
        is_users: bool = False,
    ) -> None:
        self.is_users = is_users  # Whether the body is a user's own estimator.
        self.body, self.checks, self.estimator, self._meanings = body, checks, estimator, meanings
        self._result_axes = None if gives is None else tuple(gives.split())
        self._compiled = cache(self._compile)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters by name. They are read late, since a method's types name its class."""
        return read_parameters(self.body, self._meanings)

    def _compile(self, static: tuple[str, ...]) -> Compiled:
        @wraps(self.body)
        def kernel(**given: Any) -> Any:
            if not self.estimator.looks_for_gaps(given):
                return self.body(**given)
            return in_either_form(given["returns"], lambda x: self.body(**given | {"balanced": x}))

        return Compiled(kernel, ONE_CALL, static_argnames=static)

    def __call__(self, arguments: Arguments) -> Any:
        """The public result, given every argument by name."""
        call = self.unlabel(arguments)
        refuse_fixed_periods(call)
        whole, is_open = call, open_days(call)
        call = self.checks.inspect(call if is_open is None else on_open_days(call, is_open))
        result = with_histories(call, self._compute(call))
        if call.on_host:
            result = self.checks.finish(call, result)
            self.checks.review(call, result)
            if call.labels:
                call = call.with_labels(self.checks.result_labels(result))
        if is_open is not None:
            result = on_every_day(result, self._result_axes, is_open, self.checks.is_forecast)
            call = call.with_labels({"T": whole.labels["T"]})
        return apply_model_hook(label_result(call, result, self._result_axes))

    def unlabel(self, arguments: Arguments, others: Any = None) -> Call:
        """Recognise the tables among some arguments, check the options, and take the labels off."""
        declared = self.parameters
        tables = {
            name: x
            if x is None or isinstance(x, np.ndarray)
            else labelled_as(name, x, declared[name].axes)
            for name, x in arguments.items()
        }
        checked = {
            name: declared[name].checked(x) for name, x in self.checks.convert(tables).items()
        }
        return unlabel(checked, {name: declared[name].axes for name in checked}, others)

    def _compute(self, call: Call) -> Any:
        staged = self.checks.in_stages(call)
        padding = self.checks.padding(call) if call.on_host and not staged else NO_PADDING
        call = apply_padding(call, padding)
        passes = self.estimator.passes_for(call.arguments.get("balanced", True))
        static = (x for x, y in call.arguments.items() if self.parameters[x].rule.is_static(y))
        kernel = staged or self._compiled(tuple(static))
        run = partial(run_kernel, kernel, call, self._result_axes, padding, passes, bool(staged))
        with doing(f"Compiling and running {self.body.__name__}"):
            return halving_memory(lambda _: run()) if self.estimator.has_batches else run()


KERNELS: dict[Callable[..., Any], PublicKernel] = {}  # By public function.
_NO_CHECKS, _NO_SHORTCUTS = Checks(), Estimator()


def public_function(kernel: PublicKernel) -> Callable[..., Any]:
    """The function that users call, with the signature and the docstring of the kernel's body."""
    body, signature = kernel.body, inspect.signature(kernel.body)
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}

    @wraps(body)
    def function(*args: Any, **kwargs: Any) -> Any:
        try:
            given = signature.bind(*args, **kwargs).arguments
        except TypeError:
            given = None
        # The body refuses the same arguments, in Python's own words and with its suggestions.
        return body(*args, **kwargs) if given is None else kernel(defaults | given)

    KERNELS[function] = kernel
    return function


def public(
    checks: Checks = _NO_CHECKS,
    estimator: Estimator = _NO_SHORTCUTS,
    *,
    gives: str | None = None,
    **meanings: Meaning,
) -> Callable[[Function], Function]:
    """Let a function of JAX arrays take pandas and NumPy data too, and give the same kind back.

    The function's signature and docstring are those that users see. Its body runs under `jit`, on
    bare arrays and checked options. It must ignore an asset or a period that is all NaN.

    Args:
        checks: What to do around the body.
        estimator: The body's cost, and the shortcuts that windows may take.
        gives: The axes of the result, if it is one array.
        **meanings: Axes or rules, for parameters that `parameters.MEANINGS` lacks or has wrong.
    """

    def decorate(body: Function) -> Function:
        kernel = PublicKernel(body, checks, estimator, gives, meanings)
        return cast(Function, public_function(kernel))

    return decorate
