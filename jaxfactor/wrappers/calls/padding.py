"""Padding pandas and NumPy input to size classes, so that many sizes share a compiled program.

Each `pad_` function is one policy: it says how a call is to be padded, and changes nothing.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxfactor.kernels.model.axes import Axes, resolve_axes
from jaxfactor.kernels.model.screening import Balance, Padded, most_factors
from jaxfactor.kernels.runtime.size_classes import (
    aligned_empty,
    copy_into,
    missing_value,
    size_class,
)
from jaxfactor.kernels.selection.limits import DEFAULT_MAX_K, METHODS, allows
from jaxfactor.wrappers.calls.call import Call

_SHORTEST, _LONGEST = 24, 8192  # Outside these, some kernels' defaults and errors name the length.
_COARSELY_PADDED = 2**17  # Cells. Larger work gets finer classes, to keep its speed.
_WIDE_ENOUGH = 100  # From this many assets, padding changes no limit on max_k.


class Extent(NamedTuple):
    """One axis as the kernel sees it.

    Attributes:
        size: The padded length.
        data: The part of that length which holds data.
        kept: If empty entries were taken out first, a mask of the others.
    """

    size: int
    data: slice
    kept: np.ndarray | None = None


class Padding(NamedTuple):
    """The axes to pad, and what the kernel is then told as `balanced`, if that changes."""

    extents: Mapping[str, Extent]
    balanced: Balance | None = None


NO_PADDING = Padding({})


def _padded_shape(array: Any, axes: Axes, extents: Mapping[str, Extent]) -> list[int]:
    pairs = zip(axes, array.shape, strict=True)
    return [extents[axis].size if axis in extents else size for axis, size in pairs]


def count_cells(call: Call, extents: Mapping[str, Extent] = NO_PADDING.extents) -> int:
    """The size of a call's largest array, after any padding."""
    return max((math.prod(_padded_shape(*x, extents)) for x in call.arrays()), default=1)


def apply_padding(call: Call, padding: Padding) -> Call:
    """The call that the kernel gets. Each array is copied once."""
    extents = padding.extents
    if padding.balanced is not None:
        call = call.with_arguments(balanced=padding.balanced)
    # A balanced panel can hold no NaN, but most kernels give a constant asset no weight.
    adds_zeros = call.arguments.get("balanced") and padding.balanced is not Padded.WITH_ASSETS

    def pad(array: np.ndarray, axes: Axes) -> np.ndarray:
        if not (padded := [(axis, i) for i, axis in enumerate(axes) if axis in extents]):
            return array
        for axis, dimension in padded:
            if (kept := extents[axis].kept) is not None:
                array = array.compress(kept, dimension)
        result = aligned_empty(_padded_shape(array, axes, extents), array.dtype)
        place = tuple(extents[x].data if x in extents else slice(None) for x in axes)
        copy_into(result[place], array)
        for axis, dimension in sorted(padded):  # Assets come first, so an added period is all NaN.
            data, others = extents[axis].data, (slice(None),) * dimension
            margin = slice(data.start) if data.start else slice(data.stop, None)
            is_zero = axis == "N" and adds_zeros
            result[(*others, margin)] = 0 if is_zero else missing_value(array.dtype)
        return result

    return call.map_arrays(pad) if extents else call


def remove_padding(padding: Padding, array: np.ndarray, axes: Axes) -> np.ndarray:
    """One array of a result at the sizes that the user gave. What was taken out is missing."""
    for dimension, axis in enumerate(resolve_axes(axes, array.ndim)):
        if (extent := padding.extents.get(axis)) is None:
            continue
        others: Any = (slice(None),) * dimension
        array = array[(*others, extent.data)]
        if extent.kept is not None:
            shape = (*array.shape[:dimension], len(extent.kept), *array.shape[dimension + 1 :])
            whole = np.full(shape, missing_value(array.dtype), array.dtype)
            whole[(*others, extent.kept)], array = array, whole
    return array


def _asset_extents(count: int, kept: np.ndarray | None = None) -> dict[str, Extent]:
    return {"N": Extent(size_class(count), slice(0, count), kept)} if count else {}


def _padded_length(call: Call, periods: int, extents: Mapping[str, Extent]) -> int:
    """The size class of the periods, or zero if adding some could change a default or an error."""
    options = call.arguments
    spans = [options.get(name) or 0 for name in ("lags", "window", "warm_up")]
    if options.get("variances") == "garch":  # It needs periods after those that it is fitted to.
        spans.append(options["fit_periods"] or 3 * options["window"])
    if not _SHORTEST <= periods <= _LONGEST or max(spans) >= periods:
        return 0
    return size_class(periods, 4 if count_cells(call, extents) <= _COARSELY_PADDED else 8)


def _with_periods(call: Call, extents: Mapping[str, Extent], at_start: bool) -> Padding:
    periods = call.size("T")
    length = _padded_length(call, periods, extents)
    if length <= periods or (at_start and call.arguments.get("fit_periods") is not None):
        return Padding(extents)
    first = length - periods if at_start else 0
    return Padding({**extents, "T": Extent(length, slice(first, first + periods))})


def pad_assets(call: Call) -> Padding:
    """Add assets only, for a kernel to which a missing period matters."""
    return Padding(_asset_extents(call.size("N")))


def pad_end(call: Call) -> Padding:
    """Add assets, and periods after the last."""
    return _with_periods(call, pad_assets(call).extents, at_start=False)


def pad_cross_sections(call: Call) -> Padding:
    """`pad_end`, for a kernel in which a constant asset counts like any other."""
    return Padding(pad_end(call).extents, call.arguments["balanced"] and Padded.WITH_ASSETS)


def pad_start(call: Call) -> Padding:
    """Add assets, and periods before the first, for a kernel that counts back from the last."""
    return _with_periods(call, pad_assets(call).extents, at_start=True)


def pad_periods_at_end(call: Call) -> Padding:
    """Add periods after the last, and no assets."""
    return _with_periods(call, {}, at_start=False)


def pad_periods_at_start(call: Call) -> Padding:
    """Add periods before the first, and no assets."""
    return _with_periods(call, {}, at_start=True)


def _for_screening(call: Call, extents: Mapping[str, Extent], balanced: bool) -> Padding:
    """Add periods for a kernel that screens its panel, and tell it if a balanced one has some."""
    rows = extents.get("T") or Extent(call.size("T"), slice(0, call.size("T")))
    length = _padded_length(call, rows.size, extents)
    # A small panel that needs no more periods still shares the program of those that do.
    is_shared = length > rows.size or (length and count_cells(call, extents) <= _COARSELY_PADDED)
    if length > rows.size:
        extents = {**extents, "T": rows._replace(size=length)}
    return Padding(extents, Padded.AT_END if balanced and is_shared else balanced)


def pad_panel(call: Call) -> Padding:
    """Add assets and periods, for a kernel that screens its panel."""
    return _for_screening(call, pad_assets(call).extents, call.arguments["balanced"])


def pad_trimmed_panel(call: Call) -> Padding:
    """`pad_panel`, after taking out empty rows and columns if the panel then has no gaps."""
    if not call.arguments["balanced"]:
        seen = ~np.isnan(call.arguments["returns"])
        rows, columns = seen.any(axis=1), seen.any(axis=0)
        periods, assets = shape = int(rows.sum()), int(columns.sum())
        if np.count_nonzero(seen) == periods * assets and (
            call.arguments["k"] or 0
        ) <= most_factors(shape):
            extents = _asset_extents(assets, None if columns.all() else columns)
            extents["T"] = Extent(periods, slice(0, periods), None if rows.all() else rows)
            return _for_screening(call, extents, True)
    return pad_panel(call)


def pad_counted_panel(call: Call) -> Padding:
    """`pad_panel`, as far as the criteria would treat the larger panel just as they treat this."""
    options = call.arguments
    periods, assets = options["returns"].shape
    extents = _asset_extents(assets) if assets >= max(2 * periods, _WIDE_ENOUGH) else {}
    assets = extents["N"].size if extents else assets
    most = options["max_k"] or DEFAULT_MAX_K
    centred = options["demean"] and options["gamma"] is None

    def treatment(periods: int) -> list[bool]:
        limits = [
            allows(name, k + 1, periods, assets, centred) for name in METHODS for k in range(most)
        ]
        return [*limits, periods > most + 6, options["balanced"] or periods <= assets]

    length = _padded_length(call, periods, extents)
    if length and treatment(periods) == treatment(length):
        return _for_screening(call, extents, options["balanced"])
    return Padding(extents)
