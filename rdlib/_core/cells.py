"""The sorted table on which every estimate runs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from rdlib._data.columns import Floats, Integers
from rdlib._data.errors import RDError, plural

Side: TypeAlias = Literal["left", "right"]
SIDES: tuple[Side, Side] = ("left", "right")
RULES = (">=", ">", "<=", "<")

_CUTOFF_ON_RIGHT = (">=", "<")
_PER_LINE = ("score", "x", "count", "mean", "scatter", "weight", "covariates", "cluster")


@dataclass(frozen=True, eq=False)
class Cells:
    """Lines sorted by score, each standing for `count` rows that share their regressors.

    Without weights, covariates or clusters there is one line per distinct score. With any of
    them each row is a line of its own, and the same code serves both.
    """

    score: Floats
    x: Floats  # score - cutoff, with floating-point neighbours made exactly equal
    count: Floats
    mean: Floats  # lines by variables: the outcome and, when fuzzy, the treatment
    scatter: Floats | None  # cross-products about `mean`; None if every line is one row
    weight: Floats | None
    covariates: Floats | None
    cluster: Integers | None
    covariate_names: tuple[str, ...]
    split: int  # the first line on the right of the cutoff
    treated: str  # one of RULES
    cutoff: float
    donut: float
    single_precision: bool

    def __len__(self) -> int:
        return len(self.x)

    @property
    def fuzzy(self) -> bool:
        return self.mean.shape[1] == 2

    @property
    def sign(self) -> int:
        """What turns right minus left into treated minus untreated."""
        return 1 if self.treated in (">=", ">") else -1

    @property
    def cutoff_on_right(self) -> bool:
        return self.treated in _CUTOFF_ON_RIGHT

    @cached_property
    def mass(self) -> Floats:
        """The total sampling weight of each line."""
        return self.count if self.weight is None else self.count * self.weight

    @cached_property
    def score_codes(self) -> Integers:
        """For each line, the rank of its score among the distinct scores."""
        return np.cumsum(np.diff(self.x, prepend=self.x[:1]) > 0)

    def side(self, side: Side) -> slice:
        return slice(0, self.split) if side == "left" else slice(self.split, len(self))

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
        return int(self.count[self.side(side)].sum())

    def effective_rows(self, side: Side | None = None) -> float:
        """Kish's effective sample size, which is the number of rows when weights are equal."""
        lines = slice(None) if side is None else self.side(side)
        mass = self.mass[lines]
        return float(mass.sum() if self.weight is None else mass.sum() ** 2 / (mass @ mass))

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the running variable."""
        n, centred = self.effective_rows(), self.x - self.mass @ self.x / self.mass.sum()
        return float(np.sqrt(self.mass @ centred**2 / self.mass.sum() * n / (n - 1)))

    @cached_property
    def bulk(self) -> "Cells":
        """The lines within Tukey's far fences, widened to take in both sides of the cutoff."""
        total = np.cumsum(self.mass)
        first, third = self.x[
            np.searchsorted(total, np.array([0.25, 0.75]) * total[-1] * (1 + 1e-12))
        ]
        width = third - first
        edges = [max(-first + 3 * width, width), max(third + 3 * width, width)]
        bulk = self.within(*edges)
        return bulk if 0 < bulk.split < len(bulk) else self

    def slack(self, distance: Any) -> Any:
        """How far floating-point error may have moved a score at `distance` from the cutoff."""
        size = abs(self.cutoff) + distance
        return 1e-10 * distance + _rounding(size, self.single_precision)

    def take(self, lines: slice | Integers) -> "Cells":
        """A subset of the lines, which must be given in ascending order."""
        if isinstance(lines, slice):
            start, stop, _ = lines.indices(len(self))
            split = max(min(self.split, stop) - start, 0)
        else:
            split = int(np.searchsorted(lines, self.split))
        present = ((name, getattr(self, name)) for name in _PER_LINE)
        subset = {name: array[lines] for name, array in present if array is not None}
        return replace(self, split=split, **subset)

    def within(self, left: float, right: float, *, closed: bool = True) -> "Cells":
        """The lines at most `left` below and `right` above the cutoff."""
        outwards = 1 if closed else -1
        low, high = (
            edge if np.isinf(edge) else edge + outwards * self.slack(edge) for edge in (left, right)
        )
        start = np.searchsorted(self.x, -low, side="left")
        return self.take(slice(start, max(start, np.searchsorted(self.x, high, side="right"))))

    def combine(self, coefficients: Floats) -> "Cells":
        """The sharp design whose outcome is a linear combination of outcome and treatment."""
        scatter = None if self.scatter is None else self.within_squares(coefficients)[:, None, None]
        return replace(self, mean=(self.mean @ coefficients)[:, None], scatter=scatter)

    def variable(self, index: int) -> "Cells":
        """The sharp design for the outcome (0) or the treatment (1) alone."""
        return self.combine(np.eye(2)[index]) if self.fuzzy else self

    def without_covariates(self, slopes: Floats | None = None) -> "Cells":
        """The same lines with no covariates, their effect first removed if `slopes` are given."""
        if self.covariates is None:
            return self
        mean = self.mean
        if slopes is not None:
            centre = np.average(self.covariates, axis=0, weights=self.mass)
            mean = mean - (self.covariates - centre) @ slopes
        return replace(self, mean=mean, covariates=None, covariate_names=())

    def within_squares(self, coefficients: Floats) -> Floats:
        """Each line's sum of squares about its mean, for a combination of the variables."""
        if self.scatter is None:
            return np.zeros(len(self))
        return np.maximum(quadratic_form(self.scatter, coefficients), 0)


def quadratic_form(matrices: Floats, vector: Floats) -> Floats:
    """v'Mv for each of many small matrices, as one product, which is far faster than many."""
    return matrices.reshape(len(matrices), -1) @ np.outer(vector, vector).ravel()


def _rounding(size: Any, single_precision: bool) -> Any:
    """The error of storing a number: in float32, or as text with 15 significant digits."""
    if single_precision:
        return 0.5001 * np.spacing(np.float32(size)).astype(np.float64)
    return 6e-15 * size


def _was_rounded_to_single(scores: Floats) -> bool:
    """Whole numbers and halves fit a float32 too, but exactly, so they need no slack."""
    with np.errstate(over="ignore"):
        return bool((scores.astype(np.float32) == scores).all() and (16 * scores % 1).any())


def _rank(score: Floats) -> tuple[Floats, Integers, Integers | slice]:
    """The distinct scores in order; and, for the rows taken in the order given last, each one's
    position among them."""
    probe = score[:: max(len(score) // 512, 1)]
    if len(np.unique(probe)) < 0.7 * len(probe):  # many ties: hashing beats sorting
        codes, distinct = pd.factorize(score.view(np.int64))  # integers hash faster than floats
        distinct, ranks = np.unique(distinct.view(np.float64), return_inverse=True)
        return distinct, ranks[codes], slice(None)
    order = np.argsort(score)
    ordered = score[order]
    rises = np.append(True, ordered[1:] > ordered[:-1])
    if rises.all():
        return ordered, np.arange(len(score)), order
    return ordered[rises], np.cumsum(rises) - 1, order


def _pool(
    codes: Integers, values: Floats, count: Floats | None, scatter: Floats | None
) -> tuple[Floats, Floats, Floats | None]:
    """Count, means and scatter by code. Two passes keep a large mean out of the variance."""
    if count is None and codes[-1] == len(codes) - 1 and (codes[1:] > codes[:-1]).all():
        return np.ones(len(codes)), values, None
    total = np.bincount(codes, count).astype(np.float64)

    def summed(terms: Floats) -> Any:
        return np.bincount(codes, terms if count is None else terms * count)

    # Measuring from a member of each cell makes a constant cell's variance exactly zero.
    member = np.empty(len(total), dtype=np.intp)
    member[codes] = np.arange(len(codes))
    means, deviations = [], []
    for column in values.T:
        anchor = column[member]
        shifted = column - anchor[codes]
        offset = summed(shifted) / total
        means.append(anchor + offset)
        deviations.append(shifted - offset[codes])
    pooled = np.empty((len(total), len(means), len(means)))
    for i, j in zip(*np.triu_indices(len(means)), strict=True):
        inner = 0 if scatter is None else np.bincount(codes, scatter[:, i, j])
        pooled[:, i, j] = pooled[:, j, i] = summed(deviations[i] * deviations[j]) + inner
    return total, np.column_stack(means), pooled


def build_cells(
    score: Floats,
    values: Floats,
    cutoff: float,
    treated: str,
    donut: float,
    *,
    count: Floats | None = None,
    scatter: Floats | None = None,
    weight: Floats | None = None,
    covariates: Floats | None = None,
    covariate_names: tuple[str, ...] = (),
    cluster: Integers | None = None,
) -> Cells:
    """Sort complete rows (or the lines of a cell table) and pool those that can be pooled."""
    distinct, codes, order = _rank(score)
    # Judged by value, not dtype, so that a float32 column keeps its slack through a CSV file.
    single = _was_rounded_to_single(distinct[:: max(len(distinct) // 4096, 1)])
    x = distinct - cutoff
    noise = 1e-14 * np.median(np.abs(x[:: max(len(x) // 512, 1)]))
    x[np.abs(x) <= 1000 * noise + _rounding(abs(cutoff), single)] = 0
    fresh = np.append(True, np.diff(x) > noise + 4e-16 * np.abs(distinct[1:]))
    if not fresh.all():
        distinct, x, codes = distinct[fresh], x[fresh], (np.cumsum(fresh) - 1)[codes]

    if weight is None and covariates is None and cluster is None:
        count, scatter = (None if each is None else each[order] for each in (count, scatter))
        count, values, scatter = _pool(codes, values[order], count, scatter)
    else:
        if isinstance(order, slice):
            order = np.argsort(codes, kind="stable")
            codes = codes[order]
        distinct, x = distinct[codes], x[codes]
        count, values = np.ones(len(x)), values[order]
        weight = None if weight is None else weight[order] / weight.mean()
        covariates = None if covariates is None else covariates[order]
        cluster = None if cluster is None else cluster[order]

    cells = Cells(
        score=distinct,
        x=x,
        count=count,
        mean=values,
        scatter=scatter,
        weight=weight,
        covariates=covariates,
        cluster=cluster,
        covariate_names=covariate_names,
        split=int(np.searchsorted(x, 0, side="left" if treated in _CUTOFF_ON_RIGHT else "right")),
        treated=treated,
        cutoff=cutoff,
        donut=donut,
        single_precision=single,
    )
    if donut:
        return cells.take(np.flatnonzero(np.abs(x) >= donut - cells.slack(donut)))
    return cells
