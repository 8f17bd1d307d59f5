"""Turn the columns of a user's DataFrame into arrays, with NaN for whatever is missing."""

import datetime
import math
import re
import unicodedata
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rdlib._data.errors import RDError, suggest

Floats: TypeAlias = NDArray[Any]  # float64, but NumPy's stubs type weighted counts as integers
Integers: TypeAlias = NDArray[np.intp]

MAX_LEVELS = 1000
_STATA_MISSING = re.compile(r"\.[a-z]?")
_ISO_DATE = re.compile(r"\d{4}-\d{2}-\d{2}([ T].*)?")
_DAY = pd.Timedelta(days=1)


def column_names(names: Iterable[Hashable] | None) -> tuple[Hashable, ...]:
    """One name or several, as a tuple."""
    if names is None:
        return ()
    return (names,) if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)


def fold(name: object) -> str:
    """A name without its letter case or stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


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


def as_labels(column: pd.Series) -> tuple[Floats, list[Any]]:
    """A code for each distinct value, in an order that the order of the rows cannot change."""
    if column.dtype.kind not in "biufmM":
        column = without_stata_codes(column)
    codes, levels = pd.factorize(column, sort=True)
    return np.where(codes < 0, np.nan, codes), list(levels)


def is_categorical(column: pd.Series) -> bool:
    """Whether a covariate is text or categorical, rather than numbers (perhaps with typos)."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biufmMc":
        return False
    known = without_stata_codes(column).dropna()
    if len(known) < column.count() and pd.to_numeric(known, errors="coerce").notna().all():
        return False  # numbers that were read as text because of a code such as .a
    return pd.api.types.infer_dtype(known) == "string"


def as_regressors(column: pd.Series, *, drop_first: bool = True) -> dict[str, Floats]:
    """A numeric covariate as it is; a text or categorical one as indicators of its levels."""
    if not is_categorical(column):
        return {str(column.name): as_numbers(column)}
    codes, levels = as_labels(column)
    if len(levels) > MAX_LEVELS:
        raise RDError(
            f"Covariate {column.name!r} has {len(levels):,} levels, and the limit is "
            f"{MAX_LEVELS:,}. Group its levels, or convert it if it is meant to be numeric."
        )
    # A missing value turns a column of whole codes into floats.
    levels = [
        int(each) if isinstance(each, float) and each.is_integer() else each for each in levels
    ]
    first = int(drop_first and len(levels) > 1)
    return {
        f"{column.name}={level}": np.where(np.isnan(codes), np.nan, codes == code)
        for code, level in enumerate(levels)
        if code >= first
    } or {str(column.name): codes}


def as_scores(column: pd.Series, cutoff: object) -> tuple[Floats, float, pd.Timestamp | None]:
    """The running variable and the cutoff as numbers, and the date they count days from."""
    if column.dtype == object:
        column = without_stata_codes(column)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind not in ("datetime64", "datetime", "date"):
        if isinstance(cutoff, datetime.date | np.datetime64) or (
            kind == "string" and isinstance(cutoff, str)
        ):
            raise RDError(
                f"The cutoff {cutoff} is not a number, and column {column.name!r} does not hold "
                "dates. Text such as 03/04/1950 does not say which is the day and which the "
                "month: convert it with pandas.to_datetime(..., format=...)."
            )
        if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not math.isfinite(cutoff):
            raise RDError(f"cutoff must be a finite number, not {cutoff!r}.")
        # A float32 cutoff stands for the decimal that it prints as.
        return (
            as_numbers(column),
            float(str(cutoff) if isinstance(cutoff, np.float32) else cutoff),
            None,
        )
    dates = pd.to_datetime(column)
    origin = as_date(cutoff, column.name, "the cutoff")
    if origin.tz is None:
        origin = origin.tz_localize(dates.dt.tz)
    elif dates.dt.tz is None:
        raise RDError(f"The cutoff has a time zone and column {column.name!r} has none. Drop it.")
    return ((dates - origin) / _DAY).to_numpy(dtype=np.float64, na_value=np.nan), 0.0, origin


def as_date(cutoff: object, name: Hashable, role: str) -> pd.Timestamp:
    unambiguous = isinstance(cutoff, datetime.date | np.datetime64) or (
        isinstance(cutoff, str) and _ISO_DATE.fullmatch(cutoff)
    )
    date = pd.to_datetime(cutoff, errors="coerce") if unambiguous else pd.NaT
    if pd.isna(date):
        raise RDError(
            f"Column {name!r} holds dates, so {role} must be a date, or text in the form "
            f"1950-04-03 that tells the day from the month; got {cutoff!r}."
        )
    return date


def number_or_date(text: str) -> float | str:
    """A score as typed on the command line. A date stays text."""
    if _ISO_DATE.fullmatch(text):
        return text
    try:
        return float(text)
    except ValueError:
        raise RDError(
            f"Expected a number like 0.5 or a date like 1950-04-03, not {text!r}."
        ) from None
