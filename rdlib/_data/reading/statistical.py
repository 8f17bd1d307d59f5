"""The files of Stata, SPSS and SAS. Each stores a time as a number, whose format gives its unit."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data import times
from rdlib._data.extras import require
from rdlib._data.reading.labelled import ValueLabels, assemble
from rdlib._data.reading.raw import Options, Raw

_STATA_EPOCH = _SAS_EPOCH = "1960-01-01"
_SPSS_EPOCH = "1582-10-14"
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}

_SPSS_DATES = re.compile(r"[AEJS]?DATE|DATETIME|MOYR|QYR|WKYR|YMDHMS")
_SAS_MOMENTS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|(E|B|IS)8601D[NTXZ]")
_SAS_CLOCKS = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM[A-Z]+|(E|B|IS)8601T[MXZ]")
_SAS_DAYS = re.compile(
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|WEEK(DAT[EX]|DAY|[UVW])"
    r"|WORDDAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|NLDATE[A-Z]*|(E|B|IS)8601DA"
)


def read_stata(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    with pd.read_stata(
        path, iterator=True, convert_categoricals=False, convert_dates=False
    ) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell a variable's format, or which set of labels it uses.
        formats, labels = vars(reader)["_fmtlist"], vars(reader)["_lbllist"]
    decoders = [
        (name, partial(_from_stata, frame[name], form, sets.get(label, {})))
        for name, form, label in zip(frame.columns, formats, labels, strict=True)
    ]
    return assemble(decoders, options)


def _from_stata(column: pd.Series, form: str, labels: ValueLabels) -> tuple[pd.Series, ValueLabels]:
    match = re.match(r"%-?(?:t([a-zA-Z])|d)(.*)", form)
    if match is None or match[1] in ("y", "g"):  # a year is better as a number than as a date
        return column, labels
    unit, details = match[1] or "d", match[2]
    if unit == "d":
        return times.since(_STATA_EPOCH, column, "D"), {}
    if unit == "c":
        moments = times.since(_STATA_EPOCH, column, "ms")
        is_clock = re.fullmatch(r"[HhMSsAaPpm:._]+", details) and column.abs().max() < 864e5
        return times.as_clock(times.spans(column, "ms")) if is_clock else moments, {}
    number = column.astype(float)
    if unit in _STATA_MONTHS:
        return times.month_starts(_STATA_MONTHS[unit] * number - 120), {}
    if unit == "w":  # every year has 52 weeks, the last a little longer
        return times.month_starts(12 * (number // 52) - 120) + times.spans(
            7 * (number % 52), "D"
        ), {}
    raise ValueError(f"its format is {form}, which rdlib does not know. Convert it to %td or %tc")


def read_spss_or_sas(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    suffix = path.suffix.lower()
    is_sas = suffix in (".sas7bdat", ".xpt")
    extra = "sas" if is_sas else "spss"
    module = require("pyreadstat", extra, f"Reading {extra.upper()} files")
    function = {".sas7bdat": "read_sas7bdat", ".xpt": "read_xport", ".por": "read_por"}
    encoding = {"encoding": options.encoding} if options.encoding and suffix != ".por" else {}
    read = partial(
        getattr(module, function.get(suffix, "read_sav")),
        str(path),
        disable_datetime_conversion=True,  # which knows no months or quarters
        **encoding,
    )
    try:
        whole, meta = read()
    except (UnicodeDecodeError, module.ReadstatError):  # the fault may be in one column only
        whole, meta = None, read(metadataonly=True)[1]

    def decode(name: str) -> tuple[pd.Series, ValueLabels]:
        column = (read(usecols=[name])[0] if whole is None else whole)[name]
        form = re.sub(r"[\d.]*$", "", (meta.original_variable_types.get(name) or "").upper())
        decoded = None
        if column.dtype.kind in "iuf":
            decoded = _from_sas(column, form) if is_sas else _from_spss(column, form)
        return (
            (column, meta.variable_value_labels.get(name, {})) if decoded is None else (decoded, {})
        )

    return assemble([(name, partial(decode, name)) for name in meta.column_names], options)


def _from_spss(column: pd.Series, form: str) -> Any:
    if _SPSS_DATES.fullmatch(form):
        return times.since(_SPSS_EPOCH, column, "s")
    if form == "TIME":
        return times.as_clock(times.spans(column, "s"))
    return times.spans(column, "s") if form in ("DTIME", "MTIME") else None


def _from_sas(column: pd.Series, form: str) -> Any:
    if _SAS_MOMENTS.fullmatch(form):
        return times.since(_SAS_EPOCH, column, "s")
    if _SAS_CLOCKS.fullmatch(form):
        return times.as_clock(times.spans(column, "s"))
    return times.since(_SAS_EPOCH, column, "D") if _SAS_DAYS.fullmatch(form) else None
