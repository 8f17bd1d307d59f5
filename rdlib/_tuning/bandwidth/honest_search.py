"""The bandwidth that minimises an honest criterion."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from rdlib._core.cells import SIDES, Cells
from rdlib._core.fit import fit
from rdlib._core.intervals import half_length
from rdlib._core.window import Specification
from rdlib._data.columns import Floats
from rdlib._tuning.bandwidth.ik import reach
from rdlib._tuning.bandwidth.risk import Risk

CRITERIA = ("mse", "length", "one-sided")
_EXCESS_LENGTH_QUANTILE = 0.8
_KINKS = 64
_BLOCK = 1 << 14

Objective: TypeAlias = Callable[[Floats], Floats]


def criterion_value(criterion: str, deviation: Floats, bias: Floats, level: float) -> Floats:
    if criterion == "mse":
        return bias**2 + deviation**2
    if criterion == "length":
        return half_length(deviation, bias, level)
    return 2 * bias + deviation * (special.ndtri(level) + special.ndtri(_EXCESS_LENGTH_QUANTILE))


def search_bandwidth(
    cells: Cells, bound: float, kernel: str, criterion: str, level: float
) -> float:
    """The global minimiser of the criterion, without covariates; `bound` is the outcome's."""
    steps = window_steps(cells, kernel)
    risk = Risk(cells, kernel)

    def objective(bandwidth: Floats) -> Floats:
        deviation, bias = risk.at(bandwidth)
        return criterion_value(criterion, deviation, bound * bias, level)

    return _best(objective, cells, steps, kernel)


def search_each_side(
    cells: Cells, bound: float, kernel: str, criterion: str, level: float
) -> tuple[float, float]:
    """The best pair. Bias and variance add over the sides, so a coarse grid of pairs is cheap, and
    from its best each side in turn is searched whole."""
    common, risk = search_bandwidth(cells, bound, kernel, criterion, level), Risk(cells, kernel)
    sides, combination = [cells.take(cells.side(s)) for s in SIDES], risk.combination_at(common)
    steps = [window_steps(side, kernel) for side in sides]

    def value(left: Floats, right: Floats) -> Floats:
        """For every pair of these."""
        (v, b), (w, c) = (risk.of_side(i, h, combination) for i, h in enumerate((left, right)))
        deviation, bias = np.sqrt(np.add.outer(v, w)), bound * np.add.outer(b, c)
        return criterion_value(criterion, deviation, bias, level)

    left, right = (
        np.append(np.geomspace(each[0], each[-1], 48) if each[0] < math.inf else [], common)
        for each in steps
    )
    pair = [common, float(right[value(left, right).min(axis=0).argmin()])]
    for _ in range(4):
        pair[0] = _best(lambda h: value(h, np.array(pair[1:]))[:, 0], sides[0], steps[0], kernel)
        pair[1] = _best(lambda h: value(np.array(pair[:1]), h)[0], sides[1], steps[1], kernel)
    return pair[0], pair[1]


def _best(objective: Objective, cells: Cells, steps: Floats, kernel: str) -> float:
    if kernel == "uniform":
        blocks = np.array_split(steps, 1 + len(steps) // _BLOCK)  # keeps the temporaries small
        return float(steps[_last_minimum(np.concatenate(list(map(objective, blocks))))])
    if math.isinf(steps[0]):
        return math.inf
    best, least = _minimise(objective, steps[0], steps[1:]), _three_rows(cells)
    return best if cells.edge(best, closed=False) >= least else 1.01 * least


def _three_rows(cells: Cells) -> float:
    """A line needs two scores, and a third row if it is to leave a residual."""
    return max(reach(cells, side, scores=2, rows=3) for side in cells.sides)


def window_steps(cells: Cells, kernel: str) -> Floats:
    """The narrowest bandwidth worth trying, and then those at which another score enters.

    For a smooth kernel these are kinks in the criterion, and only the nearest and last are given.
    """
    nearest = [cells.distances(side, 3).tolist() for side in cells.sides]
    if min(map(len, nearest)) < 2:
        fit(cells, Specification(kernel=kernel))  # raises, naming the side
    count = None if kernel == "uniform" else 2 * _KINKS
    steps = np.unique(np.concatenate([cells.distances(side, count) for side in cells.sides]))
    steps = np.union1d(steps, np.abs(cells.x[[0, -1]])) if count else steps
    # A score and its mirror image may differ by rounding error, but they enter together.
    steps = steps[np.diff(steps, append=np.inf) > cells.slack(steps)]
    if kernel == "uniform":
        return steps[steps >= _three_rows(cells)]
    least = max(side[1] for side in nearest)
    # Until a third score enters, each line passes through two means whatever the bandwidth.
    third = min((side[2] for side in nearest if len(side) > 2), default=math.inf)
    lowest = max(least + 1e-3 * (least - cells.donut) + 4 * cells.slack(least), third)
    return np.append(lowest, steps[steps > lowest])


def _last_minimum(values: Floats) -> int:
    """Of bandwidths that tie, the widest."""
    return len(values) - 1 - int(np.argmin(values[::-1]))


def _minimise(objective: Objective, lowest: float, kinks: Floats) -> float:
    """Scan a grid that holds the nearest kinks, then close in on its five best local minima."""
    highest = kinks[-1] if len(kinks) else lowest
    nearest = np.concatenate([[lowest], kinks[:_KINKS]])
    between = np.interp(np.arange(0, len(nearest) - 1, 1 / 8), np.arange(len(nearest)), nearest)
    wide = np.geomspace(lowest, highest, 256), np.geomspace(highest, 1e3 * highest, 32)
    grid = np.unique(np.concatenate([between, *wide, [np.inf]]))
    grid = grid[np.diff(np.log(grid), prepend=-np.inf) > 1e-9]
    values = objective(grid)
    if values[-1] <= values.min() * (1 + 1e-9):
        return math.inf
    grid, values = grid[:-1], values[:-1]
    padded = np.pad(values, 1, constant_values=np.inf)
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    dips = dips[np.argsort(values[dips])[:5]]
    low, high = grid[np.maximum(dips - 1, 0)], grid[np.minimum(dips + 1, len(grid) - 1)]
    each = np.arange(len(dips))
    for _ in range(3):
        trial = np.linspace(low, high, 65, axis=1)
        values = objective(trial.ravel()).reshape(trial.shape)
        best = values.argmin(axis=1)
        low, high = trial[each, np.maximum(best - 1, 0)], trial[each, np.minimum(best + 1, 64)]
    return float(trial.ravel()[values.argmin()])
