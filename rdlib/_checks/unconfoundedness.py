"""What a fuzzy design's data would say if treatment were as good as random given the score."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.cells import Cells
from rdlib._core.design import Design, cells_of
from rdlib._core.fit import Specification, least_squares
from rdlib._core.intervals import interval
from rdlib._core.kernels import kernel_weights
from rdlib._core.variance import standard_error
from rdlib._data.columns import column_names
from rdlib._data.errors import RDError, check_level

_COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "n_treated", "n_untreated"]


def unconfounded(
    design: Design,
    bandwidth: float,
    at: Iterable[Any] | None = None,
    kernel: str = "triangular",
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """Compare treated with untreated units that have the same score.

    This is the effect under unconfoundedness, which section 8.6 of Imbens and Wooldridge's
    lecture sets beside the fuzzy estimate. At each score in `at` (by default the cutoff), it is
    the gap between local linear fits to the two groups, with an HC1 standard error. It makes no
    use of the jump in eligibility. The treatment must be 0 or 1.

    Returns `x`, `estimate`, `std_error`, `conf_low`, `conf_high`, `p_value`, `n_treated`,
    `n_untreated`, and `problem`, which is empty unless the row could not be estimated.
    """
    if not cells_of(design).fuzzy:
        raise RDError(
            "In a sharp design no treated and untreated units share a score. "
            "This comparison needs a Design with treatment=."
        )
    specification, level = Specification.checked(bandwidth, 1, kernel, True), check_level(level)
    lines = design._one_line_per_row("unconfounded")
    if not np.isin(lines.mean[:, 1], (0, 1)).all():
        raise RDError(f"This comparison needs {design.treatment!r} to be 0 or 1 in every row.")
    rows = []
    for place in map(design._as_score, column_names([design.cutoff] if at is None else at)):
        row = {"x": design._on_original_scale(place), "problem": ""}
        try:
            row |= zip(_COLUMNS, _compare(lines, place, specification, level), strict=True)
        except RDError as error:
            row["problem"] = str(error)
        rows.append(row)
    return pd.DataFrame(rows, columns=["x", *_COLUMNS, "problem"])


def _compare(
    lines: Cells, place: float, specification: Specification, level: float
) -> tuple[float, ...]:
    bandwidth, kernel = specification.bandwidth, specification.kernel
    moved = replace(lines, x=lines.x + (lines.cutoff - place), cutoff=place)
    window = moved.within(bandwidth, bandwidth, closed=kernel == "uniform")
    treated = window.mean[:, 1] == 1
    for name, group in (("treated", treated), ("untreated", ~treated)):
        if len(np.unique(window.x[group])) < 2:
            raise RDError(f"The {name} have fewer than 2 distinct scores with weight here.")
    # The core compares two groups of lines; here they are the untreated and the treated.
    groups = window.variable(0).take(np.argsort(treated, kind="stable"))
    groups = replace(groups, split=int((~treated).sum()), treated=">=")
    weight = kernel_weights(groups.x, bandwidth, kernel)
    fitted = least_squares(groups, weight, 1, True, groups)
    error = standard_error(fitted, specification, "hc1", np.ones(1)).value
    estimate = float(fitted.jump[0])
    return estimate, error, *interval(estimate, error, level), fitted.n_right, fitted.n_left
