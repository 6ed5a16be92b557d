"""The flags that convert a file's units: each file flag has a `-scale` flag beside it."""

import math
from typing import Annotated, Any

from cyclopts import Parameter


def _positive(_: Any, scale: float) -> None:
    if not 0 < scale < math.inf:
        raise ValueError("Give a positive number, such as 0.01 or 100.")


Scale = Annotated[float, Parameter(validator=_positive)]


def require_file(option: str, file: object, scale: float) -> None:
    """Refuse a scale that has no file to apply to."""
    if file is None and scale != 1:
        raise ValueError(f"{option}-scale needs a file in {option}.")
