"""Means against the running variable, and the fit behind an estimate."""

import math
from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes

from rdlib._core import fit as _fit
from rdlib._core.bins import bin_numbers
from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import Design, cells_of
from rdlib._core.estimate import Estimate
from rdlib._data.columns import as_numbers, find_column
from rdlib._data.errors import RDError, check_number
from rdlib._tuning.bandwidth.ik import adjust_for_covariates
from rdlib.plot._canvas import ACCENT, DARK, PALE, axes, literal, mark_cutoff, position

_MOST_DOTS = 120
_DEFAULT_BINS = 40


def dots(
    design: Design,
    column: Hashable | None = None,
    *,
    bin_width: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot means against the running variable, each dot's area proportional to its count.

    Means and counts use the sampling weights, and the outcome is net of any covariates.

    Parameters
    ----------
    column
        What to average: by default the outcome, or else the treatment or any numeric column.
    bin_width
        Bins run outwards from the cutoff, so none straddles it, and a dot sits at its bin's mean
        score. By default there is a dot per score if there are at most 120, else about 40 bins.
    """
    cells = cells_of(design)
    if column is None or column == design.outcome:
        cells, label = adjust_for_covariates(cells), _outcome_label(design)
    elif column == design.treatment:
        cells, label = cells.variable(1), str(column)
    else:
        values = as_numbers(find_column(design._require_rows("Another column"), column, "column"))
        cells, label = cells_of(design._with_outcome(values, column)), str(column)
    return _draw_dots(axes(ax), design, cells, bin_width, label)


def fit(
    design: Design, estimate: Estimate, *, bin_width: float | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the dots with the window and fitted curves behind an estimate from this design.

    The gap between the curves at the cutoff is the estimate, or the reduced form when fuzzy.
    """
    cells = cells_of(design)
    specification = estimate._specification if isinstance(estimate, Estimate) else None
    if specification is None:
        raise RDError(
            "plot.fit needs an estimate that is the gap between two polynomials, such as a robust "
            "result's .conventional."
        )
    fitted = _fit.fit(cells, specification)
    gap = estimate.estimate if estimate.reduced_form is None else estimate.reduced_form
    if not math.isclose(fitted.jump[0], gap, rel_tol=1e-6, abs_tol=1e-9 * np.ptp(cells.mean[:, 0])):
        raise RDError(
            "The estimate does not come from this design. Pass the design it was made from."
        )
    net, shift = cells.without_covariates(fitted.slopes), 0.0
    if (
        fitted.slopes is not None
    ):  # the curves hold covariates at the window's mean, not the sample's
        means = [
            np.average(c.covariates, axis=0, weights=c.mass)
            for c in (cells, fitted.cells)
            if c.covariates is not None
        ]
        shift = float((means[0] - means[1]) @ fitted.slopes[:, 0])
    ax = _draw_dots(axes(ax), design, net, bin_width, _outcome_label(design))
    ends = np.clip([-specification.bandwidth, specification.bandwidth], cells.x[0], cells.x[-1])
    if math.isfinite(specification.bandwidth):
        ax.axvspan(*position(design, ends), color=PALE, linewidth=0, zorder=0)
    for side, end in zip(SIDES, ends, strict=True):
        x = np.linspace(0, end, 101)
        ax.plot(
            position(design, x), fitted.polynomial(side)(x) + shift, color=ACCENT, linestyle="-"
        )
    return ax


def _outcome_label(design: Design) -> str:
    return f"{design.outcome}{', net of covariates' if design.covariates else ''}"


def _draw_dots(ax: Axes, design: Design, cells: Cells, width: float | None, label: str) -> Axes:
    groups = cells.score_codes
    if width is None and groups[-1] >= _MOST_DOTS:
        width = (cells.x[-1] - cells.x[0]) / _DEFAULT_BINS
    if width is not None:
        numbers = bin_numbers(cells, check_number("bin_width", width))
        groups = np.unique(numbers, return_inverse=True)[1]
    mass = np.bincount(groups, cells.mass)
    x, y = (np.bincount(groups, cells.mass * v) / mass for v in (cells.x, cells.mean[:, 0]))
    area = min(90, 3600 / len(mass)) * mass / mass.max()
    ax.scatter(position(design, x), y, s=area, color=DARK, linewidths=0.3, zorder=2)
    mark_cutoff(ax, design)
    ax.set_ylabel(literal(label))
    return ax
