"""Monte Carlo studies: seeded scenarios, and the estimators in a form that takes many samples."""

from rdlib.simulation._samples import Samples
from rdlib.simulation._study import mean_with_error, run

__all__ = ["Samples", "mean_with_error", "run"]

Samples.__module__ = __name__
