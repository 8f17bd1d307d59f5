"""The sorted table on which every estimate runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from rdlib._core.lines import Lines
from rdlib._core.precision import Precision
from rdlib._data.columns import Floats, Integers
from rdlib._data.errors import RDError, plural

Side: TypeAlias = Literal["left", "right"]
SIDES: tuple[Side, Side] = ("left", "right")
TREATMENT_RULES = (">=", ">", "<=", "<")


@dataclass(frozen=True)
class Rule:
    """Who is treated, and who is left out."""

    cutoff: float
    treated: str = ">="
    donut: float = 0.0

    @property
    def cutoff_on_right(self) -> bool:
        return self.treated in (">=", "<")


@dataclass(frozen=True, eq=False, kw_only=True)
class Cells(Lines):
    """Lines sorted by score, and set around the cutoff.

    Rows share a line if they share their score, clusters and fixed effects. With a continuous
    score or a numeric covariate each row is a line of its own, and the same code serves both.
    """

    x: Floats  # score - cutoff, with floating-point neighbours made exactly equal
    split: int  # the first line on the right of the cutoff
    rule: Rule
    precision: Precision

    @property
    def cutoff(self) -> float:
        return self.rule.cutoff

    @property
    def donut(self) -> float:
        return self.rule.donut

    @property
    def sign(self) -> int:
        """What turns right minus left into treated minus untreated."""
        return 1 if self.rule.treated in (">=", ">") else -1

    @cached_property
    def score_codes(self) -> Integers:
        """For each line, the rank of its score among the distinct scores."""
        return np.cumsum(np.diff(self.x, prepend=self.x[:1]) > 0)

    def side(self, side: Side) -> slice:
        return slice(0, self.split) if side == "left" else slice(self.split, len(self))

    @property
    def sides(self) -> list[Side]:
        """Those that have lines."""
        if self.split == 0:
            return ["right"] if len(self) else []
        return ["left"] if self.split == len(self) else ["left", "right"]

    def outwards(self, array: Floats, side: Side) -> Floats:
        """One side's part of a per-line array, starting at the cutoff."""
        return array[self.side(side)][:: -1 if side == "left" else 1]

    def distances(self, side: Side, limit: int | None = None) -> Floats:
        """The distinct distances from the cutoff on one side, nearest first; at most `limit`."""
        x = self.outwards(self.x, side)
        if limit is not None and (x[1:limit] != x[:limit][:-1]).all():
            return np.abs(x[:limit])
        outwards = np.abs(x)
        rises = outwards[1:] > outwards[:-1]
        return (outwards if rises.all() else outwards[np.append(True, rises)])[:limit]

    def require_scores(self, side: Side, needed: int, what: str, remedy: str) -> None:
        if (found := len(self.distances(side, needed))) < needed:
            raise RDError(
                f"The {side} side of the cutoff has {plural(found, 'distinct value')}, and "
                f"{what} needs {needed}. {remedy}"
            )

    def n_rows(self, side: Side) -> int:
        lines = self.side(side)
        return lines.stop - lines.start if self.repeats is None else int(self.repeats[lines].sum())

    def effective_rows(self, side: Side | None = None) -> float:
        """Kish's effective sample size, which is the number of rows when weights are equal."""
        if self.weight is None:
            return self.total_rows if side is None else self.n_rows(side)
        lines = slice(None) if side is None else self.side(side)
        return float(self.mass[lines].sum() ** 2 / self.squared_mass[lines].sum())

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the running variable."""
        n, total = self.effective_rows(), self.mass.sum()
        centred = self.x - self.mass @ self.x / total
        return float(np.sqrt(self.mass @ centred**2 / total * n / (n - 1)))

    @cached_property
    def bulk(self) -> "Cells":
        """The lines within Tukey's far fences, widened to take in both sides of the cutoff."""
        total = np.cumsum(self.mass)
        quartiles = np.array([0.25, 0.75]) * total[-1] * (1 + 1e-12)
        first, third = self.x[np.searchsorted(total, quartiles)]
        width = third - first
        bulk = self.within(max(3 * width - first, width), max(third + 3 * width, width))
        return bulk if 0 < bulk.split < len(bulk) else self

    def slack(self, distance: Any) -> Any:
        """How far floating-point error may have moved a score at `distance` from the cutoff."""
        return 1e-10 * distance + self.precision.rounding(distance)

    def take(self, lines: slice | Integers) -> Self:
        """A subset of the lines, which must be given in ascending order."""
        if isinstance(lines, slice):
            start, stop, _ = lines.indices(len(self))
            split = max(min(self.split, stop) - start, 0)
        else:
            split = int(np.searchsorted(lines, self.split))
        return self.changed(x=self.x[lines], split=split, **self.fields_at(lines))

    def edge(self, bandwidth: float, *, closed: bool) -> float:
        """The furthest distance that a window holds, allowing for rounding."""
        if bandwidth == np.inf:
            return bandwidth
        return bandwidth + self.slack(bandwidth) if closed else bandwidth - self.slack(bandwidth)

    def span(self, left: float, right: float, *, closed: bool = True) -> slice:
        """Where the lines are that lie at most `left` below and `right` above the cutoff."""
        start = int(self.x.searchsorted(-self.edge(left, closed=closed), "left"))
        stop = int(self.x.searchsorted(self.edge(right, closed=closed), "right"))
        return slice(start, max(start, stop))

    def within(self, left: float, right: float, *, closed: bool = True) -> Self:
        return self.take(self.span(left, right, closed=closed))
