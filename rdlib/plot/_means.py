"""Means against the running variable, and the fit behind an estimate."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from rdlib._checks.binned import Binning, binned, means_by, near, variable_of
from rdlib._core.bins import bin_numbers
from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.covariates import Covariates
from rdlib._core.design import Design, cells_of
from rdlib._core.estimate import Estimate, specification_of
from rdlib._core.fit import Fit
from rdlib._core.fit import fit as fit_window
from rdlib._core.jump import jump_of
from rdlib._core.lines import OUTCOME
from rdlib._core.variance import variance
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_flag, check_number
from rdlib.plot._canvas import (
    ACCENT,
    DARK,
    GREY,
    MOST_DOTS,
    PALE,
    axes,
    literal,
    mark_cutoff,
    position,
)

_DEFAULT_BINS = 40
_SMALLEST_DOT = 9  # square points, at which a hollow dot still looks hollow
_STRAY_SHARE = 0.02  # of the rows: the smallest dots, which hold no more, do not set the axis


def dots(
    design: Design,
    column: Hashable | None = None,
    *,
    bin_width: float | None = None,
    bins: Binning | None = None,
    intervals: bool = False,
    window: Bandwidth | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot means against the running variable, with dots sized by their counts.

    A dot's area is proportional to its count, down to the least that can be seen.
    Treated dots are filled, and untreated ones hollow. A dot sits at its bin's mean score, and no
    bin straddles the cutoff. Means and counts use the sampling weights, and the outcome is net of
    any covariates and fixed effects. A donut is hatched. A small dot far from the rest is drawn
    as an arrow at the edge.

    Parameters
    ----------
    design
        Any design. It needs no outcome if `column` is given.
    column
        What to average: by default the outcome, or else the treatment or any numeric column.
    bin_width, bins
        The width of the bins; or a method of `rd.bins`, a count for each side, or a pair of counts.
        By default there is a dot per score if there are at most 120, and else about 40 bins.
    intervals
        Whether each dot gets its 95% interval.
    window
        Show only the rows this near the cutoff: a half-width, or a pair (left, right).
    ax
        The Axes to draw on. By default a new figure's.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import rdlib as rd
    >>> senate = rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0)
    >>> rd.plot.dots(senate, bins="es", intervals=True).get_ylabel()
    'vote'
    """
    cells = near(variable_of(design, column, bins), window)
    label = _outcome_label(design) if column in (None, design.outcome) else str(column)
    return _draw_dots(axes(ax), design, cells, label, bin_width, bins, intervals, 0.95)


def fit(
    design: Design,
    estimate: Estimate,
    *,
    bin_width: float | None = None,
    bins: Binning | None = None,
    intervals: bool = False,
    window: Bandwidth | None = None,
    band: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the dots with the window and fitted curves behind an estimate from this design.

    The gap between the curves at the cutoff is the estimate, or the reduced form when fuzzy. For a
    kink it is the gap between their slopes, and each curve goes on a little, dotted, to show it.

    Parameters
    ----------
    design
        The one that the estimate was made from.
    estimate
        From `local_poly`, `honest` or `bme`, or the `conventional` part of one from `robust`.
    bin_width, bins, intervals, window, ax
        As in `dots`. Intervals have the estimate's level.
    band
        Whether the curves get a pointwise band. It is conventional, and so ignores their bias.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import rdlib as rd
    >>> senate = rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0)
    >>> ax = rd.plot.fit(senate, rd.robust(senate).conventional, window=30, bins=10, band=True)
    """
    cells = cells_of(design)
    specification, fitted = fit_behind(cells, estimate)
    net, shift = cells, 0.0
    if cells.has_covariates:
        adjustment = Covariates(cells).from_window(fitted, cells)
        net = adjustment.remove(cells)
        # The curves hold the covariates at the window's mean, and the dots at the sample's.
        shift = (adjustment.average(cells) - adjustment.average(fitted.cells))[OUTCOME]
    shown = near((net if cells.has_covariates else variable_of(design, None, bins)), window)
    ax, label = axes(ax), _outcome_label(design)
    _draw_dots(
        ax, design, shown.variable(OUTCOME), label, bin_width, bins, intervals, estimate.level
    )
    left, right = specification.widths
    ends = np.clip([-left, right], shown.x[0], shown.x[-1])
    if math.isfinite(min(left, right)):
        ax.axvspan(*position(design, ends), color=PALE, alpha=0.7, linewidth=0, zorder=0)
    curves = [
        (side, end, fitted.polynomial(side) + shift) for side, end in zip(SIDES, ends, strict=True)
    ]
    for side, end, curve in curves:
        if check_flag("band", band):
            x = np.linspace(0, end, 21)
            half = special.ndtri((1 + estimate.level) / 2) * _errors(fitted, side, x)
            limits = curve(x) - half, curve(x) + half
            ax.fill_between(position(design, x), *limits, color=ACCENT, alpha=0.2, linewidth=0)
        if specification.deriv:
            x = np.linspace(0, -0.4 * end, 21)
            ax.plot(position(design, x), curve(x), color=ACCENT, linestyle=":", linewidth=1.1)
    for _, end, curve in curves:
        x = np.linspace(0, end, 101)
        ax.plot(position(design, x), curve(x), color=ACCENT, linestyle="-", zorder=3)
    return ax


def fit_behind(cells: Cells, estimate: Estimate) -> tuple[Specification, Fit]:
    specification = specification_of(estimate) if isinstance(estimate, Estimate) else None
    if specification is None:
        raise RDError(
            "This plot needs an estimate that is the gap between two polynomials. Of a robust "
            "result, pass its .conventional; optimal weights and rounded_down= give no such gap."
        )
    fitted, deriv = fit_window(cells, specification), specification.deriv
    gap = estimate.reduced_form
    gap = estimate.estimate / specification.scale if gap is None else gap
    rounding = 1e-9 * np.ptp(cells.mean[:, 0]) / np.ptp(fitted.cells.x) ** deriv
    if not math.isclose(jump_of(fitted, deriv).value[OUTCOME], gap, rel_tol=1e-6, abs_tol=rounding):
        raise RDError(
            "The estimate does not come from this design. Pass the design it was made from."
        )
    return specification, fitted


def _errors(fitted: Fit, side: Side, x: Floats) -> Floats:
    """The HC1 errors of the curve at these points, with any covariates at their mean."""
    cells, outcome = fitted.cells, np.eye(fitted.cells.mean.shape[1])[OUTCOME]
    terms = np.array([fitted.loadings(fitted.contrast(side, k)) for k in range(fitted.order + 1)])
    if cells.effects:  # which have absorbed the constant
        mean = fitted.weight / fitted.weight.sum()
        terms[0] += mean * (1 - terms[0].sum())
    loadings = np.vander(x, len(terms), increasing=True) @ terms
    return np.sqrt([variance(fitted, each, outcome, "hc1").value for each in loadings])


def _outcome_label(design: Design) -> str:
    if design.covariates:
        return f"{design.outcome}, net of covariates"
    return f"{design.outcome}, net of fixed effects" if design.absorb else str(design.outcome)


def _draw_dots(
    ax: Axes,
    design: Design,
    cells: Cells,
    label: str,
    width: float | None,
    bins: Binning | None,
    intervals: bool,
    level: float,
) -> Axes:
    if bins is not None and width is not None:
        raise RDError("Give bins= or bin_width=, not both.")
    if bins is not None:
        table = binned(cells, bins, level)
        on_right = table["side"] == "right"
    else:
        groups = cells.score_codes
        if width is None and groups[-1] >= MOST_DOTS:
            width = (cells.x[-1] - cells.x[0]) / _DEFAULT_BINS
        if width is not None:
            numbers = bin_numbers(cells, check_number("bin_width", width))
            groups = np.unique(numbers, return_inverse=True)[1]
        table = means_by(cells, groups, groups[-1] + 1, level)
        on_right = np.arange(groups[-1] + 1) >= groups[cells.split]
    used = table["n"] > 0
    x, y, mass = position(design, table["x"][used]), table["mean"][used], table["weight"][used]
    faces = np.where(on_right[used] == (cells.sign == 1), DARK, "white").tolist()
    area = np.maximum(min(110, 5000 / len(mass)) * mass / mass.max(), _SMALLEST_DOT)
    ax.scatter(x, y, s=area, facecolors=faces, edgecolors=DARK, linewidths=1.1, zorder=2)
    if check_flag("intervals", intervals):
        low, high = table["conf_low"][used], table["conf_high"][used]
        ax.vlines(x, low, high, color=DARK, linewidth=0.7, zorder=1.5)
        if np.isfinite(high - low).any():  # the interval of a bin of two rows must not set the axis
            reach = 3 * np.nanmedian(high - low) + 0.1 * np.ptp(y)
            bottom, top = ax.get_ylim()
            if bottom < y.min() - reach or top > y.max() + reach:
                ax.set_ylim(max(bottom, y.min() - reach), min(top, y.max() + reach))
    _leave_out_strays(ax, np.asarray(x), y, mass)
    if cells.donut:
        hole = position(design, np.array([-cells.donut, cells.donut]))
        ax.axvspan(*hole, facecolor="none", edgecolor=GREY, hatch="////", alpha=0.4, linewidth=0)
    mark_cutoff(ax, design)
    ax.set_ylabel(literal(label))
    return ax


def _leave_out_strays(ax: Axes, x: Floats, y: Floats, mass: Floats) -> None:
    """Small dots that lie far from all the others become arrows at the edge of the axis."""
    order = np.argsort(mass)
    is_small = np.zeros(len(mass), dtype=bool)
    is_small[order] = np.cumsum(mass[order]) <= _STRAY_SHARE * mass.sum()
    is_small &= mass < 0.25 * np.average(mass, weights=mass)
    low, high = y[~is_small].min(), y[~is_small].max()
    below, above = y < low - (high - low) / 2, y > high + (high - low) / 2
    is_shared = len(ax.get_shared_y_axes().get_siblings(ax)) > 1  # its limits are not ours to set
    if high > low and (below | above).any() and not is_shared:
        rest = y[~(below | above)]
        edges = rest.min() - 0.12 * np.ptp(rest), rest.max() + 0.12 * np.ptp(rest)
        ax.set_ylim(edges)
        for stray, edge, arrow in ((y < edges[0], 0, "v"), (y > edges[1], 1, "^")):
            if count := stray.sum():
                on_edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
                ax.scatter(x[stray], np.full(count, edge), 14, GREY, marker=arrow, **on_edge)
