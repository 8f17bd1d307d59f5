"""Find a withheld table's rows in a passage of text.

A line is evidence if several of its values lie in one row, more than chance would put there. The
evidence is minus the logarithm (base 10) of the number of rows expected to fit so well. It adds up
over neighbouring lines, so a few rows are found even where one would prove nothing.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data.columns import Integers
from rdlib._workflow.deposit.leaks.columns import Column, Hit, as_numbers, families_of
from rdlib._workflow.deposit.leaks.lines import Line, Number, Passage

MOST_LINES = 3000  # of one passage; of a longer one, evenly spaced stretches are searched
_MOST_CANDIDATES, _MOST_VALUES = 2000, 80
_MOST_TWINS = 3  # values that more rows share describe a group, and no individual
_SMALLEST_GROUP = 5
_ALLOWANCE = 0.6  # taken from a line's evidence, since columns are not independent
_LEAST = 0.4  # the evidence that a line needs in order to count
_ENOUGH = 4.5  # for a run of lines; the more lines there are, the more it needs


@dataclass
class Match:
    """How well one line fits the table."""

    rows: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))  # those that fit best
    columns: list[str] = field(default_factory=list)
    evidence: float = 0
    is_beyond_doubt: bool = False  # no table of medians or quantiles could look like this
    is_scattered: bool = False  # it holds rare values, but of different rows, as medians are


class RowSearch:
    """`public` columns hold nothing that is withheld, so a match needs another one too."""

    def __init__(self, table: pd.DataFrame, public: Collection[str] = ()) -> None:
        columns = [Column(str(name), values) for name, values in table.items()]
        self._columns = [column for column in columns if column.varies]
        self._count, self._public = len(table), public
        self._families = families_of(self._columns) if self._columns else []
        self._rare = max(3, self._count // 1000)
        self._first_words = {p.partition(" ")[0] for c in self._columns for p in c.codes}
        self._hits: dict[Number, list[Hit]] = {}

    def find(self, passage: Passage) -> list[Match]:
        """The run of lines that shows rows of the table, if there is one."""
        for lines in _views(_stretches(passage.lines)) if self._columns else ():
            self._look_up([number for line in lines for number in line.numbers])
            matches, following = [], np.zeros(1, dtype=int)
            for line in lines:
                if (match := self._match(line, following)) is not None:
                    matches.append(match)
                    following = match.rows[match.rows + 1 < self._count] + 1
                    if match.evidence <= _LEAST:  # this may be the heading above the first row
                        following = np.append(following, 0)
            if run := _best_run(matches):
                return run
        return []

    def copied_columns(self, passage: Passage) -> list[str]:
        """The columns that a table of the same length holds whole, in whatever order."""
        if self._count < 30 or not 0 <= len(passage.lines) - self._count <= 1:
            return []
        cells = pd.DataFrame([line.text.split("|") for line in passage.lines[-self._count :]])
        numbers = (as_numbers(text.str.strip().replace("", None)) for _, text in cells.items())
        shown = [np.sort(each.dropna()) for each in numbers if each is not None]
        copied = [
            column
            for column in self._columns
            if column.name not in self._public and any(map(column.is_copied_in, shown))
        ]
        is_telling = sum(len(np.unique(column.sorted)) for column in copied) >= 15
        return [column.name for column in copied] if is_telling else []

    def _look_up(self, numbers: list[Number]) -> None:
        new = list(set(numbers) - self._hits.keys())
        self._hits |= {number: [] for number in new}
        for index, column in enumerate(self._columns if new else []):
            if column.codes:
                continue
            low, high, expected = column.find_numbers(new)
            # A summary shows each column's extremes, and one row may well hold several.
            is_extreme = ((low == 0) | (high == len(column.sorted))) & (high - low <= self._rare)
            for i in np.flatnonzero((high > low) & ~(is_extreme & (self._count >= 20))):
                self._hits[new[i]].append(Hit(index, low[i], high[i], expected[i]))

    def _values_of(self, line: Line) -> list[list[Hit]]:
        values = [self._hits[number] for number in line.numbers[:_MOST_VALUES]]
        for phrase in sorted(line.phrases(self._first_words)):
            found = (
                (i, c.find_phrase(phrase)) for i, c in enumerate(self._columns) if phrase in c.codes
            )
            if hits := [Hit(i, low, high, high - low) for i, (low, high) in found]:
                values.append(hits)
        return values

    def _match(self, line: Line, following: Integers) -> Match | None:
        """None for a line with nothing to compare, which does not break a run."""
        values = self._values_of(line)
        pairs = [(place, hit) for place, each in enumerate(values) for hit in each]
        if not pairs:
            return Match() if values else None
        pairs.sort(key=lambda pair: pair[1].expected)
        hits = [hit for _, hit in pairs]
        # The chance that a row has this hit, or one that is still less likely.
        chance = (np.cumsum([max(hit.expected, 1e-6) for hit in hits]) / self._count).clip(max=1)

        # A row is also known by its position: pandas prints that, and rows follow one another.
        label = line.numbers[0].value if line.numbers and line.numbers[0].step == 1 else -1
        placed = np.append(following, int(label)) if 0 <= label < self._count else following
        by_place = min(max(len(placed), 1) / self._count, 1)
        rows = self._candidates(hits, placed)
        fits, is_placed = np.array([self._fits(hit, rows) for hit in hits]), np.isin(rows, placed)
        worth = np.zeros(
            (len(values), len(rows))
        )  # of each value, in the column that suits it best
        for (place, _), fit, each in zip(pairs, fits, chance, strict=True):
            np.maximum(worth[place], fit * (1e-9 - math.log10(each)), out=worth[place])
        best = int(np.argmax(worth.sum(axis=0) - is_placed * math.log10(by_place)))
        explains = np.count_nonzero(worth, axis=0)
        if (better := np.flatnonzero(is_placed & (explains >= explains[best]))).size:
            best = better[np.argmax(explains[better])]

        # Each value of the line counts once, and so does each family of columns.
        places = {0} if rows[best] == label and rows[best] not in following else set()
        families, used = {0} if is_placed[best] else set(), []
        fitting = np.flatnonzero(fits[:, best]).tolist()
        for i in fitting:
            place, family = pairs[i][0], self._families[hits[i].column]
            if place not in places and family not in families:
                places.add(place)
                families.add(family)
                used.append(i)
        twins = fits[used].all(axis=0) & (is_placed if is_placed[best] else True)
        names = [self._columns[hits[i].column].name for i in used]
        match = Match(rows[twins] if used else rows[:0], names)
        explained = {pairs[i][0] for i in fitting} | ({0} if rows[best] == label else set())
        rest = [each for place, each in enumerate(values) if place not in explained]
        matched = [hits[i] for i in used]
        in_place = bool(is_placed[best] and (rows[best] > 0 or label == 0))
        if not self._judge(match, matched, rest, in_place):
            return match
        if not (in_place and rows[best] > 0) and self._is_summary(matched, int(rows[best])):
            return match
        chances = self._given_the_others(matched, chance[used].tolist())
        expected = self._count * math.prod(chances) * (by_place if in_place else 1)
        match.evidence = -math.log10(max(expected, 1e-99))
        if not in_place or rest:
            match.evidence -= _ALLOWANCE
        return match

    def _rows_of(self, hit: Hit) -> Integers:
        return self._columns[hit.column].order[hit.low : hit.high]

    def _fits(self, hit: Hit, rows: Integers) -> Any:
        ranks = self._columns[hit.column].rank[rows]
        return (ranks >= hit.low) & (ranks < hit.high)

    def _candidates(self, hits: list[Hit], placed: Integers) -> Integers:
        found, room = [placed, self._rows_of(hits[0])[:_MOST_CANDIDATES]], _MOST_CANDIDATES
        for hit in hits:
            if (room := room - (hit.high - hit.low)) < 0:
                break
            found.append(self._rows_of(hit))
        return np.unique(np.concatenate(found))

    def _is_summary(self, hits: list[Hit], row: int) -> bool:
        """Whether the rare values are all medians, or extremes, of a group that the others name."""
        keys = [hit for hit in hits if hit.high - hit.low >= _SMALLEST_GROUP]
        for names in [*itertools.combinations(keys, 1), *itertools.combinations(keys[:4], 2)]:
            rows = self._rows_of(names[0])
            rows = rows[self._fits(names[-1], rows)]
            others = [h for h in hits if h not in names and h.high - h.low < 3 * len(rows)]
            if others and len(rows) >= _SMALLEST_GROUP:
                roles = (self._columns[hit.column].roles_in(rows, row) for hit in others)
                if set.intersection(*roles):
                    return True
        return False

    def _given_the_others(self, hits: list[Hit], chances: list[float]) -> list[float]:
        """A value that goes with a rarer one, as a state's code does with its name, adds little."""
        for i, rarer in enumerate(hits):
            rows = self._rows_of(rarer)[:_MOST_CANDIDATES]
            for j in range(i + 1, len(hits) if len(rows) > 1 else 0):
                together = (self._fits(hits[j], rows).sum() - 1) / (len(rows) - 1)
                chances[j] = max(chances[j], together)
        return chances

    def _judge(self, match: Match, used: list[Hit], rest: list[list[Hit]], placed: bool) -> bool:
        """Whether the line may be a row, and not the keys, means or quantiles of a summary."""
        rare = sum(hit.high - hit.low <= self._rare for hit in used)
        others = {hit.column for hit in used}
        strays = [
            min(hit.expected for hit in found)
            for each in rest
            if (
                found := [
                    h for h in each if h.high - h.low <= self._rare and h.column not in others
                ]
            )
        ]
        exact_strays = sum(expected < 0.05 for expected in strays)
        if rare:
            enough = placed or rare >= 2 or len(used) >= 3 or (len(used) == 2 and not rest)
        else:
            enough = len(used) >= 2 + len(rest)
        exact = sum(hit.expected < 0.05 for hit in used)
        is_row = (
            enough
            and (len(rest) <= len(used) or exact + placed >= 2)
            and len(match.rows) <= _MOST_TWINS
            and (not exact_strays or rare >= 2 + 2 * exact_strays)
            and not set(match.columns) <= set(self._public)
        )
        match.is_beyond_doubt = is_row and (placed or rare >= 4)
        match.is_scattered = not is_row and rare + len(strays) >= 2
        return is_row


def _stretches(lines: list[Line]) -> list[Line]:
    if len(lines) <= MOST_LINES:
        return lines
    starts = np.linspace(0, len(lines) - 20, MOST_LINES // 20).astype(int)
    return [line for start in starts for line in lines[start : start + 20]]


def _views(lines: list[Line]) -> Iterator[list[Line]]:
    """The lines; all as one, as a single row is printed; and each number alone, as a column is."""
    yield lines
    count = sum(len(line.numbers) for line in lines)
    if len(lines) > 1 and 0 < count <= _MOST_VALUES:
        yield [Line(" ".join(line.text for line in lines))]
    if len(lines) <= 100 and (long := [line for line in lines if len(line.numbers) > 2]):
        digits = (
            (n.value, max(round(-math.log10(n.step)), 0)) for each in long for n in each.numbers
        )
        yield [Line(f"{value:.{places}f}") for value, places in digits][:300]


def _best_run(matches: Sequence[Match]) -> list[Match]:
    """The neighbouring lines with the most evidence, if that is more than chance gives."""
    is_summary = sum(m.is_scattered for m in matches) > sum(m.evidence > _LEAST for m in matches)
    best, most, start, total = slice(0), 0.0, 0, 0.0
    seen: set[int] = set()
    for end, match in enumerate(matches):
        if match.evidence <= _LEAST or (is_summary and not match.is_beyond_doubt):
            total -= 2
        elif match.rows[0] not in seen:
            total += match.evidence
            seen.add(match.rows[0])
        if total <= 0:
            start, total, seen = end + 1, 0, set()
        elif total > most:
            best, most = slice(start, end + 1), total
    if most < _ENOUGH + math.log10(len(matches) + 1):
        return []
    return [match for match in matches[best] if match.evidence > _LEAST]
