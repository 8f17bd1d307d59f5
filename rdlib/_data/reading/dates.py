"""Dates written as text."""

import re

import pandas as pd

from rdlib._data import times
from rdlib._data.errors import RDError

_TIME = rf"(?:[ T]{times.CLOCK}(?:{times.OFFSET})?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NUMERIC = rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}|\d{{2}})({_TIME})"
_DATE = re.compile(
    rf"(?:\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}"
    rf"|\d{{1,2}}[- ]?{_MONTH}[- ,]*\d{{4}}"
    rf"|{_MONTH} \d{{1,2}},? \d{{4}}){_TIME}|{_NUMERIC}",
    flags=re.IGNORECASE,
)


def looks_like_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def parse(texts: pd.Series, day_first: bool | None, name: object) -> pd.Series:
    """Dates, missing where a text is not one. The index of `texts` holds row numbers."""
    texts = texts.astype(object)
    parts = texts.str.extract(f"^{_NUMERIC}$").dropna()
    if len(parts):
        first, second, year = (parts[column].astype(int) for column in range(3))
        if (year < 100).any():
            row = (year < 100).idxmax()
            raise RDError(
                f"In column {name!r}, row {row} has the date {texts[row]}, whose century is not "
                "given. Save the years with four digits."
            )
        if day_first is None:
            day_first = bool((first > 12).any())
            if day_first == (second > 12).any() and (first != second).any():
                row = (first != second).idxmax()
                raise RDError(
                    f"In column {name!r}, row {row} has the date {texts[row]}, and the other rows "
                    "do not settle which is the day and which the month. Say so with "
                    "day_first=True or False (--day-first or --month-first)."
                )
        day, month = (0, 1) if day_first else (1, 0)
        iso = parts[2] + "-" + parts[month].str.zfill(2) + "-" + parts[day].str.zfill(2) + parts[3]
        texts = texts.copy()
        texts[parts.index] = iso.where(parts[month].astype(int) <= 12, "")
    return times.parse_dates(texts.where(texts.map(looks_like_date).astype(bool)))
