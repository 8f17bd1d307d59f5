"""Cells that are sorted only when needed, since a fit in a given window needs only that window."""

import numpy as np

from rdlib._core.cells import Cells, Rule
from rdlib._core.lines import TREATMENT, Lines
from rdlib._core.near_misses import near_miss_notes
from rdlib._core.pooling import build_cells, is_mostly_distinct
from rdlib._core.precision import Precision, precision_of

_MANY_ROWS = 100_000


class DeferredCells:
    """Sorting many distinct scores costs more than a fit to a few of them."""

    def __init__(self, lines: Lines, rule: Rule, precision: Precision | None) -> None:
        self.rule, self.total_rows = rule, lines.total_rows
        self._window: tuple[float, float, Cells] | None = None
        self._content: Cells | tuple[Lines, Precision]
        if _can_wait(lines, rule):
            precision = precision or precision_of(lines.score, rule.cutoff)
            # The columns may be views of an array that the user goes on to change.
            repeats = None if lines.repeats is None else lines.repeats.copy()
            own = lines.changed(score=lines.score.copy(), mean=lines.mean.copy(), repeats=repeats)
            self._content = own, precision
        else:
            self._content = build_cells(lines, rule, precision)
            self.total_rows, precision = self._content.total_rows, self._content.precision
        self.notes = [] if rule.donut else near_miss_notes(lines, rule, precision)

    @property
    def is_sorted(self) -> bool:
        return isinstance(self._content, Cells)

    def all(self) -> Cells:
        content = self._content
        if not isinstance(content, Cells):
            content = self._content = build_cells(content[0], self.rule, content[1])
            self._window = None
        return content

    def within(self, left: float, right: float) -> Cells:
        """The closed window. Only the first one asked for is sorted by itself."""
        content, window = self._content, self._window
        if not isinstance(content, Cells):
            if window is not None and window[:2] == (left, right):
                return window[2]
            if window is None and (near := self._near(*content, left, right)) is not None:
                self._window = left, right, near
                return near
        return self.all().within(left, right)

    def _near(self, lines: Lines, precision: Precision, left: float, right: float) -> Cells | None:
        if np.isinf(left + right):
            return None
        margin = 1e-6 * max(left, right) + 2 * precision.rounding(max(left, right))
        low, high = self.rule.cutoff - left - margin, self.rule.cutoff + right + margin
        rows = np.flatnonzero((lines.score >= low) & (lines.score <= high))
        if not 0 < len(rows) < 0.75 * len(lines):
            return None
        return build_cells(lines.take(rows), self.rule, precision).within(left, right)


def _can_wait(lines: Lines, rule: Rule) -> bool:
    """Whether the scores are many and distinct, and the design is plainly a valid one."""
    if len(lines) < _MANY_ROWS or rule.donut or not is_mostly_distinct(lines.score):
        return False
    low, high = lines.score.min(), lines.score.max()
    margin = 1e-6 * (high - low + abs(rule.cutoff))
    varies = not lines.fuzzy or np.ptp(lines.mean[:, TREATMENT]) > 0
    return bool(low < rule.cutoff - margin and high > rule.cutoff + margin and varies)
