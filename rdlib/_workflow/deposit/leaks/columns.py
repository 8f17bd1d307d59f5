"""A withheld table, indexed so that the rows which hold a value can be looked up."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rdlib._data.columns import Floats, Integers
from rdlib._workflow.deposit.leaks.lines import Number, phrase_of

_NEIGHBOURS = 8  # on each side of a value, from which the density there is judged


def as_numbers(column: pd.Series) -> pd.Series | None:
    """None unless nearly all of it is numbers."""
    if column.dtype.kind in "mMb" or column.isna().all():
        return None
    if column.dtype.kind in "iuf":
        numbers = column.astype(float)
    else:
        numbers = pd.to_numeric(column.astype(str), errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    return numbers if numbers.count() >= 0.9 * column.count() else None


def as_phrases(column: pd.Series) -> pd.Series:
    text = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column.astype(str)
    text = text.astype(object).where(column.notna())
    phrases = {value: phrase_of(value) or None for value in text.dropna().unique()}
    return text.map(phrases)


@dataclass(frozen=True)
class Hit:
    """The rows in which one column has one of a line's values: ranks `low` to `high` - 1."""

    column: int
    low: int
    high: int
    expected: float  # how many rows would by chance have such a value


class Column:
    """A column's values in order. Text is held as the codes of its sorted phrases."""

    def __init__(self, name: str, values: pd.Series) -> None:
        self.name, self.codes = name, dict[str, int]()
        numbers = as_numbers(values)
        if numbers is None:
            codes, phrases = pd.factorize(as_phrases(values), sort=True)
            self.codes = {phrase: code for code, phrase in enumerate(phrases)}
            numbers = pd.Series(codes).where(codes >= 0)
        self.values: Floats = numbers.to_numpy(dtype=float)
        self.order: Integers = np.argsort(self.values, kind="stable").astype(np.int32)
        self.rank: Integers = np.argsort(self.order).astype(np.int32)
        self.sorted = self.values[self.order][: numbers.count()]  # missing values come last
        gaps = np.diff(np.unique(self.sorted))
        self.varies = len(gaps) > 0
        self._grid = float(gaps.min()) if self.varies else math.inf

    def find_numbers(self, numbers: list[Number]) -> tuple[Integers, Integers, Floats]:
        """For each, the ranks of the values that round to it, and how many would by chance."""
        value, step = np.array(numbers).T
        # A file of single precision holds 59.51 as 59.509998.
        half = step / 2 * (1 + 1e-9) + np.where(value % 1 == 0, 0, 1e-7 * abs(value))
        low = np.searchsorted(self.sorted, value - half, "left")
        high = np.searchsorted(self.sorted, value + half, "right")
        first = np.maximum(low - _NEIGHBOURS, 0)
        last = np.minimum(high + _NEIGHBOURS, len(self.sorted)) - 1
        width = np.maximum(2 * half, self._grid)
        span = np.maximum(self.sorted[last], value) - np.minimum(self.sorted[first], value)
        nearby = np.minimum((last - first) * width / np.maximum(span, width), high - low + 1)
        return low, high, np.maximum(nearby, high - low - 1)

    def roles_in(self, group: Integers, row: int) -> set[str]:
        """Which statistics of the group's values this row's value is."""
        values = np.sort(self.values[group[np.isfinite(self.values[group])]])
        middle = values[(len(values) - 1) // 2 : len(values) // 2 + 1]
        statistics = {"least": values[:1], "median": middle, "most": values[-1:]}
        return {name for name, each in statistics.items() if self.values[row] in each}

    def is_copied_in(self, ordered: Floats) -> bool:
        """But a regular column, such as 1, 2, 3 or the years of a panel, is nobody's secret."""
        if self.codes or len(ordered) != len(self.sorted):
            return False
        distinct, counts = np.unique(self.sorted, return_counts=True)
        is_regular = np.ptp(counts) == 0 and np.ptp(np.diff(distinct)) < 1e-9
        return not is_regular and np.allclose(ordered, self.sorted, rtol=1e-5)

    def find_phrase(self, phrase: str) -> tuple[int, int]:
        code = self.codes[phrase]
        return int(np.searchsorted(self.sorted, code)), int(np.searchsorted(self.sorted, code + 1))


def families_of(columns: list[Column]) -> list[int]:
    """Columns that rise and fall together, as pay and its logarithm do, share a number.

    Those that follow the order of the rows get 0.
    """
    count = len(columns[0].values)
    rows = np.unique(np.linspace(0, count - 1, 500).astype(int))
    sample = pd.DataFrame([rows, *(column.values[rows] for column in columns)]).T
    together = (sample.rank().corr().abs() > 0.999).to_numpy() | np.eye(sample.shape[1], dtype=bool)
    if count < 8:  # so few rows may be in the same order by chance
        together = np.eye(sample.shape[1], dtype=bool)
    return [int(line.argmax()) for line in together[1:]]
