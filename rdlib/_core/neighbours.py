"""Nearest-neighbour estimates of the conditional variance (Abadie and Imbens 2006)."""

import numpy as np

from rdlib._core.cells import SIDES, Cells
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

NEIGHBOURS = 3
_BLOCK = 1 << 14


def neighbour_variances(cells: Cells, combination: Floats) -> Floats:
    """For each line, the sum over its rows of the estimated variance of a row.

    A row is compared with the mean of its three nearest rows on its side, and of every row tied
    with the third. In a cell of four rows or more, that gives the cell's sample variance.
    """
    parts = []
    for side in SIDES:
        lines = cells.take(cells.side(side))
        values = (lines.mean @ combination)[None]
        gaps, factor = neighbour_gaps(
            lines.x, lines.count, lines.mass, values, cells.slack(np.abs(lines.x))
        )
        parts.append(factor * (lines.within_squares(combination) + lines.count * gaps[0] ** 2))
    return np.concatenate(parts)


def neighbour_gaps(
    x: Floats, count: Floats, mass: Floats, values: Floats, slack: Floats
) -> tuple[Floats, Floats]:
    """For one side's lines in ascending order: each variable's gap from its neighbourhood's mean
    (variables by lines), and the factor that turns a squared gap into a variance.

    The neighbourhood includes the row itself. Taking it out, and correcting for the noise in the
    neighbours' mean, together give the factor total / (total - own weight).
    """
    if count.sum() < 2:
        raise RDError(
            "The nearest-neighbour variance needs two rows with weight on each side. "
            "Widen the bandwidth."
        )
    values = values - values[:, len(x) // 2, None]
    totals = np.vstack([mass, mass * values])
    fresh = np.diff(x, prepend=-np.inf) > 0
    if fresh.all():
        totals = _with_neighbours(x, count, totals, slack)
    else:
        starts = np.flatnonzero(fresh)
        rows, pooled = (np.add.reduceat(each, starts, axis=-1) for each in (count, totals))
        totals = _with_neighbours(x[starts], rows, pooled, slack[starts])[:, np.cumsum(fresh) - 1]
    return values - totals[1:] / totals[0], totals[0] / (totals[0] - mass / count)


def _with_neighbours(x: Floats, count: Floats, totals: Floats, slack: Floats) -> Floats:
    """Each distinct score's totals over its neighbourhood, in blocks that fit the cache."""
    if count.min() > NEIGHBOURS:
        return totals
    result = np.empty_like(totals)
    for start in range(0, len(x), _BLOCK):
        margin = min(start, NEIGHBOURS)
        wide = slice(start - margin, start + _BLOCK + NEIGHBOURS)
        block = _add_neighbours(x[wide], count[wide], totals[:, wide].copy(), slack[wide])
        result[:, start : start + _BLOCK] = block[:, margin : margin + _BLOCK]
    return result


def _add_neighbours(x: Floats, count: Floats, totals: Floats, slack: Floats) -> Floats:
    """Add to each distinct score's totals, in place, those of the scores in its neighbourhood.

    A score belongs to it if fewer than three other rows are strictly nearer. Only the three
    scores on either hand can qualify, so shifted views do the work without any search.
    """
    reach, size = NEIGHBOURS, len(x)
    padded_x = np.concatenate([[-np.inf] * reach, x, [np.inf] * reach])
    rows = np.zeros(size + 2 * reach, dtype=np.int8)
    rows[reach:-reach] = np.minimum(count, reach + 1)
    padded = np.zeros((len(totals), size + 2 * reach))
    padded[:, reach:-reach] = totals
    views = {k: slice(reach + k, reach + k + size) for k in range(-reach, reach + 1)}
    gaps = {k: np.abs(padded_x[view] - x) for k, view in views.items() if k}
    slack = np.minimum(4 * slack, 0.25 * np.minimum(gaps[-1], gaps[1]))
    for hand in (-1, 1):
        nearer = rows[views[0]] - 1
        for step in range(1, reach + 1):
            limit = gaps[hand * step] - slack
            others = range(-hand, -hand * (reach + 2 - step), -hand)
            across = sum(rows[views[k]] * (gaps[k] < limit) for k in others)
            totals += padded[:, views[hand * step]] * (nearer + across < reach)
            nearer = nearer + rows[views[hand * step]]
    return totals
