"""The report's checks that the errors of a series or a panel are as independent as it assumes."""

import numpy as np
from scipy import special

from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import cells_of, scale_of
from rdlib._core.fit import Fit, fit
from rdlib._core.lines import OUTCOME
from rdlib._core.window import Specification, both_sides
from rdlib._data.errors import RDError
from rdlib._report.intervals import Intervals
from rdlib._report.page import FAILS, NO_MEANING, NOT_RUN, PASSES, Verdict, show_p

_SERIAL, _SHARED = "Serial correlation", "Shocks by period"
_LEAST_SCORES = 12  # on a side, if there are as many


def check_dependence(found: Intervals) -> list[Verdict]:
    """None, unless the data are a series or have many rows in each of a run of periods."""
    request, cells = found.request, cells_of(found.request.design)
    is_timed = request.is_discrete and scale_of(request.design).kind is not None
    if not (request.rows_by_construction or is_timed):
        return []
    check = _SERIAL if request.is_series else _SHARED
    if _clusters_are_spans(cells):
        return [Verdict(check, NO_MEANING, "The clusters are spans of scores, which allow for it.")]
    # Quadratics on twice the window, so that the residuals are not few.
    left, right = (
        max(2 * width, cells.distances(side, _LEAST_SCORES)[-1])
        for side, width in zip(SIDES, both_sides(found.best.bandwidth), strict=True)
    )
    try:
        fitted = fit(cells, Specification((left, right), order=2))
        seen, p_value, remedy = _in_series(fitted) if request.is_series else _in_panel(fitted)
    except RDError:
        return [Verdict(check, NOT_RUN, "The scores are too few, or the outcome has no noise.")]
    if p_value >= 1 - request.level:
        return [Verdict(check, PASSES, f"{seen} ({show_p(p_value)}).")]
    detail = f"{seen} ({show_p(p_value)}), so every interval may be too short. {remedy}"
    return [Verdict(check, FAILS, detail, p_value)]


def _clusters_are_spans(cells: Cells) -> bool:
    for labels in cells.clusters:
        changes = np.diff(labels.codes) != 0
        is_between_scores = (np.diff(cells.score_codes)[changes] > 0).all()
        if is_between_scores and changes.sum() < len(labels.present()):
            return True
    return False


def _in_series(fitted: Fit) -> tuple[str, float, str]:
    residuals = fitted.residuals[:, OUTCOME] * np.sqrt(fitted.weight)
    n, spread = len(residuals), np.ptp(fitted.cells.mean[:, OUTCOME])
    if n < fitted.n_parameters + 8 or np.ptp(residuals) <= 1e-9 * spread:
        raise RDError("There is too little to test.")
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    # Each term of a smooth fit takes about 1 / n from the correlation of independent errors.
    p_value = float(special.ndtr(-(correlation + fitted.n_terms / n) * np.sqrt(n)))
    return (
        f"Neighbouring residuals have a correlation of {correlation:z.2f}",
        p_value,
        "Give --cluster short spans of scores, such as weeks of daily data, so that the window "
        "holds a dozen or more on each side.",
    )


def _in_panel(fitted: Fit) -> tuple[str, float, str]:
    """Second differences of the periods' mean residuals, which a smooth curve hardly moves, against
    the noise within periods. Each period is in one triple, so their squares sum to a χ²."""
    cells, residuals = fitted.cells, fitted.residuals[:, OUTCOME]
    codes, outcome = cells.score_codes, np.eye(cells.mean.shape[1])[OUTCOME]
    mass = np.bincount(codes, cells.mass)
    means = np.bincount(codes, cells.mass * residuals) / mass
    squares = np.bincount(codes, cells.squared_errors(residuals - means[codes], outcome))
    degrees = cells.total_rows - len(mass) - (fitted.n_parameters - fitted.n_terms)
    if degrees < 10 or not squares.sum() > 0:
        raise RDError("There is too little to test.")
    variances = squares / mass**2 * cells.total_rows / degrees
    split = codes[cells.split]
    starts = np.array([*range(split - 3, -1, -3), *range(split, len(mass) - 2, 3)], dtype=int)
    bends = means[starts] - 2 * means[starts + 1] + means[starts + 2]
    noise = variances[starts] + 4 * variances[starts + 1] + variances[starts + 2]
    if len(starts) < 3 or not noise.sum() > 0:
        raise RDError("There is too little to test.")
    ratio = bends @ bends / noise.sum()
    triples = noise.sum() ** 2 / (noise @ noise)  # fewer in effect, if their noise differs
    return (
        f"The means by score scatter {np.sqrt(ratio):.1f} times as much as independent rows' would",
        float(special.fdtrc(triples, degrees, ratio)),
        "Analyse the means, with one row for each score, or give the score as --cluster.",
    )
