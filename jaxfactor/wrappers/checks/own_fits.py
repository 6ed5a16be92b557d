"""Checks of `factor_model`, and of the estimators that users write."""

from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from jaxfactor.kernels.model.options import Rule
from jaxfactor.wrappers.calls import padding
from jaxfactor.wrappers.calls.call import Arguments
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.checks.fits import inspect_panel, review_fit


class OwnOption(Rule):
    """An option of a user's estimator. Floats and arrays are traced, and the rest are constants."""

    def is_static(self, value: Any) -> bool:
        """Whether this value is known when compiling."""
        return not isinstance(value, float | np.ndarray | Array)

    def _plain(self, name: str, value: Any) -> Any:
        if isinstance(value, pd.Series | pd.DataFrame):
            raise TypeError(
                f"{name} has labels, so the estimator must say what its rows are: write "
                f'@jf.estimator({name}="assets"), or "periods".'
            )
        if isinstance(value, np.generic):
            return value.item()
        value = tuple(value) if isinstance(value, list) else value
        if self.is_static(value) and type(value).__hash__ is None:
            kind = type(value).__name__
            raise TypeError(f"{name} must be a float, an array or a constant, not a {kind}.")
        return value


def _require_one_source(arguments: Arguments) -> Arguments:
    if (arguments["factors"] is None) == (arguments["weights"] is None):
        raise TypeError("factor_model takes either factors or weights.")
    return arguments


# A user's code sees the panel as it is, since it might count any padding.
OWN_FIT = Checks(inspect=inspect_panel, padding=lambda _: padding.NO_PADDING, review=review_fit)
GIVEN_FIT = OWN_FIT._replace(convert=_require_one_source, padding=padding.pad_panel)
