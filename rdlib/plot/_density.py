"""The distribution of the running variable."""

import numpy as np
from matplotlib.axes import Axes

from rdlib._checks.binned import near
from rdlib._checks.density.counts import is_coarse
from rdlib._checks.density.local_poly import density_band
from rdlib._checks.density.mccrary import histogram, smooth
from rdlib._checks.density.result import DensityTest
from rdlib._core.cells import SIDES
from rdlib._core.design import Design, scores_of
from rdlib._core.window import Bandwidth
from rdlib._data.errors import RDError, check_number
from rdlib.plot._canvas import ACCENT, DARK, PALE, axes, mark_cutoff, position

_DEFAULT_BINS = 40


def density(
    design: Design,
    test: DensityTest | None = None,
    *,
    bin_width: float | None = None,
    window: Bandwidth | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a histogram whose bins never straddle the cutoff, or each score's share if coarse.

    Parameters
    ----------
    design
        Any design. It need have no outcome.
    test
        A result of `density_test`. McCrary's adds the two lines that it compares, and the
        "local-poly" test each side's density with a pointwise 95% band.
    bin_width
        By default a fortieth of the range.
    window
        Show only the scores this near the cutoff: a half-width, or a pair (left, right).
    ax
        The Axes to draw on. By default a new figure's.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import rdlib as rd
    >>> senate = rd.Design(rd.datasets.load("senate"), None, "margin", cutoff=0)
    >>> ax = rd.plot.density(senate, rd.density_test(senate, "local-poly"))
    """
    if not isinstance(test, DensityTest | None):
        raise RDError("test must be a result of rd.density_test. For the bins, use bin_width=.")
    cells, ax = scores_of(design), axes(ax)
    shown = near(cells, window)
    lines = test is not None and test.method in ("mccrary", "local-poly")
    if bin_width is None and not lines and is_coarse(cells):
        codes = shown.score_codes
        x = shown.x[np.diff(codes, prepend=-1) > 0]
        share = np.bincount(codes, shown.mass) / cells.mass.sum()
        width = min(4, 200 * ax.get_position().width / 0.8 / len(x))
        ax.vlines(position(design, x), 0, share, color=DARK, linewidth=width).sticky_edges.y.append(
            0
        )
        ax.set_ylabel("Share of rows")
    else:
        if bin_width is None:
            bin_width = (shown.x[-1] - shown.x[0]) / _DEFAULT_BINS
        bins = histogram(shown, check_number("bin_width", bin_width))
        edges = position(design, np.append(bins.x, bins.x[-1] + bin_width) - bin_width / 2)
        widths = edges[1:] - edges[:-1]
        ax.bar(
            edges[:-1],
            bins.mean[:, 0] * shown.mass.sum() / cells.mass.sum(),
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
    if test is not None and test.method == "local-poly" and isinstance(test.bandwidth, tuple):
        for side, bandwidth in zip(SIDES, test.bandwidth, strict=True):
            x, (curve, low, high) = density_band(cells, side, bandwidth, 0.95)
            ax.plot(position(design, x), curve, color=ACCENT, linestyle="-")
            ax.fill_between(position(design, x), low, high, color=ACCENT, alpha=0.25, linewidth=0)
    if window is not None:
        ax.set_xlim(position(design, shown.x[[0, -1]] + np.ptp(shown.x) * np.array([-0.03, 0.03])))
    mark_cutoff(ax, design)
    ax.set_ylim(bottom=0, auto=None)  # so that a panel which shares the axis may still raise it
    return ax
