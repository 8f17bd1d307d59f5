"""Turn the columns of a user's DataFrame into arrays, with NaN for whatever is missing."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rdlib._data.errors import RDError, suggest

Floats: TypeAlias = NDArray[Any]  # float64, but NumPy's stubs type weighted counts as integers
Integers: TypeAlias = NDArray[np.intp]

_STATA_MISSING = re.compile(r"\.[a-z]?")


def column_names(names: Iterable[Hashable] | None) -> tuple[Hashable, ...]:
    """One name or several, as a tuple."""
    if names is None:
        return ()
    return (names,) if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)


def fold(name: object) -> str:
    """A name without its letter case or stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def has_column(data: pd.DataFrame, name: Hashable) -> bool:
    return fold(name) in map(fold, data.columns)


def find_column(data: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    if not isinstance(name, Hashable):
        raise RDError(f"{role} must be the name of a column, not a {type(name).__name__}.")
    if name not in data.columns:
        alike = [column for column in data.columns if fold(column) == fold(name)]
        if len(set(alike)) == 1:
            return find_column(data, alike[0], role)
        listed = ", ".join(repr(column) for column in data.columns[:20])
        more = ", ..." if data.shape[1] > 20 else ""
        raise RDError(
            f"There is no column {name!r} for {role}.{suggest(name, data.columns)} "
            f"The columns are {listed}{more}."
        )
    column = data[name]
    if isinstance(column, pd.DataFrame):
        raise RDError(f"{column.shape[1]} columns are named {name!r}. Rename all but one.")
    return column


def without_stata_codes(column: pd.Series) -> pd.Series:
    """The column as objects, with Stata's `.` and `.a` to `.z` made missing."""
    column = column.astype(object)
    codes = [value for value in column.map(str).unique() if _STATA_MISSING.fullmatch(value)]
    return column.mask(column.map(str).isin(codes)) if codes else column


def as_numbers(column: pd.Series) -> Floats:
    """Numbers, refusing text and infinities with the row that holds them."""
    if column.dtype.kind in "mMc":
        raise RDError(f"Column {column.name!r} holds {column.dtype}. Convert it to real numbers.")
    if column.dtype.kind not in "biuf":
        original = without_stata_codes(column)
        column = pd.to_numeric(original, errors="coerce")
        text = original[(column.isna() & original.notna()).to_numpy()]
        if len(text):
            raise RDError(
                f"Column {column.name!r} must be numeric, but row {text.index[0]} holds "
                f"{text.iloc[0]!r} ({len(text):,} such in all). Correct it or make it missing."
            )
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    infinite = np.isinf(values)
    if infinite.any():
        raise RDError(
            f"Column {column.name!r} is infinite in row {column.index[infinite.argmax()]} "
            f"({infinite.sum():,} such in all), as the log of zero would be. "
            "Correct those rows or drop them."
        )
    return values
