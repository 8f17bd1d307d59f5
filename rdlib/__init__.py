"""Regression discontinuity designs: estimates, honest intervals, checks and replications."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_MODULES = ("datasets", "plot", "simulation")

if TYPE_CHECKING:
    from rdlib import datasets as datasets
    from rdlib import plot as plot
    from rdlib import simulation as simulation
    from rdlib._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Nothing loads until it is used: `rdlib --help` needs no pandas, and a fit no matplotlib.
        if name in _MODULES:
            return importlib.import_module(f"rdlib.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = importlib.import_module("rdlib._api")
            globals().update({each: getattr(api, each) for each in api.__all__})
            globals()["__all__"] = sorted([*api.__all__, *_MODULES])
        if name not in globals():
            raise AttributeError(f"module 'rdlib' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
