"""Means against the running variable, and the fit behind an estimate."""

import math
from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes

from rdlib._core.bins import bin_numbers
from rdlib._core.cells import SIDES, Cells
from rdlib._core.covariates import Covariates
from rdlib._core.design import Design, cells_of, check_design, scores_of
from rdlib._core.estimate import Estimate, specification_of
from rdlib._core.fit import fit as fit_window
from rdlib._core.jump import jump_of
from rdlib._core.lines import OUTCOME, TREATMENT
from rdlib._core.variants import column_of, with_outcome
from rdlib._data.columns import as_numbers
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

    Means and counts use the sampling weights, and the outcome is net of any covariates and fixed
    effects.

    Parameters
    ----------
    column
        What to average: by default the outcome, or else the treatment or any numeric column.
    bin_width
        Bins run outwards from the cutoff, so none straddles it, and a dot sits at its bin's mean
        score. By default there is a dot per score if there are at most 120, else about 40 bins.
    """
    check_design(design, needs_outcome=False)
    if column is None or column == design.outcome:
        cells, label = adjust_for_covariates(cells_of(design)), _outcome_label(design)
    elif column == design.treatment:
        cells, label = scores_of(design).variable(TREATMENT), str(column)
    else:
        values, label = as_numbers(column_of(design, column, "Another column")), str(column)
        cells = cells_of(with_outcome(design, values, label, column=column))
    return _draw_dots(axes(ax), design, cells, bin_width, label)


def fit(
    design: Design, estimate: Estimate, *, bin_width: float | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the dots with the window and fitted curves behind an estimate from this design.

    The gap between the curves at the cutoff is the estimate, or the reduced form when fuzzy.
    """
    cells = cells_of(design)
    specification = specification_of(estimate) if isinstance(estimate, Estimate) else None
    if specification is None:
        raise RDError(
            "plot.fit needs an estimate that is the gap between two polynomials, such as a robust "
            "result's .conventional."
        )
    fitted = fit_window(cells, specification)
    gap = estimate.estimate if estimate.reduced_form is None else estimate.reduced_form
    if not math.isclose(
        jump_of(fitted).value[OUTCOME], gap, rel_tol=1e-6, abs_tol=1e-9 * np.ptp(cells.mean[:, 0])
    ):
        raise RDError(
            "The estimate does not come from this design. Pass the design it was made from."
        )
    net, shift = cells, 0.0
    if cells.has_covariates:
        adjustment = Covariates(cells).from_window(fitted, cells)
        net = adjustment.remove(cells)
        # The curves hold the covariates at the window's mean, and the dots at the sample's.
        shift = (adjustment.average(cells) - adjustment.average(fitted.cells))[OUTCOME]
    ax = _draw_dots(axes(ax), design, net, bin_width, _outcome_label(design))
    left, right = specification.widths
    ends = np.clip([-left, right], cells.x[0], cells.x[-1])
    if math.isfinite(min(left, right)):
        ax.axvspan(*position(design, ends), color=PALE, linewidth=0, zorder=0)
    for side, end in zip(SIDES, ends, strict=True):
        x = np.linspace(0, end, 101)
        ax.plot(
            position(design, x), fitted.polynomial(side)(x) + shift, color=ACCENT, linestyle="-"
        )
    return ax


def _outcome_label(design: Design) -> str:
    if design.covariates:
        return f"{design.outcome}, net of covariates"
    return f"{design.outcome}, net of fixed effects" if design.absorb else str(design.outcome)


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
