"""Regression discontinuity designs: estimates, honest intervals, checks and replications."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from rdlib import datasets
from rdlib._bandwidth import select_bandwidth
from rdlib._bme import bme
from rdlib._curvature import curvature_bound
from rdlib._density import DensityTest, density_test
from rdlib._design import Design
from rdlib._errors import RDError, WeakFirstStageWarning
from rdlib._estimate import Estimate
from rdlib._exhibits import Exhibits
from rdlib._honest import honest
from rdlib._local_poly import local_poly
from rdlib._lower_bound import CurvatureLowerBound, curvature_lower_bound
from rdlib._sweeps import balance, placebo_cutoffs, sensitivity
from rdlib._unconfoundedness import unconfounded

__version__ = "0.1.0"

__all__ = [
    "CurvatureLowerBound",
    "DensityTest",
    "Design",
    "Estimate",
    "Exhibits",
    "RDError",
    "WeakFirstStageWarning",
    "balance",
    "bme",
    "curvature_bound",
    "curvature_lower_bound",
    "datasets",
    "density_test",
    "honest",
    "local_poly",
    "placebo_cutoffs",
    "plot",
    "select_bandwidth",
    "sensitivity",
    "unconfounded",
]

if TYPE_CHECKING:
    from rdlib import plot
else:

    def __getattr__(name: str) -> ModuleType:
        # matplotlib is slow to load, so `rd.plot` waits until it is first used.
        if name == "plot":
            return importlib.import_module("rdlib.plot")
        raise AttributeError(f"module 'rdlib' has no attribute {name!r}")
