"""What a fuzzy design's data would say if treatment were as good as random given the score."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.cells import Cells, Rule
from rdlib._core.design import Design, cells_of, scale_of
from rdlib._core.fit import Fit
from rdlib._core.inference import undercoverage
from rdlib._core.intervals import interval
from rdlib._core.jump import jump_of
from rdlib._core.kernels import KERNELS, kernel_weights
from rdlib._core.lines import OUTCOME, TREATMENT
from rdlib._core.support import support_of
from rdlib._core.variants import unpooled_cells
from rdlib._data.columns import column_names
from rdlib._data.errors import RDError, check_choice, check_level, check_number

_COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "n_treated", "n_untreated"]
_COLUMNS += ["cautions"]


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

    Parameters
    ----------
    design
        Fuzzy, and from rows.
    bandwidth
        Half-width of the window round each score.
    at
        The scores at which to compare.
    kernel, level
        As in `local_poly`.

    Returns
    -------
    A row for each score: `x`, `estimate`, `std_error`, `conf_low`, `conf_high`, `p_value`,
    `n_treated`, `n_untreated`, `cautions`, and `problem`, which is empty unless it failed.

    References
    ----------
    Imbens and Lemieux (2008), Journal of Econometrics 142(2).

    Examples
    --------
    >>> import rdlib as rd
    >>> households = rd.datasets.load("retirement")
    >>> design = rd.Design(households, "cn", "elig_year", cutoff=0, treatment="retired")
    >>> rd.unconfounded(design, 10, at=[-2, 2])["estimate"].lt(0).tolist()
    [True, True]
    """
    if not cells_of(design).fuzzy:
        raise RDError(
            "In a sharp design no treated and untreated units share a score. "
            "This comparison needs a Design with treatment=."
        )
    bandwidth, level = check_number("bandwidth", bandwidth, allow_inf=True), check_level(level)
    check_choice("kernel", kernel, KERNELS)
    lines = unpooled_cells(design, "unconfounded")
    if not np.isin(lines.mean[:, TREATMENT], (0, 1)).all():
        raise RDError(f"This comparison needs {design.treatment!r} to be 0 or 1 in every row.")
    rows, scale = [], scale_of(design)
    for place in [lines.cutoff] if at is None else map(scale.score, column_names(at)):
        row = {"x": scale.original(place), "cautions": "", "problem": ""}
        try:
            row |= zip(_COLUMNS, _compare(lines, place, bandwidth, kernel, level), strict=True)
        except RDError as error:
            row["problem"] = str(error)
        rows.append(row)
    return pd.DataFrame(rows, columns=["x", *_COLUMNS, "problem"])


def _compare(
    lines: Cells, place: float, bandwidth: float, kernel: str, level: float
) -> tuple[Any, ...]:
    moved = replace(lines, x=lines.x + (lines.cutoff - place), rule=Rule(place))
    moved = replace(
        moved, precision=replace(lines.precision, size=max(lines.precision.size, abs(place)))
    )
    window = moved.within(bandwidth, bandwidth, closed=kernel == "uniform")
    treated = window.mean[:, TREATMENT] == 1
    for name, group in (("treated", treated), ("untreated", ~treated)):
        if len(np.unique(window.x[group])) < 2:
            raise RDError(f"The {name} have fewer than 2 distinct scores with weight here.")
    # The core compares two groups of lines; here they are the untreated and the treated.
    groups = window.variable(OUTCOME).take(np.argsort(treated, kind="stable"))
    groups = replace(groups, split=int((~treated).sum()))
    jump = jump_of(Fit(groups, groups.mass * kernel_weights(groups.x, bandwidth, kernel), order=1))
    estimate, error = float(jump.value[OUTCOME]), jump.std_error(np.ones(1), "hc1")
    counts = groups.n_rows("right"), groups.n_rows("left")
    cautions = undercoverage(support_of(jump, np.ones(1)), "hc1", "Widen the bandwidth.")
    return estimate, error, *interval(estimate, error, level), *counts, " ".join(cautions)
