"""The running variable and the cutoff as numbers, and the way back to the user's own scale.

A time becomes its distance from the cutoff, in some unit. Days and longer units follow the
calendar on the data's own clock, so that midnights are whole days apart and firsts of the month
whole months. Shorter units measure the time that has passed.
"""

import datetime
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data import times
from rdlib._data.columns import Floats, as_numbers
from rdlib._data.errors import RDError, check_choice
from rdlib._data.times import Kind

_DAY = 86_400
SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
MONTHS = {"months": 1, "quarters": 3, "years": 12}
UNITS = (*SECONDS, *MONTHS)

_MEAN_MONTH = 365.2425 / 12 * _DAY  # for a duration, which has no calendar
_PERIOD_UNITS = {
    "Y": "years",
    "Q": "quarters",
    "M": "months",
    "W": "weeks",
    "D": "days",
    "B": "days",
}
_PERIOD_UNITS |= {"h": "hours", "min": "minutes"}
_SECOND = np.timedelta64(1, "s")
_EXAMPLES = {
    "dates": "a date, or text in the form 1950-04-03 that tells the day from the month",
    "periods": "a Period, a date, or text such as 2001-10 or 2001Q4",
    "durations": "a duration, text such as '90 minutes', or a number of its unit",
    "times of day": "a time, or text such as 08:30",
}


@dataclass(frozen=True)
class Scale:
    """What a score of zero and a step of one stand for. Plain numbers have no `kind`."""

    name: Hashable
    kind: Kind | None = None
    unit: str = "days"
    origin: Any = None  # the cutoff, as a Timestamp or a Timedelta
    zone: Any = None
    frequency: Any = None  # of Periods
    month_ends: bool = False  # whether months run from one last day to the next

    def scores(self, values: pd.Series) -> Floats:
        """For values in the type that `times.as_times` gives."""
        return elapsed(values, _alone(self.origin), self)

    def score(self, value: object) -> float:
        """A value of the running variable, such as another cutoff, as a score."""
        if self.kind is None:
            return _as_number(value, self.name)
        return float(self.scores(_alone(self.moment(value)))[0])

    def moment(self, value: object, role: str = "the cutoff") -> Any:
        """What a user gave as a time, as a Timestamp on the data's clock or as a Timedelta."""
        is_date = self.kind in ("dates", "periods")
        moment = self._as_timestamp(value) if is_date else self._as_timedelta(value)
        if pd.isna(moment):
            raise RDError(
                f"Column {self.name!r} holds {self.kind}, so {role} must be "
                f"{_EXAMPLES[str(self.kind)]}; got {value!r}."
            )
        if not is_date:
            return moment
        if moment.tz is None:
            return moment.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        if self.zone is None:
            raise RDError(f"The cutoff has a time zone and column {self.name!r} has none. Drop it.")
        return moment.tz_convert(self.zone)

    def _as_timestamp(self, value: object) -> Any:
        if self.frequency is not None and re.fullmatch(r"\d{4}(\.0|[Qq][1-4])?", str(value)):
            value = pd.Period(str(value).removesuffix(".0"), self.frequency)  # it may be fiscal
        if isinstance(value, pd.Period):
            return value.start_time
        if isinstance(value, str):
            value = times.first_day(value.strip())
            if not re.fullmatch(r"\d{4}-\d{2}-\d{2}([ T].*)?", value):
                return pd.NaT
        elif not isinstance(value, datetime.date | np.datetime64):
            return pd.NaT
        try:
            return pd.Timestamp(value)
        except ValueError:
            return pd.NaT

    def _as_timedelta(self, value: object) -> Any:
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return pd.Timedelta(value)
        if isinstance(value, Real) and not isinstance(value, bool) and self.kind == "durations":
            return (
                pd.Timedelta(seconds=float(value) * self.seconds)
                if math.isfinite(value)
                else pd.NaT
            )
        if isinstance(value, str | datetime.time) and (found := times.as_times(pd.Series([value]))):
            return found[1][0] if found[0] in ("durations", "times of day") else pd.NaT
        if isinstance(value, str) and self.kind == "durations" and re.search("[a-z:]", value):
            return pd.to_timedelta(value, errors="coerce")
        return pd.NaT

    @property
    def seconds(self) -> float:
        return SECONDS[self.unit] if self.unit in SECONDS else MONTHS[self.unit] * _MEAN_MONTH

    def moments(self, score: Any) -> Any:
        """Scores as Timestamps or Timedeltas: one for a number, and an Index for an array."""
        scores = np.atleast_1d(np.asarray(score, dtype=float))
        # A millisecond is finer than any error of a score in days, and coarser than its rounding.
        digits = 6 if self.seconds < _DAY else 3
        if self.kind in ("dates", "periods") and self.seconds >= _DAY:
            origin = _stamps(_alone(self.origin), wall=True)
            if self.unit in MONTHS:
                months = np.round(scores * MONTHS[self.unit], 10)
                whole = np.floor(months).astype(np.int64)
                start, end = (_anniversary(origin, k, self.month_ends) for k in (whole, whole + 1))
                seconds = (months - whole) * ((end - start) / _SECOND)
            else:
                start, seconds = origin, scores * self.seconds
            wall = pd.DatetimeIndex(
                start + times.spans(pd.Series(seconds.round(digits)), "s").to_numpy()
            )
            summer = np.ones(len(wall), dtype=bool)
            result = wall.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")
        else:
            result = self.origin + pd.Index(
                times.spans(pd.Series((scores * self.seconds).round(digits)), "s")
            )
        return result if np.ndim(score) else result[0]

    def original(self, score: Any) -> Any:
        """Scores as values of the running variable."""
        if self.kind is None:
            return score
        moments = self.moments(np.atleast_1d(score))
        if self.kind == "times of day":
            moments = pd.Index((pd.Timestamp("2000-01-01") + moments).time)
        elif self.kind == "periods":
            periods = moments.to_period(self.frequency)
            moments = periods if (periods.start_time == moments).all() else moments
        return moments if np.ndim(score) else moments[0]

    def show(self, score: float) -> str:
        if self.kind is None:
            return f"{score:.10g}"
        return re.sub(r" 00:00:00$", "", str(self.original(score)))


def elapsed(values: pd.Series, origins: pd.Series, scale: Scale) -> Floats:
    """How far each value lies after its origin, or after a single one, in the scale's unit."""
    if values.dtype.kind == "m":
        later, earlier = (each.to_numpy(dtype="timedelta64[us]") for each in (values, origins))
        return (later - earlier) / _SECOND / scale.seconds
    later, earlier = (_stamps(each, wall=scale.seconds >= _DAY) for each in (values, origins))
    if scale.unit in SECONDS:
        return (later - earlier) / _SECOND / scale.seconds
    known = ~(np.isnat(later) | np.isnat(earlier))
    later, earlier = (np.where(known, each, np.datetime64(0, "us")) for each in (later, earlier))
    whole = (later.astype("datetime64[M]") - earlier.astype("datetime64[M]")).astype(np.int64)
    whole -= later < _anniversary(earlier, whole, scale.month_ends)
    start, end = (_anniversary(earlier, k, scale.month_ends) for k in (whole, whole + 1))
    return np.where(known, whole + (later - start) / (end - start), np.nan) / MONTHS[scale.unit]


def _alone(moment: Any) -> pd.Series:
    """A column of one time. Before pandas 3, a plain list would limit it to 1677 to 2262."""
    if isinstance(moment, pd.Timedelta):
        return pd.Series([moment])
    column = pd.Series(np.array([moment.as_unit("us").asm8]))
    return column if moment.tz is None else column.dt.tz_localize("UTC").dt.tz_convert(moment.tz)


def _stamps(values: pd.Series, *, wall: bool) -> Any:
    """As NumPy's dates: on the wall clock, or else in UTC."""
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if values.dt.tz is not None:
        values = (values if wall else values.dt.tz_convert("UTC")).dt.tz_localize(None)
    return values.to_numpy(dtype="datetime64[us]")


def _anniversary(origin: Any, months: Any, month_ends: bool) -> Any:
    """The same day and time so many months later, or that month's last day if it is shorter."""
    month, day = origin.astype("datetime64[M]"), origin.astype("datetime64[D]")
    last = (month + months + 1).astype("datetime64[D]") - 1
    same = (month + months).astype("datetime64[D]") + (day - month.astype("datetime64[D]"))
    return (last if month_ends else np.minimum(same, last)) + (origin - day)


def scale_of_times(column: pd.Series, unit: str | None) -> tuple[Scale, pd.Series] | None:
    """For a column of times: its scale, as yet without an origin, and its values."""
    if (found := times.as_times(column)) is None:
        if unit is not None:
            raise RDError(
                f"unit= is for a score of dates or times, and column {column.name!r} holds none. "
                "Numbers are used in their own unit, so leave it out."
            )
        return None
    kind, values = found
    scale = Scale(column.name, kind, "days" if unit is None else check_choice("unit", unit, UNITS))
    if kind == "dates":
        scale = replace(scale, zone=values.dt.tz)
    if kind == "periods":
        code = str(values.dtype).removeprefix("period[").lstrip("0123456789")  # as in 2Q-DEC]
        own = _PERIOD_UNITS.get(re.split(r"\W", code)[0], "seconds")
        scale = replace(scale, unit=unit or own, frequency=values.dt.freq)
    return scale, values


def as_scores(
    column: pd.Series, cutoff: object, unit: str | None = None
) -> tuple[Floats, float, Scale, list[str]]:
    """The running variable and the cutoff as numbers; their scale; and notes on it."""
    if (found := scale_of_times(column, unit)) is None:
        if isinstance(cutoff, str) and pd.api.types.infer_dtype(column) == "string":
            raise _not_times(cutoff, column.name)
        centre = _as_number(cutoff, column.name)
        return as_numbers(column), centre, Scale(column.name), []
    scale, values = found
    scale = replace(scale, origin=scale.moment(cutoff))
    if scale.kind == "dates" and scale.unit in MONTHS and scale.origin.is_month_end:
        scale = replace(scale, month_ends=bool(values.dropna().dt.is_month_end.all()))
    if scale.kind == "periods":
        _check_between_periods(scale, values)
    clock = "" if scale.zone is None else f", on the clock of {scale.zone}"
    notes = [f"{column.name} is measured in {scale.unit} from the cutoff{clock}."]
    return scale.scores(values), 0.0, scale, notes + (_hint(scale, values) if unit is None else [])


def _check_between_periods(scale: Scale, values: pd.Series) -> None:
    period = scale.origin.to_period(scale.frequency)
    if period.start_time != scale.origin and (values == period).any():
        raise RDError(
            f"The cutoff falls inside the period {period} of column {scale.name!r}, whose rows "
            "could be on either side. Give that period or the next as the cutoff."
        )


def _hint(scale: Scale, values: pd.Series) -> list[str]:
    """Of a unit that would suit the score better than days."""
    if scale.kind == "times of day":
        return ["For a shorter unit, give unit='minutes' (--unit)."]
    if scale.kind != "dates" or values.iloc[:50].dropna().dt.day.between(2, 27).any():
        return []
    dates = pd.DatetimeIndex(values.dropna().unique())
    if len(dates) < 3 or not (dates.is_month_start.all() or dates.is_month_end.all()):
        return []
    step = np.gcd.reduce(np.diff(12 * dates.year + dates.month))
    unit = "years" if step % 12 == 0 else "quarters" if step % 3 == 0 else "months"
    return [f"Its dates are whole {unit} apart. To measure in those, give unit={unit!r} (--unit)."]


def _not_times(cutoff: object, name: Hashable) -> RDError:
    return RDError(
        f"The cutoff {cutoff} is not a number, and column {name!r} does not hold dates. Text such "
        "as 03/04/1950 does not say which is the day and which the month: convert it with "
        "pandas.to_datetime(..., format=...)."
    )


def _as_number(cutoff: object, name: Hashable) -> float:
    timelike = (
        datetime.date
        | datetime.time
        | datetime.timedelta
        | np.datetime64
        | np.timedelta64
        | pd.Period
    )
    if isinstance(cutoff, timelike):
        raise _not_times(cutoff, name)
    if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not math.isfinite(cutoff):
        raise RDError(f"cutoff must be a finite number, not {cutoff!r}.")
    # A float32 cutoff stands for the decimal that it prints as.
    return float(str(cutoff) if isinstance(cutoff, np.float32) else cutoff)


def is_time_text(text: str) -> bool:
    patterns = (times.PERIOD, times.TIME_OF_DAY, times.DURATION)
    is_date = re.fullmatch(r"\d{4}-\d{2}-\d{2}([ T].*)?", text)
    return bool(is_date or any(pattern.fullmatch(text) for pattern in patterns))


def number_or_time(text: str) -> float | str:
    """A score as typed on the command line. A time stays text."""
    if is_time_text(text):
        return text
    try:
        return float(text)
    except ValueError:
        raise RDError(
            f"Expected a number like 0.5, a date like 1950-04-03, a month like 2001-10 or a time "
            f"like 08:30, not {text!r}."
        ) from None
