"""Plots. Each takes `ax=`, returns the Axes and shows nothing."""

from rdlib.plot._canvas import use_style
from rdlib.plot._density import density
from rdlib.plot._intervals import intervals, sensitivity
from rdlib.plot._means import dots, fit
from rdlib.plot._weights import weights

__all__ = ["density", "dots", "fit", "intervals", "sensitivity", "use_style", "weights"]
