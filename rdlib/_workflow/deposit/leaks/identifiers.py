"""Find a withheld table's identifiers in a passage of text: codes, names and long numbers."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import special

from rdlib._workflow.deposit.leaks.columns import as_numbers, as_phrases
from rdlib._workflow.deposit.leaks.lines import Passage, words_of

_NAMED_AS_ONE = re.compile(
    r"(?i:(^|[^a-z])([a-z]{0,2}id|ids?|ident[a-z]*|ssn|nino?|pnr|cpr|bsn|ein|mrn|key|serial|e?mail"
    r"|phone|address|account|passport|no|nr|(first|last|sur|full)?name)\d*($|[^a-z]))"
    r"|(?i:(person|case|house|household|student|patient|firm|user|worker)id)|[a-z]I[Dd]$"
)
_DATE = re.compile(
    r"\d{4} (\d\d?|[mqw]\d\d?)( \d\d?\w*)*|\d\d? \w{1,3} \d{2,4}( \d\d)*|\d{4}[mqw]\d\d?"
)


def _individual(values: pd.Series, name: str) -> pd.Series:
    """The values that may name someone: those that few rows share, in a column of such values."""
    counts = values.value_counts()
    is_named = bool(_NAMED_AS_ONE.search(name))
    if len(counts) < (2 if is_named else max(0.5 * values.count(), 3)):
        return values[:0]
    return pd.Series(counts.index[counts <= max(0.02 * len(values), 3)])


class TextIdentifiers:
    """A code or a person's name is found by itself, and a plain word only among several."""

    def __init__(self, name: str, column: pd.Series, harmless: Collection[str]) -> None:
        self.name = name
        phrases = set(_individual(as_phrases(column), name)).difference(harmless)
        if "name" in name.casefold():  # a list may put the surname first
            phrases |= {" ".join([*p.split()[-1:], *p.split()[:-1]]) for p in phrases}
        self._phrases = {p for p in phrases if len(p) >= 3 and not _DATE.fullmatch(p)}
        self._first_words = {phrase.partition(" ")[0] for phrase in self._phrases}
        self._is_named = bool(_NAMED_AS_ONE.search(name))

    def _is_distinctive(self, phrase: str) -> bool:
        digits, words = sum(map(str.isdigit, phrase)), phrase.split()
        if digits == len("".join(words)):  # such as 123-45-6789
            return digits >= 8
        if len(words) == 1:
            return digits >= 1 and len(phrase) >= 5
        return digits >= 3 or (len(words) >= (2 if self._is_named else 3) and len(phrase) >= 7)

    def count(self, passage: Passage) -> int:
        if not self._phrases:
            return 0
        found = {p for line in passage.lines for p in line.phrases(self._first_words)}
        found &= self._phrases
        if any(map(self._is_distinctive, found)):
            return len(found)
        # Surnames are also ordinary words, so they must be a fair share of the capitalised ones.
        words = (word for line in passage.lines for word in words_of(line.text))
        proper = {word.casefold() for word in words if word[0].isupper() and len(word) > 1}
        listed = [phrase for phrase in found if phrase.partition(" ")[0] in proper]
        return len(listed) if len(listed) >= max(3, 0.2 * len(proper)) else 0


class NumericIdentifiers:
    """A number is found if so many of its length would hardly be identifiers by chance."""

    def __init__(self, name: str, numbers: pd.Series) -> None:
        self.name = name
        values = np.sort(_individual(numbers, name).to_numpy(dtype=float))
        whole = values[(values >= 1000) & (values % 1 == 0)]
        self._lengths = Counter(len(f"{value:.0f}") for value in whole)
        is_code = len(self._lengths) == 1 and min(self._lengths) >= 6
        if (values % 1 != 0).any() or not (is_code or _NAMED_AS_ONE.search(name)):
            whole = whole[:0]
        self._values = set(whole[whole % 100 != 0])
        if len(values) >= 20:  # `describe` shows these, whatever the column means
            self._values -= set(numbers.quantile([0, 0.25, 0.5, 0.75, 1]))
        self._limit = 0.01 if _NAMED_AS_ONE.search(name) else 1e-4

    def count(self, passage: Passage) -> int:
        if not self._values:
            return 0
        by_length: dict[int, set[float]] = {}
        for value, step in (number for line in passage.lines for number in line.numbers):
            if value >= 1000 and value % 1 == 0 and step <= 1:
                by_length.setdefault(len(f"{value:.0f}"), set()).add(value)
        for length, shown in by_length.items():
            found = len(shown & self._values)
            density = min(self._lengths[length] / (9 * 10 ** (length - 1)), 1)
            is_mostly_these = found >= 0.3 * len(shown) or density < 1e-4
            if found >= (1 if length >= 6 else 3) and is_mostly_these:
                chance = special.bdtrc(found - 1, len(shown), density)
                if chance < (self._limit if length >= 6 else 1e-6):
                    return found
        return 0


def identifiers_of(
    table: pd.DataFrame, harmless: Collection[str]
) -> list[TextIdentifiers | NumericIdentifiers]:
    """`harmless` phrases are no identifiers, such as the names of columns in a codebook."""
    found: list[TextIdentifiers | NumericIdentifiers] = []
    for name, column in table.items():
        if (numbers := as_numbers(column)) is not None:
            found.append(NumericIdentifiers(str(name), numbers))
        elif column.dtype.kind not in "mMb":
            found.append(TextIdentifiers(str(name), column, harmless))
    return found
