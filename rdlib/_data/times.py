"""Dates, zoned times, Periods, durations and times of day: recognising them, also as text."""

import datetime
import re
import zoneinfo
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from rdlib._data.arrow import from_arrow
from rdlib._data.columns import without_stata_codes

Kind: TypeAlias = Literal["dates", "periods", "durations", "times of day"]

OFFSET = r" ?(?:Z|UTC|[-+]\d{2}(?::?\d{2})?)"
CLOCK = r"\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?(?: ?[AaPp][Mm])?"
ISO_DATE = re.compile(rf"\d{{4}}-\d{{2}}-\d{{2}}(?:[ T]{CLOCK}(?:{OFFSET})?)?")
PERIOD = re.compile(
    r"([12]\d{3})(?:-(0[1-9]|1[0-2])|[Mm](0?[1-9]|1[0-2])|[- ]?[Qq]([1-4]))"
    r"|(\d{4}-\d{2}-\d{2})/\d{4}-\d{2}-\d{2}"  # as pandas writes a week
)
TIME_OF_DAY = re.compile(r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?")
DURATION = re.compile(r"-?\d+ days?,?(?: [-+]?\d{1,2}:\d{2}:\d{2}(?:\.\d+)?)?")

_ENDS_IN_OFFSET = rf"^(.*\d:\d{{2}}(?:\.\d+)?(?: ?[AaPp][Mm])?)({OFFSET})$"
_USUAL_ZONES = (
    *(f"Europe/{city}" for city in ("Berlin", "London", "Helsinki")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Sao_Paulo")),
    "Australia/Sydney",
)
_MICROSECONDS = {"D": 864e8, "s": 1e6, "ms": 1e3}
_INFERRED: dict[str, Kind] = {
    "datetime64": "dates",
    "datetime": "dates",
    "date": "dates",
    "period": "periods",
    "timedelta64": "durations",
    "timedelta": "durations",
    "time": "times of day",
}


def as_times(column: pd.Series) -> tuple[Kind, pd.Series] | None:
    """What kind of time the column holds, and the column in pandas' own type for that; None if it
    holds none. Times of day are the durations since midnight."""
    if column.dtype.kind in "biufc":
        return None
    if isinstance(column.dtype, pd.ArrowDtype):
        plain = from_arrow(column.array.__arrow_array__())
        column = plain.set_axis(column.index).rename(column.name)
    if column.dtype.kind == "M":
        return "dates", column
    if column.dtype.kind == "m":
        return "durations", column
    if isinstance(column.dtype, pd.PeriodDtype):
        return "periods", column
    try:
        codes, found = pd.factorize(column)
    except TypeError:
        codes, found = pd.factorize(without_stata_codes(column))
    values = without_stata_codes(pd.Series(np.asarray(found, dtype=object), dtype=object)).dropna()
    if values.empty or (converted := _convert(values)) is None:
        return None
    kind, distinct = converted
    return kind, distinct.reindex(codes).set_axis(column.index).rename(column.name)


def _convert(values: pd.Series) -> tuple[Kind, pd.Series] | None:
    inferred = pd.api.types.infer_dtype(values)
    if inferred == "string":
        return from_text(values.str.strip())
    if all(isinstance(value, pd.DateOffset) and value.kwds.get("months") == 0 for value in values):
        # SQL's intervals, as they come through Arrow. One with months has no fixed length.
        parts = (
            {unit: n for unit, n in value.kwds.items() if unit != "months"} for value in values
        )
        return "durations", pd.Series([pd.Timedelta(**each) for each in parts], values.index)
    kind = _INFERRED.get(inferred)
    if kind == "dates":
        zones = {str(getattr(value, "tzinfo", None)) for value in values}
        if len(zones) > 1:
            return kind, parse_dates(values.map(lambda value: value.isoformat()))
        return kind, pd.Series(pd.DatetimeIndex(values.tolist()), values.index)
    if kind == "periods":
        return kind, pd.Series(pd.PeriodIndex(values.tolist()), values.index)
    if kind == "durations":
        return kind, pd.to_timedelta(values)
    if kind == "times of day":
        return kind, pd.to_timedelta(values.map(lambda time: f"{time:%H:%M:%S.%f}"))
    return None


def from_text(texts: pd.Series) -> tuple[Kind, pd.Series] | None:
    """For text that is all in one form which cannot be misread."""

    def all_match(pattern: re.Pattern[str]) -> bool:
        return all(map(pattern.fullmatch, texts))

    if all_match(ISO_DATE):
        dates = parse_dates(texts)
        return ("dates", dates) if dates.notna().all() else None
    if all_match(PERIOD) and not _are_school_years(texts):
        return "dates", parse_dates(texts.map(first_day))
    if all_match(TIME_OF_DAY):
        moments = pd.to_datetime(
            "2000-01-01 " + texts.astype(object), format="mixed", errors="coerce"
        )
        return ("times of day", moments - moments.dt.normalize()) if moments.notna().all() else None
    if all_match(DURATION):
        return "durations", pd.to_timedelta(texts.astype(object))
    return None


def _are_school_years(texts: pd.Series) -> bool:
    """As 2001-02 and 2002-03 are."""
    return len(texts) > 2 and all(text[4:] == f"-{(int(text[:4]) + 1) % 100:02}" for text in texts)


def first_day(text: str) -> str:
    """Of a period such as 2001-10, 2001m10 or 2001Q4. Other text is left as it is."""
    if (match := PERIOD.fullmatch(text)) is None:
        return text
    year, month, stata_month, quarter, day = match.groups()
    return day or f"{year}-{int(month or stata_month or 3 * int(quarter) - 2):02}-01"


def parse_dates(texts: pd.Series) -> pd.Series:
    """Dates whose year comes first or whose month is named; missing where a text is neither.

    Times with an offset stay on the clock that they were written on.
    """
    parts = texts.astype(object).str.extract(_ENDS_IN_OFFSET)
    wall = _parse_naive(parts[0].where(parts[0].notna(), texts.astype(object)))
    zoned = parts[1].notna() & wall.notna()
    if not zoned.any():
        return wall
    offsets = pd.to_timedelta(parts[1][zoned].map(_minutes).astype(float), unit="min")
    instants = (wall[zoned] - offsets).dt.tz_localize("UTC")
    zone = _zone_with(instants, wall[zoned])
    local = wall[~zoned].dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    parts = [each.dt.as_unit("us") for each in (instants.dt.tz_convert(zone), local) if len(each)]
    return pd.concat(parts).reindex(texts.index)


def _parse_naive(texts: pd.Series) -> pd.Series:
    dates = pd.to_datetime(texts, format="mixed", errors="coerce").dt.as_unit("us")
    for row, text in texts[dates.isna() & texts.notna()].items():
        try:  # before pandas 3, dates outside 1677 to 2262 are parsed only one at a time
            dates[row] = pd.Timestamp(text).as_unit("us") if ISO_DATE.fullmatch(text) else pd.NaT
        except ValueError:
            continue
    return dates


def _minutes(offset: str) -> int:
    digits = re.sub(r"\D", "", offset).ljust(4, "0")
    return (-1 if "-" in offset else 1) * (60 * int(digits[:2]) + int(digits[2:]))


def _zone_with(instants: pd.Series, wall: pd.Series) -> Any:
    """A time zone that shows these instants as these times. If none does, they are put in UTC."""
    offsets = wall - instants.dt.tz_localize(None)
    if offsets.nunique() == 1:
        return datetime.timezone(offsets.iloc[0].to_pytimedelta())
    known = zoneinfo.available_timezones()
    first, offset = instants.iloc[0].to_pydatetime(), offsets.iloc[0]
    for name in (*(zone for zone in _USUAL_ZONES if zone in known), *sorted(known)):
        if first.astimezone(zoneinfo.ZoneInfo(name)).utcoffset() != offset:
            continue
        if (instants.dt.tz_convert(name).dt.tz_localize(None) == wall).all():
            return name
    return "UTC"


def since(epoch: str, amounts: pd.Series, unit: str) -> pd.Series:
    """The dates that lie so many days ("D"), seconds ("s") or milliseconds ("ms") after `epoch`."""
    return pd.Series(np.datetime64(epoch, "us") + spans(amounts, unit).to_numpy(), amounts.index)


def spans(amounts: pd.Series, unit: str) -> pd.Series:
    """So many days, seconds or milliseconds, as durations."""
    micro = amounts.to_numpy(dtype=float, na_value=np.nan) * _MICROSECONDS[unit]
    known = np.isfinite(micro)
    if (np.abs(micro[known]) > 1e18).any():
        raise ValueError("some values are too large to be times")
    whole = np.round(np.where(known, micro, 0)).astype(np.int64).astype("timedelta64[us]")
    return pd.Series(whole, amounts.index).where(known)


def month_starts(months: pd.Series) -> pd.Series:
    """The first days of months that are counted from January 1970."""
    known = months.notna().to_numpy()
    whole = np.round(np.where(known, months, 0)).astype(np.int64).astype("datetime64[M]")
    return pd.Series(whole.astype("datetime64[us]"), months.index).where(known)


def as_clock(durations: pd.Series) -> pd.Series:
    """Times of day, if every duration is one since midnight; otherwise the durations."""
    known = durations.dropna()
    if not ((known >= pd.Timedelta(0)) & (known < pd.Timedelta(days=1))).all():
        return durations
    return (pd.Timestamp("2000-01-01") + durations).dt.time.where(durations.notna(), None)
