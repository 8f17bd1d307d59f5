"""The running variable and the cutoff as numbers, and the way back to the user's own scale."""

import datetime
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data.columns import Floats, as_numbers, without_stata_codes
from rdlib._data.errors import RDError

_ISO_DATE = re.compile(r"\d{4}-\d{2}-\d{2}([ T].*)?")
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Scale:
    """What a score of zero and a step of one stand for."""

    name: Hashable
    origin: pd.Timestamp | None = None  # the date from which scores count days

    def original(self, score: Any) -> Any:
        """Scores as values of the running variable."""
        if self.origin is None:
            return score
        return self.origin + pd.to_timedelta(np.round(np.asarray(score) * 864e5), unit="ms")

    def score(self, value: object) -> float:
        """A value of the running variable, such as another cutoff, as a score."""
        if self.origin is None:
            return _as_number(value, self.name)
        date = _on_the_clock(as_date(value, self.name, "the cutoff"), self.origin.tz, self.name)
        return (date - self.origin) / _DAY

    def show(self, score: float) -> str:
        if self.origin is None:
            return f"{score:.10g}"
        return str(self.original(score)).replace(" 00:00:00", "")


def as_dates(column: pd.Series) -> pd.Series | None:
    """The column as timestamps, if it holds dates."""
    if column.dtype.kind in "biuf":
        return None
    if column.dtype == object:
        column = without_stata_codes(column)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    return pd.to_datetime(column) if kind in ("datetime64", "datetime", "date") else None


def as_scores(column: pd.Series, cutoff: object) -> tuple[Floats, float, Scale]:
    """The running variable and the cutoff as numbers. Dates count days from the cutoff."""
    dates = as_dates(column)
    if dates is None:
        if isinstance(cutoff, str) and pd.api.types.infer_dtype(column) == "string":
            raise _not_dates(cutoff, column.name)
        centre = _as_number(cutoff, column.name)
        return as_numbers(column), centre, Scale(column.name)
    origin = _on_the_clock(as_date(cutoff, column.name, "the cutoff"), dates.dt.tz, column.name)
    return _in_days(dates - origin), 0.0, Scale(column.name, origin)


def days_between(dates: pd.Series, cutoffs: pd.Series) -> Floats:
    """The days from each row's own cutoff to its date."""
    if cutoffs.dt.tz is None:
        cutoffs = cutoffs.dt.tz_localize(dates.dt.tz)
    elif dates.dt.tz is None:
        raise RDError(
            f"Column {cutoffs.name!r} has a time zone and column {dates.name!r} has none. Drop it."
        )
    return _in_days(dates - cutoffs)


def _in_days(spans: pd.Series) -> Floats:
    return (spans / _DAY).to_numpy(dtype=np.float64, na_value=np.nan)


def _on_the_clock(date: pd.Timestamp, zone: Any, name: Hashable) -> pd.Timestamp:
    if date.tz is None:
        return date.tz_localize(zone)
    if zone is None:
        raise RDError(f"The cutoff has a time zone and column {name!r} has none. Drop it.")
    return date


def _not_dates(cutoff: object, name: Hashable) -> RDError:
    return RDError(
        f"The cutoff {cutoff} is not a number, and column {name!r} does not hold dates. Text such "
        "as 03/04/1950 does not say which is the day and which the month: convert it with "
        "pandas.to_datetime(..., format=...)."
    )


def _as_number(cutoff: object, name: Hashable) -> float:
    if isinstance(cutoff, datetime.date | np.datetime64):
        raise _not_dates(cutoff, name)
    if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not math.isfinite(cutoff):
        raise RDError(f"cutoff must be a finite number, not {cutoff!r}.")
    # A float32 cutoff stands for the decimal that it prints as.
    return float(str(cutoff) if isinstance(cutoff, np.float32) else cutoff)


def is_iso_date(text: object) -> bool:
    return isinstance(text, str) and bool(_ISO_DATE.fullmatch(text))


def as_date(cutoff: object, name: Hashable, role: str) -> pd.Timestamp:
    unambiguous = isinstance(cutoff, datetime.date | np.datetime64) or is_iso_date(cutoff)
    date = pd.to_datetime(cutoff, errors="coerce") if unambiguous else pd.NaT
    if pd.isna(date):
        raise RDError(
            f"Column {name!r} holds dates, so {role} must be a date, or text in the form "
            f"1950-04-03 that tells the day from the month; got {cutoff!r}."
        )
    return date


def number_or_date(text: str) -> float | str:
    """A score as typed on the command line. A date stays text."""
    if is_iso_date(text):
        return text
    try:
        return float(text)
    except ValueError:
        raise RDError(
            f"Expected a number like 0.5 or a date like 1950-04-03, not {text!r}."
        ) from None
