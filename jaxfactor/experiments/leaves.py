"""A row for each number in a tree of arrays."""

from typing import Any

import jax
import numpy as np
import pandas as pd


def numbers_by_name(tree: Any, unnamed: str) -> pd.Series:
    """Each number under its path, such as `alpha[2]`. A bare array is called `unnamed`."""
    names, numbers = [], []
    for path, leaf in jax.tree.leaves_with_path(tree):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or unnamed
        for index, number in np.ndenumerate(np.asarray(leaf)):
            axes = leaf.axes if isinstance(leaf, pd.Series | pd.DataFrame) else None
            place = [str(x[i]) for x, i in zip(axes, index, strict=True)] if axes else index
            names.append(f"{name}[{', '.join(map(str, place))}]" if index else name)
            numbers.append(number)
    return pd.Series(numbers, pd.Index(names, name=unnamed))
