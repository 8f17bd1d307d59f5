"""From rows to cells: sort by score, and pool the rows that share their regressors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.cells import Cells, Rule
from rdlib._core.lines import Lines, Members, WeightSums
from rdlib._core.precision import Precision, precision_of
from rdlib._data.columns import Floats, Integers
from rdlib._data.labels import crossed

_MANY_TIES = 0.7  # a share of distinct values below which pooling pays
_LONG = 2048


def build_cells(
    lines: Lines, rule: Rule, precision: Precision | None = None, *, pooled: bool = True
) -> Cells:
    """Sort complete rows, or the lines of a cell table, and set them around the cutoff."""
    distinct, codes, order = _rank(lines.score)
    if precision is None:
        precision = precision_of(distinct, rule.cutoff)
    x, fresh = _distances(distinct, rule.cutoff, precision)
    if not fresh.all():
        merged = np.cumsum(fresh) - 1
        distinct, x, codes = distinct[fresh], x[fresh], merged if codes is None else merged[codes]

    if order is not None:
        lines = lines.take(order)
    if codes is not None:  # some scores are tied
        keyed = lines.effects or lines.clusters
        pays = len(distinct) < _MANY_TIES * len(lines) or not keyed
        if pooled and pays and lines.covariates is None:
            lines, examples = pool(lines, codes)
            codes = codes[examples]
        elif order is None:
            order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
            lines, codes = lines.take(order), codes[order]
        distinct, x = distinct[codes], x[codes]

    split = int(x.searchsorted(0, "left" if rule.cutoff_on_right else "right"))
    content: dict[str, Any] = lines.content() | {"score": distinct}
    cells = Cells(**content, x=x, split=split, rule=rule, precision=precision)
    if rule.donut:
        return cells.take(np.flatnonzero(np.abs(x) >= rule.donut - cells.slack(rule.donut)))
    return cells


def _distances(distinct: Floats, cutoff: float, precision: Precision) -> tuple[Floats, Any]:
    """Each score less the cutoff, and whether it is more than rounding error above the last."""
    x = distinct - cutoff
    at_cutoff = 1000 * precision.noise + Precision(abs(cutoff), precision.single).rounding(0)
    x[x.searchsorted(-at_cutoff, "left") : x.searchsorted(at_cutoff, "right")] = 0
    size = np.maximum(np.abs(distinct[1:]), precision.size)
    return x, np.append(True, np.diff(x) > precision.noise + 4e-16 * size)


def _probe(score: Floats) -> Floats:
    return np.sort(score[:: max(len(score) // 512, 1)])


def is_mostly_distinct(score: Floats) -> bool:
    probe = _probe(score)
    return bool(np.count_nonzero(probe[1:] > probe[:-1]) >= _MANY_TIES * len(probe))


def _rank(score: Floats) -> tuple[Floats, Integers | None, Integers | None]:
    """The distinct scores, ascending; each row's position among them; and the order of the rows
    to which those positions refer. Positions that count up, or rows left in place, are None."""
    if not is_mostly_distinct(score):  # then hashing beats sorting
        codes, distinct = pd.factorize(score.view(np.int64))  # integers hash faster than floats
        distinct, ranks = np.unique(distinct.view(np.float64), return_inverse=True)
        return distinct, ranks[codes], None
    order, ordered = _sort_scores(score)
    rises = np.append(True, ordered[1:] > ordered[:-1])
    if rises.all():
        return ordered, None, order
    return ordered[rises], np.cumsum(rises) - 1, order


def _sort_scores(score: Floats) -> tuple[Integers, Floats]:
    """The order of the rows, and the scores in that order.

    A comparison sort of many rows waits on memory. So they are first dealt into 65,536 bins,
    which NumPy does without comparing, and the last step works on neighbours only.
    """
    if len(score) < _LONG:
        order = np.argsort(score)
        return order, score[order]
    low, high = _probe(score)[[1, -2]]  # leaves out a far outlier, which would crowd the rest
    position = np.clip(score, low, high)
    position -= low
    position *= 65535 / (high - low)
    dealt = np.argsort(position.astype(np.uint16), kind="stable")
    nearly = score.take(dealt, out=position)
    final = np.argsort(nearly, kind="stable")
    return dealt.take(final), nearly.take(final)


def pool(lines: Lines, codes: Integers) -> tuple[Lines, Integers]:
    """One line for each combination of code, clusters and fixed effects, and a member of each."""
    for labels in (*lines.effects, *lines.clusters):
        codes = crossed(codes, labels.codes)
    count = np.bincount(codes, lines.repeats).astype(np.float64)
    examples = np.empty(len(count), dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    if len(count) == len(codes):
        return lines.take(examples), examples

    plain = lines.repeats is None and lines.weight is None
    mass = count if lines.weight is None else np.bincount(codes, lines.mass)
    # Two passes keep a large mean out of the variance, and measuring from a member of each line
    # makes the variance of a constant line exactly zero.
    mean = lines.mean[examples]
    deviation = np.empty(lines.mean.shape, order="F")
    for variable, gap in enumerate(deviation.T):
        np.subtract(lines.mean[:, variable], mean[:, variable].take(codes), out=gap)
        shift = np.bincount(codes, gap if plain else gap * lines.mass) / mass
        mean[:, variable] += shift
        gap -= shift.take(codes)
    weighted = deviation if plain else deviation * lines.mass[:, None]
    scatter = _cross_products(codes, weighted, deviation)
    if lines.scatter is not None:
        scatter += _totals(codes, lines.scatter)

    pooled = replace(lines.take(examples), mean=mean, repeats=count, scatter=scatter)
    if lines.weight is not None:
        pooled = replace(pooled, weight=mass / count, sums=_weight_sums(lines, codes, deviation))
    return pooled, examples


def _weight_sums(lines: Lines, codes: Integers, deviation: Floats) -> WeightSums:
    """`deviation` is that of each line's mean from the mean of the line into which it goes."""
    weighted = deviation * lines.squared_mass[:, None]
    squares = np.bincount(codes, lines.squared_mass)
    fourths = np.bincount(codes, lines.squared_mass * lines.typical_weight**2)
    squared_total = _totals(codes, weighted)
    squared_scatter = _cross_products(codes, weighted, deviation)
    repeated = deviation if lines.repeats is None else deviation * lines.repeats[:, None]
    plain_total = _totals(codes, repeated)
    members = None
    if lines.sums is None:
        identity = np.eye(deviation.shape[1])
        members = Members(
            codes, len(squares), lines.typical_weight, lines.repeats, deviation, identity
        )
    else:
        inner = lines.sums
        cross = _totals(codes, inner.squared_total[:, :, None] * deviation[:, None, :])
        squared_scatter += _totals(codes, inner.squared_scatter) + cross + cross.mT
        squared_total += _totals(codes, inner.squared_total)
        plain_total += _totals(codes, inner.plain_total)
    number = np.arange(len(squares))
    return WeightSums(
        squares, fourths, squared_total, squared_scatter, plain_total, number, members
    )


def _totals(codes: Integers, values: Floats) -> Floats:
    """Sums by code along the first axis."""
    columns = values.reshape(len(values), -1).T
    totals = np.column_stack([np.bincount(codes, column) for column in columns])
    return totals.reshape(-1, *values.shape[1:])


def _cross_products(codes: Integers, weighted: Floats, deviation: Floats) -> Floats:
    """Σ weighted deviation' by code, which is symmetric."""
    variables = range(deviation.shape[1])
    sums = {}
    for i in variables:
        for j in variables[i:]:
            sums[i, j] = sums[j, i] = np.bincount(codes, weighted[:, i] * deviation[:, j])
    return np.array([[sums[i, j] for j in variables] for i in variables]).T.copy()
