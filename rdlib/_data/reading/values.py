"""Decide what each column of text holds, and convert it."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from rdlib._data import times
from rdlib._data.errors import RDError, plural
from rdlib._data.reading import dates, numbers
from rdlib._data.reading.raw import Options, Raw

ALWAYS_MISSING = r"|NA|\.[a-z]?|#N/A|<NA>"
# In a column of words these may be real categories, such as an education of "none".
MISSING_NUMBER = re.compile(r"(?i)n/?a|n\.a\.|nan|nat|null|none|#null!|\\N")
_TRUE, _FALSE = (
    ("true", "yes", "wahr", "ja", "vrai", "oui"),
    ("false", "no", "falsch", "nein", "faux", "non"),
)
BOOLEANS = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0)
_SAMPLE = 2000
# Among a few values, "3+" or "4-6" makes a column of categories, not one of faulty numbers.
_BAND, _FEW = re.compile(r"\d+ ?(\+|or more)|[<>]=? ?\d+|\d+ ?(-|–|to) ?\d+"), 12


def is_blank(text: str) -> bool:
    return bool(re.fullmatch(ALWAYS_MISSING, text) or MISSING_NUMBER.fullmatch(text))


def _long_numbers(texts: pd.Series, native: pd.Series) -> pd.Series:
    """Too long for a float: exact whole numbers if they fit 64 bits, and otherwise text."""
    written = native.map(lambda value: str(value).removesuffix(".0"))
    values = pd.concat([written.astype(object), texts.astype(object)])
    if all(re.fullmatch(r"0|-?[1-9]\d*", text) and abs(int(text)) < 2**63 for text in values):
        return pd.Series([int(text) for text in values], values.index, dtype="Int64")
    return values


def _other_times(native: pd.Series, texts: pd.Series) -> pd.Series | None:
    """Months, quarters and times of day stay text, which serves as a score and as a category."""
    if len(native) and texts.empty and pd.api.types.infer_dtype(native) == "timedelta":
        return pd.to_timedelta(native).dt.as_unit("us")
    for pattern in (times.PERIOD, times.TIME_OF_DAY, times.DURATION):
        if len(texts) and native.empty and all(map(pattern.fullmatch, texts)):
            return texts.astype(object)
    return None


@dataclass
class Interpreter:
    raw: Raw
    options: Options
    notes: list[str] = field(default_factory=list)
    stray: dict[Hashable, str] = field(default_factory=dict)  # text left among numbers, by column

    def convert(self, column: pd.Series) -> pd.Series:
        """Work on each distinct value once; `distinct` is indexed by the first row that has it."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            gone = [
                c
                for c in column.cat.categories
                if str(c).removesuffix(".0") in self.options.missing
            ]
            column = column.cat.remove_categories(gone)
            words = {str(level).strip().lower() for level in column.cat.categories}
            return self.convert(column.astype(object)) if words <= BOOLEANS.keys() else column
        if column.dtype.kind in "mM":
            return column.dt.as_unit("us")
        if column.dtype in (np.int8, np.int16, np.int32):  # in which age ** 2 may overflow
            column = column.astype(np.int64)
        if not pd.api.types.is_string_dtype(column.dtype):
            return self._without_codes(column)
        try:
            codes, values = pd.factorize(column)
        except TypeError:  # lists and the like, which are not ours to interpret
            return column
        rows = np.zeros(len(values), dtype=np.intp)
        rows[codes[codes >= 0][::-1]] = column.index[codes >= 0][::-1]
        distinct = pd.Series(
            np.asarray(values, dtype=object), index=rows, name=column.name, dtype=object
        )
        counts = pd.Series(np.bincount(codes[codes >= 0], minlength=len(rows)), index=rows)
        converted = self._convert_distinct(distinct, counts).reindex([*rows, -1])
        result = converted.iloc[codes].set_axis(column.index).rename(column.name)
        if result.dtype == "Int64" and result.notna().all():
            return result.astype(np.int64)
        if result.dtype == np.float64:
            result = self._without_codes(result)
            if result.notna().all() and result.abs().max() < 2**53 and (result % 1 == 0).all():
                return result.astype(np.int64)
        return result

    def _without_codes(self, column: pd.Series) -> pd.Series:
        codes = [float(code) for code in self.options.missing if re.fullmatch(numbers.PLAIN, code)]
        return column.mask(column.isin(codes)) if codes and column.dtype.kind in "iuf" else column

    def _convert_distinct(self, distinct: pd.Series, counts: pd.Series) -> pd.Series:
        """The converted values. Those that are missing are left out."""
        is_text = distinct.map(type).eq(str)
        native, words = distinct[~is_text], distinct[is_text].astype("str").str.strip()
        words = words[~words.str.fullmatch(ALWAYS_MISSING) & ~words.isin(self.options.missing)]
        plain = words.str.fullmatch(numbers.PLAIN)
        texts = words.drop(
            [row for row, text in words[~plain].items() if MISSING_NUMBER.fullmatch(text)]
        )
        if len(texts) and texts.str.fullmatch(r"-?\d+").all() and texts.str.len().max() > 15:
            return _long_numbers(texts, native)
        if (other := _other_times(native, texts)) is not None:
            return other
        native_dates = native[
            native.map(lambda value: isinstance(value, datetime.date)).astype(bool)
        ]
        dated = len(native_dates) + sum(map(dates.looks_like_date, texts[:_SAMPLE]))
        if dated > (len(native) + len(texts[:_SAMPLE])) / 2:
            kind, own = "dates", native_dates[:0]
            written = native_dates.map(lambda date: date.isoformat())
            written = pd.concat([written.astype(object), texts.astype(object)])
            parsed = dates.parse(written, self.options.day_first, distinct.name)
            if parsed.dt.tz is not None:
                clock = f"its offsets are read as the clock of {parsed.dt.tz}"
                self.notes.append(f"Column {distinct.name!r}: {clock}.")
        else:
            kind, own = (
                "numbers",
                pd.to_numeric(native.drop(native_dates.index), errors="coerce").astype(float),
            )
            parsed = self._booleans(texts)
            if parsed is None:
                parsed = self._numbers(texts)
                if own.any() and texts[parsed.notna()].str.endswith("%").any():
                    raise RDError(
                        f"Column {distinct.name!r} mixes units: it has plain numbers and text with "
                        "a percent sign. Put them in one unit."
                    )
        good = pd.concat([part.dropna() for part in (own, parsed) if len(part)] or [parsed])
        bad = pd.concat([native, texts.astype(object)]).drop(good.index).sort_index()
        if bad.empty and (len(good) or len(words) == len(texts)):
            return good
        bands = len(distinct) <= _FEW and all(_BAND.fullmatch(str(value)) for value in bad)
        if bands or counts[good.index].sum() <= counts[bad.index].sum():
            return pd.concat([native.map(str), words.astype(object)])
        self.stray[distinct.name] = (
            f"Column {distinct.name!r} holds {kind}, but row {bad.index[0]} has {bad.iloc[0]!r} "
            f"({plural(counts[bad.index].sum(), 'such row')} in all). Correct it, or declare it "
            "missing with missing= (--missing)."
        )
        return pd.concat([good.astype(object), bad])

    def _booleans(self, texts: pd.Series) -> pd.Series | None:
        """Ones and zeros if the column is written in yes and no; otherwise None."""
        if len(texts) > 50:
            return None
        lowered = texts.str.lower().astype(object)
        for true, false in ("yn", "tf"):  # a letter alone might be anything, so both must occur
            if set(lowered) == {true, false}:
                return (lowered == true).astype(float)
        if not lowered.isin(BOOLEANS.keys()).any() or not lowered.isin([*BOOLEANS, "0", "1"]).all():
            return None
        self.notes.append(f"Column {texts.name!r}: yes or true is read as 1, and no or false as 0.")
        return lowered.map(BOOLEANS | {"1": 1.0, "0": 0.0}).astype(float)

    def _numbers(self, texts: pd.Series) -> pd.Series:
        decimal = self.options.decimal
        if decimal != "," and texts.str.fullmatch(numbers.PLAIN).all():
            grouped = texts.str.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}")
            if (
                decimal
                or not grouped.any()
                or (texts.str.contains(".", regex=False) & ~grouped).any()
            ):
                return pd.Series(texts.to_numpy(dtype=object).astype(np.float64), texts.index)
        table = numbers.readings(texts)
        readable = table[[".", ","]].notna().any(axis=1)
        if readable.mean() < 0.1:  # words, among which a few happen to look like numbers
            return table[decimal or "."]
        decimal = decimal or self._decimal_mark(texts, table)
        units = table.loc[readable, "unit"]
        marked = set(units) - {""}
        bare = (units == "") & (table.loc[readable, decimal] != 0)
        if len(marked) > 1 or (marked == {"%"} and bare.any()):
            rows = units.drop_duplicates().index[:2]
            raise RDError(
                f"Column {texts.name!r} mixes units: row {rows[0]} has {texts[rows[0]]!r} and row "
                f"{rows[1]} has {texts[rows[1]]!r}. Put them in one unit."
            )
        if marked:
            self.notes.append(
                f"Column {texts.name!r}: the sign {min(marked)} is dropped, and the numbers kept "
                "as shown."
            )
        return table[decimal]

    def _decimal_mark(self, texts: pd.Series, table: pd.DataFrame) -> str:
        own, open_to_both = numbers.evidence(table), (table["."] - table[","]).abs() > 0
        if len(own) == 2 or not (own or open_to_both.any()):
            return "." if table["."].count() >= table[","].count() else ","  # the rest is reported
        marks = own or self.marks_elsewhere
        if len(marks) == 1:
            return min(marks)
        row = open_to_both.idxmax()
        if not marks and not self.raw.semicolons and "," not in texts[row]:
            return "."
        raise RDError(
            f"In column {texts.name!r}, row {row} has {texts[row]!r}, which could be "
            f"{table['.'][row]:g} or {table[','][row]:g}. Name the decimal mark with "
            "decimal='.' or ',' (--decimal)."
        )

    @cached_property
    def marks_elsewhere(self) -> set[str]:
        """The decimal marks that the file's wholly numeric columns are seen to use."""
        marks: set[str] = set()
        for _, column in self.raw.frame.head(_SAMPLE).items():
            texts = [value.strip() for value in column.unique() if isinstance(value, str)]
            texts = [text for text in texts if not is_blank(text)]
            if texts and all(map(numbers.looks_numeric, texts)):
                marks |= numbers.evidence(numbers.readings(pd.Series(texts)))
        return marks
