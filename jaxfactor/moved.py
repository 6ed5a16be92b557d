"""Where the names that older pickles refer to have gone."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# For each module that is no more, its names and their places now.
_MOVED = {
    "api.out_of_sample": {
        name: name for name in ("backtest", "cross_validate", "Backtest", "CrossValidation")
    },
    "api.portfolio_backtest": {"PortfolioBacktest": "PortfolioBacktest"},
    "frames.messages": {"FactorWarning": "FactorWarning"},
    "frames.wrap": {"_rebuild": "api.result:restore_first_format"},
    "frames.windows.out_of_sample": {"backtest": "backtest", "cross_validate": "cross_validate"},
    "frames.windows.rolling": {"rolling": "rolling"},
    "model.compare": {"Spanning": "Spanning"},
    "simulate.cross_section": {
        "Calibration": "simulate:Calibration",
        "large_n": "simulate:large_n",
    },
    "studies.counting": {"onatski": "studies:onatski"},
    "studies.cross_section": {"large_n": "studies:large_n"},
    "studies.heteroskedastic": {"jones": "studies:jones"},
}


def _find(places: dict[str, str], name: str) -> Any:
    if name not in places:
        raise AttributeError(name)
    module, _, attribute = places[name].rpartition(":")
    return getattr(import_module(f"jaxfactor.{module}" if module else "jaxfactor"), attribute)


def keep_old_pickles_readable() -> None:
    """Stand an empty module in for each one that has gone, which loads its names when asked."""
    for old, places in _MOVED.items():
        module = ModuleType(f"jaxfactor.{old}")
        vars(module)["__getattr__"] = partial(_find, places)
        sys.modules[module.__name__] = module
