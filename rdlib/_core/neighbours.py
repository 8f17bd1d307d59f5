"""Nearest-neighbour estimates of the conditional variance (Abadie and Imbens 2006)."""

from weakref import WeakKeyDictionary

import numpy as np

from rdlib._core.cells import Cells
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

NEIGHBOURS = 3
_BLOCK = 1 << 14  # scores that fit the processor's cache

# One window serves several variances, so its neighbourhoods are kept for as long as it lives.
_FOUND: WeakKeyDictionary[Cells, dict[tuple[bool, int], tuple[Floats, Floats]]] = (
    WeakKeyDictionary()
)


def neighbour_squares(
    cells: Cells, combination: Floats, *, weighted: bool, reach: int = NEIGHBOURS
) -> Floats:
    """Σ w² σ² over each line's rows, with σ² estimated from each row's nearest neighbours.

    A row's neighbourhood is itself, its `reach` nearest rows on its side, and every row tied with
    the last. With J rows in all, σ² = (y - their mean)² J / (J - 1). If `weighted`, the mean is
    weighted, and J / (J - 1) becomes their total weight over that of the other rows.
    """
    weighted = weighted and cells.weight is not None
    found = _FOUND.setdefault(cells, {})
    if (weighted, reach) not in found:
        sides = [_neighbourhoods(cells, cells.side(side), weighted, reach) for side in cells.sides]
        gaps, totals = zip(*sides, strict=True)
        found[weighted, reach] = (
            sides[0] if len(sides) == 1 else (np.hstack(gaps), np.hstack(totals))
        )
    gap, total = found[weighted, reach]
    if weighted:
        return cells.inflated_errors(combination.dot(gap), combination, 1 / total, power=1)
    return cells.squared_errors(combination.dot(gap), combination) * (total / (total - 1))


def _neighbourhoods(cells: Cells, side: slice, weighted: bool, reach: int) -> tuple[Floats, Floats]:
    """Each line's gap from its neighbourhood's mean (variables by lines), and that neighbourhood's
    total weight, or rows."""
    x, count = cells.x[side], cells.count[side]
    if len(x) == 1 and count[0] < 2:
        raise RDError(
            "The nearest-neighbour variance needs two rows with weight on each side. "
            "Widen the bandwidth."
        )
    mean = cells.mean[side]
    values = (mean - mean[len(x) // 2]).T
    totals = np.empty((1 + len(values), len(x)))
    totals[0] = cells.mass[side] if weighted else count
    np.multiply(values, totals[0], out=totals[1:])
    if cells.sums is not None and not weighted:
        totals[1:] += cells.sums.plain_total[side].T
    rises = x[1:] > x[:-1]
    if rises.all():
        totals = _over_neighbourhoods(cells, x, count, totals, reach)
    else:
        fresh = np.append(True, rises)
        starts = np.flatnonzero(fresh)
        rows, by_score = (np.add.reduceat(each, starts, axis=-1) for each in (count, totals))
        totals = _over_neighbourhoods(cells, x[starts], rows, by_score, reach)[
            :, np.cumsum(fresh) - 1
        ]
    return values - totals[1:] / totals[0], totals[0]


def _over_neighbourhoods(
    cells: Cells, x: Floats, count: Floats, totals: Floats, reach: int
) -> Floats:
    """Each distinct score's totals over its neighbourhood."""
    if count.min() > reach:
        return totals
    blocks = []
    for start in range(0, len(x), _BLOCK):
        margin = min(start, reach)
        wide = slice(start - margin, start + _BLOCK + reach)
        slack = cells.slack(np.abs(x[wide]))
        block = _add_neighbours(x[wide], count[wide], totals[:, wide], slack, reach)
        blocks.append(block[:, margin : margin + _BLOCK])
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def _add_neighbours(x: Floats, count: Floats, totals: Floats, slack: Floats, reach: int) -> Floats:
    """A score is in another's neighbourhood if fewer than three other rows are strictly nearer.

    Three is the usual `reach`. Only the three scores on either hand can qualify. So the radius of
    a neighbourhood is the distance of the third nearest row among those, and no search is needed.
    """
    size = len(x)
    # The scores of all rows in order, but at most four rows of each score.
    kept = np.minimum(count, reach + 1).astype(np.intp)
    rows = np.concatenate([[-np.inf] * reach, x.repeat(kept), [np.inf] * reach])
    # A row and its three nearest are four in a run. Take the run that reaches least far.
    own = rows[reach:-reach]
    radius = own - rows[: len(own)]
    for below in range(reach):
        low, high = rows[reach - below :][: len(own)], rows[2 * reach - below :][: len(own)]
        np.minimum(radius, np.maximum(own - low, high - own), out=radius)
    if len(own) > size:
        radius = radius[kept.cumsum() - 1]
    # Distances that differ only by rounding error are tied.
    steps = np.concatenate([[np.inf], x[1:] - x[:-1], [np.inf]])
    radius += np.minimum(4 * slack, 0.25 * np.minimum(steps[1:], steps[:-1]))
    result = totals.copy()
    for step in range(1, min(reach, size - 1) + 1):
        gap = x[step:] - x[:-step]
        result[:, :-step] += totals[:, step:] * (gap <= radius[:-step])
        result[:, step:] += totals[:, :-step] * (gap <= radius[step:])
    return result
