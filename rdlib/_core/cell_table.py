"""The cell table as users see and store it. docs/formats.md describes the columns."""

import numpy as np
import pandas as pd

from rdlib._core.cells import Cells
from rdlib._data.columns import Floats, as_numbers, find_column
from rdlib._data.errors import RDError

VERSION_COLUMN, VERSION = "cell_table_version", 1

_MEANS = ("mean", "treatment_mean")
_MOMENTS = {"variance": (0, 0), "treatment_variance": (1, 1), "covariance": (0, 1)}
_FUZZY_COLUMNS = ("treatment_mean", "treatment_variance", "covariance")


def is_cell_table(table: pd.DataFrame, *, versioned: bool) -> bool:
    return {"x", "n", "mean", "variance", *[VERSION_COLUMN] * versioned} <= set(table.columns)


def write_table(cells: Cells, scores: object) -> pd.DataFrame:
    table = pd.DataFrame({"x": scores, "n": cells.count.astype(np.int64)})
    degrees = np.where(cells.count > 1, cells.count - 1, np.nan)
    for name in ("mean", "variance", *(_FUZZY_COLUMNS if cells.fuzzy else ())):
        if name in _MEANS:
            table[name] = cells.mean[:, _MEANS.index(name)]
        elif cells.scatter is None:
            table[name] = np.nan
        else:
            table[name] = cells.scatter[:, *_MOMENTS[name]] / degrees
    return table


def read_table(table: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """The counts, means and scatter of a cell table, checked line by line."""
    if VERSION_COLUMN in table and not table[VERSION_COLUMN].eq(VERSION).all():
        raise RDError(f"This rdlib reads cell tables of version {VERSION} only. Upgrade it.")
    fuzzy = any(name in table.columns for name in _FUZZY_COLUMNS)
    names = ("n", "mean", "variance", *(_FUZZY_COLUMNS if fuzzy else ()))
    columns = {name: as_numbers(find_column(table, name, "the cell table")) for name in names}
    count = columns["n"]

    def require(name: str, holds: Floats, demand: str) -> None:
        if not np.all(holds):
            line = int(np.argmin(np.asarray(holds)))
            raise RDError(
                f"In row {table.index[line]} of the cell table, {name} is "
                f"{table[name].iloc[line]}; it must be {demand}."
            )

    require("x", table["x"].notna(), "given")
    require("n", (count >= 1) & (count % 1 == 0), "a whole number of at least 1")
    scatter = np.empty((len(table), 1 + fuzzy, 1 + fuzzy))
    for name in names[1:]:
        if name in _MEANS:
            require(name, ~np.isnan(columns[name]), "given")
            continue
        i, j = _MOMENTS[name]
        moment = np.where(count > 1, columns[name], 0)
        if i == j:
            require(name, moment >= 0, "a non-negative number wherever n exceeds 1")
        scatter[:, i, j] = scatter[:, j, i] = moment * (count - 1)
    if fuzzy:
        # The margin lets through a table that was rounded to four significant digits.
        possible = scatter[:, 0, 1] ** 2 <= 1.01 * scatter[:, 0, 0] * scatter[:, 1, 1] + 1e-20
        require("covariance", possible, "a number that the two variances allow")
    return count, np.column_stack([columns[name] for name in _MEANS[: 1 + fuzzy]]), scatter
