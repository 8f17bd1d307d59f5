"""The distribution of the running variable."""

import numpy as np
from matplotlib.axes import Axes

from rdlib._checks.density.counts import is_coarse
from rdlib._checks.density.mccrary import histogram, smooth
from rdlib._checks.density.result import DensityTest
from rdlib._core.cells import SIDES
from rdlib._core.design import Design, scores_of
from rdlib._data.errors import RDError, check_number
from rdlib.plot._canvas import ACCENT, DARK, PALE, axes, mark_cutoff, position

_DEFAULT_BINS = 40


def density(
    design: Design,
    test: DensityTest | None = None,
    *,
    bin_width: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a histogram whose bins never straddle the cutoff, or each score's share if coarse.

    Given the result of McCrary's test, the two lines that it compares are drawn too.
    """
    if not isinstance(test, DensityTest | None):
        raise RDError("test must be a result of rd.density_test. For the bins, use bin_width=.")
    cells, ax = scores_of(design), axes(ax)
    lines = test is not None and test.method == "mccrary"
    if bin_width is None and not lines and is_coarse(cells):
        codes = cells.score_codes
        x = cells.x[np.diff(codes, prepend=-1) > 0]
        share = np.bincount(codes, cells.mass) / cells.mass.sum()
        ax.vlines(position(design, x), 0, share, color=DARK, linewidth=min(4, 200 / len(x)))
        ax.set_ylabel("Share of rows")
    else:
        if bin_width is None:
            bin_width = (cells.x[-1] - cells.x[0]) / _DEFAULT_BINS
        bins = histogram(cells, check_number("bin_width", bin_width))
        edges = position(design, np.append(bins.x, bins.x[-1] + bin_width) - bin_width / 2)
        widths = edges[1:] - edges[:-1]
        ax.bar(
            edges[:-1],
            bins.mean[:, 0],
            widths,
            align="edge",
            color=PALE,
            edgecolor=DARK,
            linewidth=0.5,
        )
        ax.set_ylabel("Density")
    if lines and test is not None and isinstance(test.bandwidth, float) and test.bin_width:
        smoothed = smooth(histogram(cells, test.bin_width), test.bandwidth)
        for side, end in zip(SIDES, smoothed.cells.x[[0, -1]], strict=True):
            x = np.array([0, end])
            ax.plot(position(design, x), smoothed.polynomial(side)(x), color=ACCENT, linestyle="-")
    mark_cutoff(ax, design)
    ax.set_ylim(bottom=0)
    return ax
