"""Letting panels of many lengths share a compiled program, by adding periods that are missing."""

from collections.abc import Callable

from jaxfactor.frames.call import Call
from jaxfactor.model.screening import PADDED
from jaxfactor.runtime.size_classes import size_class
from jaxfactor.selection.limits import DEFAULT_MAX_K, METHODS, allows

_SHORTEST, _LONGEST = 24, 8192  # Outside these, some kernels' defaults and errors name the length.
_COARSELY_PADDED = 2**17  # Cells.


def _length(call: Call) -> int:
    """What to extend the call to, or zero. Large work gets finer classes, to keep its speed."""
    periods = call.periods() if call.on_host and call.kernel is None else 0
    if not _SHORTEST <= periods <= _LONGEST:
        return 0
    return size_class(periods, 4 if call.cells() <= _COARSELY_PADDED else 8)


def _extend(call: Call, length: int, before: bool = False) -> None:
    if length > call.periods():
        call.pad_periods(length, before)


def as_they_are(_: Call) -> None:
    """For a kernel to which a missing period matters."""


def after(*counts: str) -> Callable[[Call], None]:
    """Add periods at the end, unless one of these options would then no longer exceed them."""

    def extend(call: Call) -> None:
        if all((call.arguments[name] or 0) < call.periods() for name in counts):
            _extend(call, _length(call))

    return extend


at_the_end = after()


def before(call: Call) -> None:
    """Add periods at the start, for a kernel that counts from the last one."""
    if call.arguments.get("fit_periods") is None:
        _extend(call, _length(call), before=True)


def of_forecasts(call: Call) -> None:
    """GARCH needs periods after those that it is fitted to."""
    window, first = call.arguments["window"], call.arguments["fit_periods"]
    if call.arguments["variances"] != "garch" or (first or 3 * window) < call.periods():
        after("window")(call)


def of_panel(call: Call) -> None:
    """For a kernel that screens its panel, and must be told if one without gaps has such rows."""
    length = _length(call)
    is_shared = length > call.periods() or call.cells() <= _COARSELY_PADDED
    if length and is_shared and call.arguments["balanced"]:
        call.arguments["balanced"] = PADDED
    _extend(call, length)


def of_counts(call: Call) -> None:
    """`of_panel`, where the criteria would take the longer panel just as they take this one."""
    options, length = call.arguments, _length(call)
    if not length:
        return
    most = options["max_k"] or DEFAULT_MAX_K
    centred, (periods, assets) = (
        options["demean"] and options["gamma"] is None,
        options["returns"].shape,
    )

    def treatment(periods: int) -> list[bool]:
        limits = [
            allows(name, k + 1, periods, assets, centred) for name in METHODS for k in range(most)
        ]
        return [*limits, periods > most + 6, options["balanced"] or periods <= assets]

    if treatment(periods) == treatment(length):
        of_panel(call)
