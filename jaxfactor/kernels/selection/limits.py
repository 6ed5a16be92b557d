"""How many factors each criterion can consider on a panel of some size."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

from jaxfactor.kernels.selection.criteria import EDGE_POINTS

Method = Literal[
    "ed", "pc1", "pc2", "pc3", "ic1", "ic2", "ic3", "bic3", "me", "med", "ck", "er", "gr", "lr"
]
METHODS: tuple[str, ...] = get_args(Method)
DEFAULT_MAX_K = 8


def allows(method: str, max_k: int, periods: Any, assets: Any, centred: bool) -> Any:
    """Whether a panel is large enough. The sizes may be traced."""

    def has_eigenvalues(count: int) -> Any:
        return (periods - int(centred) >= count) & (assets >= count)

    if method == "ed":
        return has_eigenvalues(max_k + EDGE_POINTS)
    enough = has_eigenvalues(max_k + 2)
    if method == "med":
        return enough & (3 * assets >= 5 * (max_k + 2))
    if method == "ck":
        return enough & ((max_k + 2) * assets + (max_k + 1) * periods < assets * periods)
    if method == "lr":
        return enough & (periods > assets) & ((assets - max_k) ** 2 > assets + max_k)
    return enough


def largest_max_k(method: str, shape: Sequence[int], centred: bool) -> int:
    """Zero if the method cannot run at all."""
    count = 0
    while allows(method, count + 1, shape[0], shape[1], centred):
        count += 1
    return count


def resolve_max_k(method: str, max_k: int | None, shape: Sequence[int], centred: bool) -> int:
    """The default, shrunk to fit. A panel that is too small gets an error that says what works."""
    most = largest_max_k(method, shape, centred)
    if most >= (max_k or 1):
        return min(DEFAULT_MAX_K, most) if max_k is None else max_k
    size = f"{shape[0]:,} periods of {shape[1]:,} assets"
    others = [name for name in METHODS if largest_max_k(name, shape, centred) >= (max_k or 1)]
    advice = f" These methods would work: {', '.join(others)}." if others else ""
    if method == "lr" and shape[0] <= shape[1]:
        raise ValueError(f"lr needs more complete periods than assets, not {size}.{advice}")
    need = f" ED needs max_k + {EDGE_POINTS} eigenvalues." if method == "ed" else ""
    if most:
        raise ValueError(f"max_k must be at most {most} for {method} on {size}, not {max_k}.{need}")
    raise ValueError(f"{size} are too few for {method}.{need}{advice}")
