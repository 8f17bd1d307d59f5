"""McCrary's (2008) test for a jump in the density of a continuous running variable."""

import math
from typing import Any

import numpy as np
from scipy import special

from rdlib._core.bins import bin_numbers
from rdlib._core.cells import SIDES, Cells, build_cells
from rdlib._core.fit import Fit, Specification, fit
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError


def default_bin_width(cells: Cells) -> float:
    return 2 * cells.bulk.spread / math.sqrt(cells.effective_rows())


def histogram(cells: Cells, width: float) -> Cells:
    """Cells whose scores are the bins' midpoints and whose outcome is the density."""
    numbers = bin_numbers(cells, width)
    height = np.bincount(numbers - numbers[0], cells.mass) / (cells.mass.sum() * width)
    midpoints = (np.arange(numbers[0], numbers[-1] + 1) + 0.5) * width
    return build_cells(midpoints, height[:, None], 0.0, cells.treated, 0.0)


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
    limits = np.array([smoothed.polynomial(side)(0) for side in SIDES])
    if limits.min() <= 0:
        raise RDError(
            f"The estimated density just {SIDES[limits.argmin()]} of the cutoff is not positive, "
            "so its log cannot be compared. Plot the density: rows may be missing there."
        )
    if (
        cells.weight is None
        and cells.cluster is None
        and bandwidth <= np.abs(bins.x[[0, -1]]).min()
    ):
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
    used = smoothed.cells
    per_bin = smoothed.loadings / limits[(used.x > 0).astype(int)]
    offset = bin_numbers(cells, width) - math.floor(used.x[0] / width)
    inside = (offset >= 0) & (offset < len(used))
    influence = np.where(inside, per_bin[np.clip(offset, 0, len(used) - 1)], 0)
    per_row = influence * cells.mass / cells.count / (cells.mass.sum() * width)
    if cells.cluster is None:
        return float(cells.count @ per_row**2)
    n_clusters = len(np.unique(cells.cluster[inside]))
    if n_clusters < 2:
        raise RDError("All rows in the window are in one cluster. Use finer clusters.")
    return float((np.bincount(cells.cluster, per_row) ** 2).sum() * n_clusters / (n_clusters - 1))
