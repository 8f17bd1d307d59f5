"""`select_window`: the widest window in which the covariates look randomly assigned."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from rdlib._checks.sweeps import as_outcomes
from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import Design, refuse, scores_of
from rdlib._core.variants import column_of, rows_within
from rdlib._data.columns import Floats, column_names
from rdlib._data.errors import RDError, check_integer, check_number
from rdlib._estimators.randomisation.estimator import neyman_error
from rdlib._estimators.randomisation.permutations import Assignments

_WINDOWS, _FIRST_ROWS, _MORE_ROWS = 10, 10, 5


@dataclass(frozen=True, repr=False)
class WindowChoice:
    """What `select_window` returns.

    Attributes
    ----------
    window
        The half-width, or None if even the narrowest fails.
    table
        For each `window`: the smallest `p_value`, its `column`, the complete rows `n_left` and
        `n_right`, and `binomial_p_value`, which tests whether those counts are even.
    notes
        What to know before using it.
    """

    window: float | None
    table: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        chosen = "No window passes." if self.window is None else f"Window: {self.window:.6g}"
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join([chosen, self.table.round(4).to_string(index=False), *notes])


def select_window(
    design: Design,
    columns: Iterable[Hashable],
    *,
    windows: Iterable[float] | None = None,
    threshold: float = 0.15,
    draws: int | None = None,
    seed: int = 0,
) -> WindowChoice:
    """Choose a window for `local_random`, from variables that were fixed before treatment.

    In each of several nested windows every column is tested for a difference in means, on the rows
    that have them all. The choice is the last window before the smallest p-value first falls below
    `threshold`. That is set high, since the risk is a window that is too wide.

    Parameters
    ----------
    design
        From rows. To use those that lack an outcome too, give it none.
    columns
        Variables that vary with the score but cannot be changed by treatment.
    windows
        Half-widths. By default ten: the first has ten rows a side, and each adds at least five.
    threshold
        The p-value below which a window is too wide.
    draws, seed
        With `draws`, the p-values come from so many reassignments, as in `local_random`. By default
        they are the normal approximation, so that the choice does not depend on a seed.

    Returns
    -------
    The choice, with `window` and `table`.

    References
    ----------
    Cattaneo, Frandsen and Titiunik (2015), Journal of Causal Inference 3(1).

    Examples
    --------
    >>> import rdlib as rd
    >>> senate = rd.Design(rd.datasets.load("senate"), None, "margin", cutoff=0)
    >>> rd.select_window(senate, ["dopen", "dmidterm"], windows=[0.5, 0.75, 1]).window
    0.75
    """
    refuse(design, "Local randomisation", "weights", "absorb")
    if not 0 < check_number("threshold", threshold) < 1:
        raise RDError(f"threshold is a p-value, so it must be below 1, not {threshold!r}.")
    draws = None if draws is None else check_integer("draws", draws, 1)
    values: dict[str, Floats] = {}
    for name in column_names(columns):
        values |= as_outcomes(column_of(design, name, "select_window"))
    if not values:
        raise RDError("select_window needs at least one column to test.")
    given = _nested(scores_of(design)) if windows is None else column_names(windows)
    widths = sorted({check_number("Each window", each) for each in given})
    if not widths:
        raise RDError("There is no window to try: the list is empty.")
    rows = rows_within(design, widths[-1], "select_window", np.column_stack([*values.values()]))
    assert rows.covariates is not None
    rows = rows.take(np.flatnonzero(~np.isnan(rows.covariates).any(axis=1)))
    lines = [_test(rows.within(h, h), h, list(values), draws, seed) for h in widths]
    failed = [number for number, line in enumerate(lines) if line[1] < threshold]
    notes = []
    if not failed:
        notes.append("Even the widest window passes, so a wider one may. Try some with windows=.")
    elif failed[0] == 0:
        notes.append("The sides differ even in the narrowest window, so it is no experiment.")
    passed = widths[: failed[0]] if failed else widths
    names = ["window", "p_value", "column", "n_left", "n_right", "binomial_p_value"]
    return WindowChoice(
        passed[-1] if passed else None, pd.DataFrame(lines, columns=names), tuple(notes)
    )


def _nested(cells: Cells) -> list[float]:
    distances = [np.abs(cells.outwards(cells.x, side)) for side in SIDES]
    totals = [np.cumsum(cells.outwards(cells.count, side)) for side in SIDES]
    widths, wanted = list[float](), [_FIRST_ROWS, _FIRST_ROWS]
    while len(widths) < _WINDOWS and all(t[-1] >= n for t, n in zip(totals, wanted, strict=True)):
        reach = (d[t.searchsorted(n)] for d, t, n in zip(distances, totals, wanted, strict=True))
        widths.append(float(max(reach)))
        inside = cells.within(widths[-1], widths[-1])
        wanted = [inside.n_rows(side) + _MORE_ROWS for side in SIDES]
    if not widths:
        raise RDError(f"A side has fewer than {_FIRST_ROWS} rows. Give windows= yourself.")
    return widths


def _test(
    rows: Cells, width: float, names: list[str], draws: int | None, seed: int
) -> tuple[float, float, str, int, int, float]:
    counts = [rows.n_rows(side) for side in SIDES]
    each = Assignments(rows, draws or 1, seed) if min(counts) >= 2 else None
    if each is None or min(each.n_treated, each.n_units - each.n_treated) < 2:
        raise RDError(
            f"Within {width:g} of the cutoff, a side has fewer than two rows or clusters with all "
            "of these columns. Drop a column that is often missing, or give wider windows=."
        )
    columns = rows.covariates
    assert columns is not None
    if draws:
        actual, others = each.differences(columns)
        p_values = np.array([each.p_value(a, o) for a, o in zip(actual, others.T, strict=True)])
    else:
        gaps = columns[each.treated].mean(axis=0) - columns[~each.treated].mean(axis=0)
        errors = np.array([neyman_error(each, column) for column in columns.T])
        p_values = 2 * special.ndtr(-np.abs(gaps) / np.maximum(errors, 1e-150))
    p_values[np.ptp(columns, axis=0) == 0] = 1
    fewer = min(each.n_treated, each.n_units - each.n_treated)
    binomial = min(2 * float(special.bdtr(fewer, each.n_units, 0.5)), 1.0)
    return width, float(p_values.min()), names[p_values.argmin()], counts[0], counts[1], binomial
