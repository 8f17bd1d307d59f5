"""Know a problem set by its content, and each of its cells by its name or its text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdlib._workflow.teaching.cells import Cell, pairs_of
from rdlib._workflow.teaching.sets import ProblemSet, marks_of


class Recogniser:
    def __init__(self, sets: Mapping[str, ProblemSet]) -> None:
        self.placeholders = {name: each.placeholder for name, each in sets.items()}
        self._signs: dict[str, set[Any]] = {}
        for name, each in sets.items():
            cells = each.versions().released.cells
            own = (cell for cell in cells if marks_of(cell).get("grade_id") != "rdlib_setup")
            self._signs[name] = {pair for cell in own for pair in pairs_of(cell.source)}

    def by_content(self, cells: Sequence[Cell]) -> str:
        """The set with the greatest share of its own text in these cells, or "" if none has."""
        text, shares = {pair for cell in cells for pair in cell.pairs}, {}
        for name, signs in self._signs.items():
            own = signs.difference(*(other for key, other in self._signs.items() if key != name))
            if own and len(signs & text) >= 0.15 * len(signs):
                shares[name] = len(own & text) / len(own)
        best = max(shares, key=shares.__getitem__, default="")
        return best if best and shares[best] >= 0.12 else ""

    def by_name(self, file: str) -> str:
        return max((name for name in self._signs if name in file), key=len, default="")


def align(given: Sequence[Any], cells: Sequence[Cell]) -> list[int | None]:
    """For each cell of the set as it was released, the position of the student's version of it."""
    names = [marks_of(cell).get("grade_id") for cell in given]
    pairs = [pairs_of(cell.source) for cell in given]
    scores = np.zeros((len(given), len(cells)))
    for i, ours in enumerate(given):
        for j, theirs in enumerate(cells):
            shared = len(pairs[i] & theirs.pairs)
            kept = shared / max(len(pairs[i]), 1)
            alike = kept + shared / max(len(pairs[i] | theirs.pairs), 1)
            if theirs.name in names:
                scores[i, j] = 10 + alike if theirs.name == names[i] else 0
            elif theirs.is_code != (ours.cell_type == "code"):
                continue
            elif marks_of(ours).get("solution"):  # whose text may all be the student's
                scores[i, j] = 0.3 + 0.2 * alike
            elif kept >= 0.5:
                scores[i, j] = alike
    matched = _in_order(scores)
    for i, name in enumerate(names):  # a cell that was moved still has its name
        if matched[i] is None and name:
            free = (j for j, cell in enumerate(cells) if cell.name == name and j not in matched)
            matched[i] = next(free, None)
    return matched


def _in_order(scores: Any) -> list[int | None]:
    """The pairing with the highest total that keeps both orders, as in Needleman and Wunsch."""
    rows, columns = scores.shape
    best = np.zeros((rows + 1, columns + 1))
    for i in range(rows):
        step = np.maximum(best[i, :-1] + scores[i], best[i, 1:])
        best[i + 1, 1:] = np.maximum.accumulate(step)
    matched: list[int | None] = [None] * rows
    i, j = rows, columns
    while i and j:
        if best[i, j] == best[i, j - 1]:
            j -= 1
        elif best[i, j] == best[i - 1, j]:
            i -= 1
        else:
            i, j = i - 1, j - 1
            matched[i] = j
    return matched
