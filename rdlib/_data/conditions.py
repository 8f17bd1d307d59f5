"""Plain comparisons such as "year>=2001", which are read and never run as code."""

import operator
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data.columns import as_numbers, find_column, fold
from rdlib._data.errors import RDError, suggest
from rdlib._data.reading.numbers import PLAIN
from rdlib._data.reading.values import BOOLEANS
from rdlib._data.scores import as_scores, is_time_text
from rdlib._data.single_precision import was_single_precision

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_OPERATOR = re.compile("|".join(_OPERATORS))


def is_comparison(text: Hashable, columns: Iterable[Hashable]) -> bool:
    """As against the name of a column, which may hold any character."""
    is_name = fold(text) in map(fold, columns)
    return isinstance(text, str) and not is_name and bool(_OPERATOR.search(text))


@dataclass(frozen=True)
class Condition:
    text: str
    column: str
    operator: str
    value: str

    @classmethod
    def parse(cls, text: object, columns: Iterable[Hashable]) -> "Condition":
        splits = list(_OPERATOR.finditer(text)) if isinstance(text, str) else []
        names = set(map(fold, columns))
        named = [each for each in splits if fold(_unquoted(each.string[: each.start()])) in names]
        for found in named[-1:] or splits[:1]:
            column, value = found.string[: found.start()], found.string[found.end() :]
            if column.strip() and value.strip():
                return cls(found.string, _unquoted(column), found[0], _unquoted(value))
        raise RDError(
            f"{text!r} is not a comparison of a column with a value, such as 'year>=2001'. In a "
            "shell, put quotes round it."
        )

    def holds(self, data: pd.DataFrame) -> pd.Series:
        """For each row. It is missing where the column is."""
        column = find_column(data, self.column, repr(self.text))
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        known = column.notna().to_numpy()
        if not known.any():
            raise RDError(f"In {self.text!r}, {self.column} is missing in every row.")
        result = np.zeros(len(column), dtype=bool)
        result[known] = _OPERATORS[self.operator](self._signs(column[known].infer_objects()), 0)
        return pd.Series(pd.arrays.BooleanArray(result, ~known), index=data.index)

    def _signs(self, column: pd.Series) -> Any:
        """Negative where the column is below the value, zero where equal, and else positive."""
        if column.dtype.kind in "biuf":
            return self._of_numbers(column)
        if column.dtype.kind == "M":
            return self._of_dates(column)
        if column.dtype.kind == "m" or is_time_text(self.value):
            return as_scores(column, self.value)[0]
        if self.operator not in ("=", "==", "!="):
            if re.fullmatch(PLAIN, self.value):  # which names the text that is in the way
                return as_numbers(column) - float(self.value)
            raise RDError(f"In {self.text!r}, {self.column} holds text, so use == or !=.")
        words = column.astype(str).str.strip().str.normalize("NFC")
        differs = words != pd.Series([self.value]).str.normalize("NFC")[0]
        if differs.all():  # a slip in "state!=Taxas" would otherwise keep every row
            raise RDError(
                f"In {self.text!r}, no row has {self.value!r}.{suggest(self.value, words.unique())}"
            )
        return differs.to_numpy(dtype=int)

    def _of_numbers(self, column: pd.Series) -> Any:
        if re.fullmatch(r"-?\d{16,18}", self.value) and column.dtype.kind in "iu":
            return (column - int(self.value)).to_numpy(dtype=float)  # too long for a float
        value = BOOLEANS.get(self.value.lower())
        if value is None and not re.fullmatch(PLAIN, self.value):
            raise RDError(
                f"In {self.text!r}, {self.column} holds numbers, and {self.value!r} is not one "
                "like 0.5. Give each comparison by itself, and for a label give its number."
            )
        values, value = as_numbers(column), float(self.value) if value is None else value
        slack = abs(value) * (2e-7 if len(values) and was_single_precision(values) else 1e-15)
        return np.where(np.abs(values - value) <= slack, 0, values - value)

    def _of_dates(self, column: pd.Series) -> Any:
        """A year, month or day stands for the whole of it."""
        try:
            if not re.match(r"\d{4}($|[-mMqQ]\d)", self.value):
                raise ValueError
            span = pd.Period(re.sub("[mM]", "-", self.value))
        except ValueError:
            raise RDError(
                f"In {self.text!r}, {self.column} holds dates. Give one like 2001-10-03 or 2001."
            ) from None
        clock = column.dt.tz_localize(None)
        return (clock > span.end_time).to_numpy(dtype=int) - (clock < span.start_time).to_numpy()


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if re.fullmatch(r"""(["'`]).*\1""", text) else text
