"""McCrary's (2008) test for a jump in the density of a continuous running variable."""

import math
from typing import Any

import numpy as np
from scipy import special

from rdlib._core.bins import bin_numbers
from rdlib._core.cells import SIDES, Cells, Rule
from rdlib._core.fit import Fit, fit
from rdlib._core.jump import jump_of
from rdlib._core.lines import Lines
from rdlib._core.pooling import build_cells
from rdlib._core.variance import sandwich
from rdlib._core.window import Specification
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError


def default_bin_width(cells: Cells) -> float:
    return 2 * cells.bulk.spread / math.sqrt(cells.effective_rows())


def histogram(cells: Cells, width: float) -> Cells:
    """Cells whose scores are the bins' midpoints and whose outcome is the density."""
    numbers = bin_numbers(cells, width)
    height = np.bincount(numbers - numbers[0], cells.mass) / (cells.mass.sum() * width)
    midpoints = (np.arange(numbers[0], numbers[-1] + 1) + 0.5) * width
    return build_cells(Lines(score=midpoints, mean=height[:, None]), Rule(0.0, cells.rule.treated))


def smooth(bins: Cells, bandwidth: float) -> Fit:
    return fit(bins, Specification(bandwidth, kernel="triangular"))


def mccrary(cells: Cells, bandwidth: float | None, width: float | None) -> dict[str, Any]:
    width = default_bin_width(cells) if width is None else width
    bins = histogram(cells, width)
    if bandwidth is None:
        bandwidth = _rule_of_thumb(histogram(cells.bulk, width), width)
    if bandwidth <= 1.5 * width or min(map(bins.n_rows, SIDES)) < 2:
        raise RDError(
            f"McCrary's test needs two bins of width {width:g} on each side within the bandwidth "
            f"{bandwidth:g}. Widen the bandwidth or narrow the bins."
        )
    smoothed = smooth(bins, bandwidth)
    limits = np.array([smoothed.coefficient(side, 0)[0] for side in SIDES])
    if limits.min() <= 1e-12 * bins.mean.max():
        raise RDError(
            f"The estimated density just {SIDES[limits.argmin()]} of the cutoff is not positive, "
            "so its log cannot be compared. Plot the density: rows may be missing there."
        )
    if cells.weight is None and not cells.clusters and bandwidth <= np.abs(bins.x[[0, -1]]).min():
        variance = 24 / 5 * (1 / limits).sum() / (cells.count.sum() * bandwidth)
    else:
        variance = _sandwich(cells, smoothed, width, limits)
    estimate = cells.sign * math.log(limits[1] / limits[0])
    return {
        "p_value": float(2 * special.ndtr(-abs(estimate) / math.sqrt(variance))),
        "estimate": estimate,
        "std_error": math.sqrt(variance),
        "n_obs": int(cells.within(bandwidth, bandwidth).count.sum()),
        "bandwidth": float(bandwidth),
        "bin_width": float(width),
    }


def _rule_of_thumb(bins: Cells, width: float) -> float:
    """The mean of the two sides' bandwidths, each from a quartic through the histogram.

    A long tail inflates its side's bandwidth until the test rejects any skewed density. So the
    histogram leaves out far outliers, and the mean is held to 1.5 times the smaller bandwidth.
    """
    if min(map(bins.n_rows, SIDES)) < 6:
        raise RDError(
            f"McCrary's bandwidth needs 6 bins of width {width:g} on each side. "
            "Give bandwidth=, or a smaller bin_width=."
        )
    quartic, choices = fit(bins, Specification(order=4)), []
    for side in SIDES:
        x, residuals = bins.x[bins.side(side)], quartic.residuals[bins.side(side), 0]
        extent = np.abs(x).max()
        noise = residuals @ residuals / (len(x) - 5)
        roughness = (quartic.polynomial(side).deriv(2)(x) ** 2).sum()
        flat = math.sqrt(noise) <= 1e-12 * bins.mean.max()  # then both are rounding error
        choices.append(extent if flat else 3.348 * (noise * extent / roughness) ** (1 / 5))
    return float(min(np.mean(choices), 1.5 * min(choices)))


def _sandwich(cells: Cells, smoothed: Fit, width: float, limits: Floats) -> float:
    """The variance from each row's influence on the log ratio.

    The paper's formula assumes independent, equally weighted rows that fill the window.
    """
    bins = smoothed.cells
    per_bin = jump_of(smoothed).parts[0].loadings / limits[(bins.x > 0).astype(int)]
    offset = bin_numbers(cells, width) - math.floor(bins.x[0] / width)
    inside = np.flatnonzero((offset >= 0) & (offset < len(bins)))
    window = cells.take(inside)
    loadings = per_bin[offset[inside]] * window.mass / (cells.mass.sum() * width)
    # A row's influence is its loading, with a residual of one and no part for the outcome.
    ones, no_outcome = np.ones(len(window)), np.zeros(cells.mean.shape[1])
    method = "hc1" if cells.clusters else "hc0"
    return float(sandwich(window, loadings, ones, no_outcome, n_parameters=1, method=method).value)
