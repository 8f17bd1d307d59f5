"""Nearest-neighbour estimates of the conditional variance (Abadie and Imbens 2006)."""

import numpy as np

from rdlib._cells import SIDES, Cells
from rdlib._columns import Floats, Integers
from rdlib._errors import RDError

NEIGHBOURS = 3


def neighbour_variances(cells: Cells, combination: Floats) -> Floats:
    """For each line, the sum over its rows of the estimated variance of a row.

    A row is compared with the mean of its three nearest rows on its side, and of every row tied
    with the third. In a cell of four rows or more, that gives the cell's sample variance.
    """
    parts = []
    for side in SIDES:
        if cells.n_rows(side) < 2:
            raise RDError(
                f"The nearest-neighbour variance needs two rows with weight on the {side} side. "
                "Widen the bandwidth."
            )
        parts.append(_one_side(cells.take(cells.side(side)), combination))
    return np.concatenate(parts)


def _one_side(cells: Cells, combination: Floats) -> Floats:
    y = cells.mean @ combination
    y = y - y[len(y) // 2]
    codes = cells.score_codes
    x = cells.x[np.diff(codes, prepend=-1) > 0]
    totals = np.stack([np.bincount(codes, v) for v in (cells.count, cells.mass, cells.mass * y)])
    _, mass, moment = _neighbourhood_totals(x, totals, 4 * cells.slack(np.abs(x)))[:, codes]
    # The neighbourhood includes the row itself. Taking it out and correcting for the noise in
    # the neighbours' mean together scale the squared gap by mass / (mass - own weight).
    squares = cells.within_squares(combination) + cells.count * (y - moment / mass) ** 2
    return squares * mass / (mass - cells.mass / cells.count)


def _neighbourhood_totals(x: Floats, totals: Floats, slack: Floats) -> Floats:
    """Add to each score's totals (rows first) those of the nearest scores, until it has enough."""
    padded_x = np.concatenate([[-np.inf], x, [np.inf]])
    padded = np.pad(totals, ((0, 0), (1, 1)))
    totals = totals.astype(np.float64)
    below: Integers = np.arange(len(x))
    above = below + 2
    slack = np.minimum(slack, 0.25 * np.minimum(x - padded_x[below], padded_x[above] - x))
    for _ in range(NEIGHBOURS):
        short = totals[0] <= NEIGHBOURS
        if not short.any():
            break
        gap_below, gap_above = x - padded_x[below], padded_x[above] - x
        reach = np.minimum(gap_below, gap_above) + slack
        take_below = short & (gap_below <= reach) & (below > 0)
        take_above = short & (gap_above <= reach) & (above <= len(x))
        totals += padded[:, below] * take_below + padded[:, above] * take_above
        below, above = below - take_below, above + take_above
    return totals
