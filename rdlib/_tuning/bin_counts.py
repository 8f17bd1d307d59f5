"""How many bins a plot should have (Calonico, Cattaneo and Titiunik 2015).

For a side with bias term B and variance term V, the count that minimises the integrated squared
error is (2 B n / V)^(1/3), and the one that mimics the data's variance is (var y / V) n / log² n.
"""

import math
from dataclasses import replace

import numpy as np

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.fit import Fit
from rdlib._data.columns import Floats

# Even or quantile spacing; "mv" to mimic the variance; "pr" to estimate it by regression.
METHODS = tuple(s + aim + by for s in ("es", "qs") for aim in ("", "mv") for by in ("", "pr"))
_TIED_SHARE = 0.2  # of a side's rows; from here on, gaps between neighbours say too little


def bin_counts(cells: Cells, method: str) -> tuple[int, int]:
    """For one variable without covariates. The rule counts rows, and ignores their weights."""
    ties = max(1 - _n_scores(cells.x[cells.side(side)]) / cells.n_rows(side) for side in SIDES)
    by_regression = method.endswith("pr") or ties >= _TIED_SHARE
    left, right = (_count(cells, side, method, by_regression) for side in SIDES)
    return left, right


def _n_scores(x: Floats) -> int:
    return 1 + int(np.count_nonzero(x[1:] > x[:-1]))


def _count(cells: Cells, side: Side, method: str, by_regression: bool) -> int:
    own, n, scores = (
        cells.take(cells.side(side)),
        cells.total_rows,
        _n_scores(cells.x[cells.side(side)]),
    )
    x, count, rows = own.x, own.count, own.total_rows
    y = own.mean[:, 0]
    within = own.within_squares(np.ones(1)) / own.mass
    spread = count @ (within + (y - count @ y / rows) ** 2) / max(rows - 1, 1)
    if scores < 3 or spread == 0:
        return scores if scores < 3 else 1
    gaps, reach, is_even = np.diff(x), max(-x[0], x[-1]), method.startswith("es")
    if by_regression or "mv" not in method:
        moments = replace(own, mean=np.column_stack([y, y**2 + within]), scatter=None, sums=None)
        quartic, middles = Fit(moments, count, min(4, scores - 1)), x[:-1] + gaps / 2
        mean, square = quartic.polynomial(side, 0), quartic.polynomial(side, 1)
    if by_regression:
        at = middles if is_even else x
        noise = square(at) - mean(at) ** 2
        noise[noise < 0] = spread
        variance = gaps @ noise / reach if is_even else count @ noise / rows
    else:
        # The rows within a line have no order, so this is the mean of Δy² over all orders.
        steps = np.diff(y) ** 2 + within[1:] + within[:-1]
        variance = gaps @ steps / reach if is_even else (steps.sum() + 2 * count @ within) / rows
        variance /= 2
    if variance <= 0:
        return scores
    if "mv" in method:
        return min(math.ceil(spread / variance * n / math.log(n) ** 2), max(rows, 1000))
    if is_even:
        bias = reach**2 * (count @ mean.deriv()(x) ** 2) / (12 * n)
    else:
        bias = rows**2 * (gaps**2 @ mean.deriv()(middles) ** 2) / (24 * n)
    return min(max(math.ceil((2 * bias * n / variance) ** (1 / 3)), 1), max(rows, 1000))
