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
# Modules that moved whole, with a name that some release pickled.
_IN_KERNELS = {
    "estimators": ("characteristics",),
    "model": ("factor_model", "status"),
    "pricing": ("discount", "fit", "inference", "premia"),
    "risk": ("betas", "covariance", "forecast", "portfolio", "variances"),
    "selection": ("count",),
    "windows": ("evaluation",),
}
_NOW_AT = {f"{x}.{y}": f"kernels.{x}.{y}" for x, names in _IN_KERNELS.items() for y in names} | {
    f"runner.{name}": f"experiments.{name}" for name in ("bootstrap", "ipca_test", "run", "tally")
}


def _find(places: dict[str, str], name: str) -> Any:
    if name not in places:
        raise AttributeError(name)
    module, _, attribute = places[name].rpartition(":")
    return getattr(import_module(f"jaxfactor.{module}" if module else "jaxfactor"), attribute)


def _find_in(module: str, name: str) -> Any:
    if name.startswith("_"):  # Tools look for such names in every module, and should load none.
        raise AttributeError(name)
    return getattr(import_module(f"jaxfactor.{module}"), name)


def keep_old_pickles_readable() -> None:
    """Stand an empty module in for each one that has gone, which loads its names when asked."""
    finders = {old: partial(_find, places) for old, places in _MOVED.items()}
    finders |= {old: partial(_find_in, new) for old, new in _NOW_AT.items()}
    # A process whose first act is to unpickle imports the packages above those modules too.
    packages = (*_IN_KERNELS, "runner", "frames", "frames.windows")
    for old, finder in (dict.fromkeys(packages, partial(_find, {})) | finders).items():
        module = ModuleType(f"jaxfactor.{old}")
        vars(module)["__getattr__"] = finder
        sys.modules[module.__name__] = module
