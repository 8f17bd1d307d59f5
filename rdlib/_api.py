"""The public functions and classes, which `rdlib` loads when one is first used."""

from rdlib._checks.binned import bins
from rdlib._checks.density.choose import density_test
from rdlib._checks.density.result import DensityTest
from rdlib._checks.manipulation import manipulation_bounds
from rdlib._checks.sweeps import balance, placebo_cutoffs, sensitivity
from rdlib._checks.unconfoundedness import unconfounded
from rdlib._checks.window_choice import select_window
from rdlib._core.design import Design
from rdlib._core.estimate import Estimate
from rdlib._data.collapse import collapse
from rdlib._data.errors import RDError, WeakFirstStageWarning
from rdlib._data.reading.read import read_data
from rdlib._estimators.anderson_rubin.estimator import anderson_rubin
from rdlib._estimators.bme import bme
from rdlib._estimators.groups import by_group
from rdlib._estimators.honest import honest
from rdlib._estimators.lee_card import LeeCardEstimate, lee_card
from rdlib._estimators.local_poly import local_poly
from rdlib._estimators.randomisation.estimator import local_random
from rdlib._estimators.robust import RobustEstimate, robust
from rdlib._estimators.series.estimator import SeriesEstimate, series
from rdlib._report.report import report
from rdlib._tables.estimates import table
from rdlib._tuning.bandwidth.select import select_bandwidth
from rdlib._tuning.curvature.binary_index import BinaryIndex, binary_index
from rdlib._tuning.curvature.lower_bound import CurvatureLowerBound, curvature_lower_bound
from rdlib._tuning.curvature.rules import curvature_bound
from rdlib._workflow.exhibits import Exhibits

__all__ = [
    "BinaryIndex",
    "CurvatureLowerBound",
    "DensityTest",
    "Design",
    "Estimate",
    "Exhibits",
    "LeeCardEstimate",
    "RDError",
    "RobustEstimate",
    "SeriesEstimate",
    "WeakFirstStageWarning",
    "anderson_rubin",
    "balance",
    "binary_index",
    "bins",
    "bme",
    "by_group",
    "collapse",
    "curvature_bound",
    "curvature_lower_bound",
    "density_test",
    "honest",
    "lee_card",
    "local_poly",
    "local_random",
    "manipulation_bounds",
    "placebo_cutoffs",
    "read_data",
    "report",
    "robust",
    "select_bandwidth",
    "select_window",
    "sensitivity",
    "series",
    "table",
    "unconfounded",
]

# Messages and pickles then name a class as users do, whichever folder holds it.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = "rdlib"
