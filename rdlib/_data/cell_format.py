"""The columns of a stored cell table. docs/formats.md describes them."""

from collections.abc import Hashable, Iterable

import pandas as pd

from rdlib._data.columns import fold
from rdlib._data.errors import RDError

VERSION_COLUMN = "cell_table_version"
VERSIONS = (1, 2)

# Each moment's name, with the variables that it is of: the outcome is 0 and the treatment 1.
MOMENTS: dict[str, tuple[int, ...]] = {
    "mean": (0,),
    "variance": (0, 0),
    "treatment_mean": (1,),
    "treatment_variance": (1, 1),
    "covariance": (0, 1),
}
# A weighted table gives the moments again with the weights squared, and the means with none.
SQUARED, UNWEIGHTED = "squared_weight_", "unweighted_"
WEIGHT_TOTALS = {"weight": 1, "squared_weight": 2, "fourth_power_weight": 4}


def moments_of(n_variables: int) -> dict[str, tuple[int, ...]]:
    return {name: of for name, of in MOMENTS.items() if max(of) < n_variables}


def value_columns(n_variables: int, weighted: bool) -> list[str]:
    """The columns that follow `x` and the keys, in order."""
    moments = moments_of(n_variables)
    columns = ["n", *moments]
    if weighted:
        columns += WEIGHT_TOTALS
        columns += [SQUARED + name for name in moments]
        columns += [UNWEIGHTED + name for name, of in moments.items() if len(of) == 1]
    return columns


def is_own_column(name: Hashable) -> bool:
    return name in ("x", VERSION_COLUMN, *value_columns(2, weighted=True))


def check_keys(keys: Iterable[Hashable]) -> None:
    for key in keys:
        if is_own_column(fold(key)):
            raise RDError(
                f"A cell table has a column of its own named {fold(key)!r}, so {key!r} cannot be "
                "one of its keys. Rename that column."
            )


def is_cell_table(table: pd.DataFrame, *, versioned: bool) -> bool:
    needed = {"x", "n", "mean", "variance"}
    if versioned:
        needed.add(VERSION_COLUMN)
    return needed <= set(table.columns)
