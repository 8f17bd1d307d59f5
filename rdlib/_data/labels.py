"""Columns that sort rows into groups: clusters, fixed effects and categories."""

import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data.columns import Floats, Integers, as_numbers, fold, without_stata_codes
from rdlib._data.errors import RDError


@dataclass(frozen=True, eq=False)
class Labels:
    name: Hashable
    codes: Integers  # positions in `levels`; -1 where the value is missing
    levels: pd.Index  # sorted, so that the order of the rows cannot change the codes

    def take(self, rows: Any) -> "Labels":
        return Labels(self.name, self.codes[rows], self.levels)

    def as_floats(self) -> Floats:
        """The codes, with NaN where the value is missing."""
        return np.where(self.codes < 0, np.nan, self.codes)

    def present(self) -> Integers:
        """The codes that occur."""
        return np.flatnonzero(np.bincount(self.codes[self.codes >= 0]))

    def twin_notes(self) -> list[str]:
        """About levels that differ only in letter case or spaces, which may be meant as one."""
        if self.levels.dtype.kind in "biufmM":
            return []
        seen: dict[str, Any] = {}
        for level in self.levels[self.present()]:
            if (other := seen.setdefault(fold(level), level)) is not level:
                return [
                    f"In {self.name}, {other!r} and {level!r} count as two groups. If they are "
                    "one, spell them alike."
                ]
        return []

    def indicators(self, codes: Integers) -> dict[str, Floats]:
        """A column named "name=level" for each of these levels."""
        columns = {}
        for code in codes:
            level = self.levels[code]
            if isinstance(level, float) and level.is_integer():
                level = int(level)  # a missing value turns a column of whole codes into floats
            columns[f"{self.name}={level}"] = np.where(self.codes < 0, np.nan, self.codes == code)
        return columns


def as_labels(column: pd.Series) -> Labels:
    try:
        codes, found = pd.factorize(column)
    except TypeError:  # pandas cannot hash its own objects for Stata's missing values
        codes, found = _factorize_objects(without_stata_codes(column))
    # Only the distinct values are cleaned and sorted, since the rows may be many.
    values = pd.Series(found)
    if values.dtype.kind not in "biufmM":
        values = without_stata_codes(values).map(_one_form).astype(object)
    ranks, levels = pd.factorize(values, sort=True)
    return Labels(column.name, np.append(ranks, -1)[codes], levels)


def _one_form(value: Any) -> Any:
    """An accented letter can be stored as one character or as two, which look the same."""
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value


def _factorize_objects(column: pd.Series) -> Any:
    try:
        return pd.factorize(column)
    except TypeError as error:
        raise RDError(
            f"Column {column.name!r} cannot label groups ({error}). Convert it to text."
        ) from None


def as_covariate(column: pd.Series) -> Floats | Labels:
    """Labels if the column is text or categorical, and otherwise numbers."""
    if column.dtype.kind in "biufmMc":
        return as_numbers(column)
    labels = as_labels(column)
    if isinstance(column.dtype, pd.CategoricalDtype) or str(column.dtype).startswith("dictionary"):
        return labels
    if pd.api.types.infer_dtype(labels.levels) != "string":
        return as_numbers(column)
    numeric = pd.to_numeric(labels.levels, errors="coerce").notna().all()
    if numeric and (labels.codes >= 0).sum() < column.count():
        return as_numbers(column)  # numbers that were read as text because of a code such as .a
    return labels


def crossed(first: Integers, second: Integers) -> Integers:
    """A code from zero up for each pair that occurs, ordered by the first and then the second."""
    pairs = first * (second.max() + 1)
    pairs += second
    if pairs.max() > 4 * len(pairs):
        return np.unique(pairs, return_inverse=True)[1]
    ranks = np.cumsum(np.bincount(pairs) > 0) - 1
    return ranks[pairs]
