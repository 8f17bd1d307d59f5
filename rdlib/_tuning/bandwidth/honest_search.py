"""The bandwidth that minimises an honest criterion, from running sums of powers of the score."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import special

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.fit import Fit, Specification, fit
from rdlib._core.intervals import half_length
from rdlib._core.kernels import KERNELS
from rdlib._data.columns import Floats, Integers
from rdlib._tuning.bandwidth.ik import pilot_fit

CRITERIA = ("mse", "length", "one-sided")
_EXCESS_LENGTH_QUANTILE = 0.8
_KINKS = 64
_BLOCK = 1 << 14

Objective: TypeAlias = Callable[[Floats], Floats]


def _running(terms: Floats) -> Floats:
    """Cumulative sums along the last axis, starting from zero."""
    sums = np.zeros((*terms.shape[:-1], terms.shape[-1] + 1))
    np.cumsum(terms, axis=-1, out=sums[..., 1:])
    return sums


class _OneSide:
    """The local linear intercept on one side, for many bandwidths at once.

    The kernel is a polynomial in distance / bandwidth, so each moment that the intercept needs
    is a combination of running sums. Powers are of the distance beyond the nearest score, which
    keeps them accurate when a gap or a donut lies between the cutoff and the data.
    """

    def __init__(self, cells: Cells, side: Side, kernel: str, unit: float) -> None:
        self.own = partial(cells.outwards, side=side)
        self.distance = np.abs(self.own(cells.x)) / unit
        self.nearest = self.distance[0]
        self.kernel = np.array(KERNELS[kernel], dtype=np.float64)
        degree, self.mass = len(self.kernel) - 1, self.own(cells.mass)
        self.sums = self.squared_sums = self._power_sums(self.mass, max(4 + degree, 3 + 2 * degree))
        if cells.weight is not None:
            self.squared_sums = self._power_sums(self.mass**2, len(self.sums))
        if cells.fuzzy:
            values = (self.own(cells.mean) - cells.mean[cells.split]).T * self.mass
            self.value_sums = np.array([self._power_sums(each, degree + 2) for each in values])

    def _power_sums(self, values: Floats, count: int) -> Floats:
        sums, term, beyond = (
            np.zeros((count, len(values) + 1)),
            values.copy(),
            self.distance - self.nearest,
        )
        for row in sums:
            np.cumsum(term, out=row[1:])
            term *= beyond
        return sums

    def limits(self, weight: Floats, inside: Integers) -> Floats:
        """The intercepts of outcome and treatment, up to a constant that both sides share."""
        return (weight * self.value_sums[:, :, inside]).sum(axis=1)

    def at(self, bandwidth: Floats, inside: Integers) -> tuple[Floats, Floats, Floats]:
        """A row's weight as a polynomial (powers by bandwidths), and the sums of the rows'
        squared weights and of their weights times squared distance."""
        edge, scale = self.nearest / bandwidth, 1 / bandwidth
        kernel = [
            scale**j
            * sum(
                math.comb(i, j) * k * edge ** (i - j) for i, k in enumerate(self.kernel) if i >= j
            )
            for j in range(len(self.kernel))
        ]
        sums, squared_sums = self.sums[:, inside], self.squared_sums[:, inside]
        m0, m1, m2, m3 = (sum(k * sums[p + j] for j, k in enumerate(kernel)) for p in range(4))
        determinant = m0 * m2 - m1**2
        level = (m2 + self.nearest * m1) / determinant
        slope = -(m1 + self.nearest * m0) / determinant
        weight = np.zeros((len(kernel) + 1, len(bandwidth)))
        weight[:-1] += level * np.array(kernel)
        weight[1:] += slope * np.array(kernel)
        terms = range(len(weight))
        squares = sum(weight[i] * weight[j] * squared_sums[i + j] for i in terms for j in terms)
        # The weights reproduce any line, which leaves this much of the squared distance.
        return weight, np.asarray(squares), level * m2 + slope * m3 - self.nearest**2


class _Risk:
    """Standard deviation and worst-case bias (per unit of the bound) against the bandwidth.

    The variance is taken as constant on each side, with one covariance for any two rows of a
    cluster (Moulton 1990). Both come from a pilot fit. In a fuzzy design they are those of
    outcome - effect * treatment, with the effect as estimated at each bandwidth.
    """

    def __init__(self, cells: Cells, kernel: str) -> None:
        self.cells, self.unit = cells, float(np.abs(cells.x[[0, -1]]).max())
        self.moments = _pilot_moments(pilot_fit(cells))
        self.sides = [_OneSide(cells, side, kernel, self.unit) for side in SIDES]
        self.largest_cluster = 1 if cells.cluster is None else np.bincount(cells.cluster).max()
        if cells.cluster is not None and self.largest_cluster > 1:
            self._prepare_pairs(cells.cluster, len(KERNELS[kernel]) + 1)

    def _prepare_pairs(self, cluster: Integers, terms: int) -> None:
        """Each row's terms, and their sums over the rows of its cluster nearer the cutoff."""
        own = np.zeros((2 * terms, len(cluster)))
        for index, side in enumerate(self.sides):
            powers = np.vander(side.distance - side.nearest, terms, increasing=True).T
            lines = side.own(np.arange(len(cluster)))
            own[index * terms : (index + 1) * terms, lines] = powers * side.mass * (2 * index - 1)
        outwards = np.argsort(np.abs(self.cells.x), kind="stable")
        self.own, cluster = own[:, outwards], cluster[outwards]
        grouped = np.argsort(cluster, kind="stable")
        sums = _running(self.own[:, grouped])
        first = np.searchsorted(cluster[grouped], cluster[grouped])
        self.earlier = np.empty_like(own)
        self.earlier[:, grouped] = sums[:, :-1] - sums[:, first]

    def at(self, bandwidth: Floats) -> tuple[Floats, Floats]:
        scaled = bandwidth / self.unit
        inside = [np.searchsorted(side.distance, scaled, side="right") for side in self.sides]
        parts = [side.at(scaled, n) for side, n in zip(self.sides, inside, strict=True)]
        (left, left_squares, left_bias), (right, right_squares, right_bias) = parts
        combination = np.ones((len(self.moments[0]), len(bandwidth)))
        if self.cells.fuzzy:
            jump = self.sides[1].limits(right, inside[1]) - self.sides[0].limits(left, inside[0])
            combination[1] = -jump[0] / np.where(jump[1] == 0, 1e-30, jump[1])
        on_left, on_right, covariance = (combination * (self.moments @ combination)).sum(axis=1)
        variance = on_left * left_squares + on_right * right_squares
        if self.largest_cluster > 1:
            # A covariance below this is impossible for the largest cluster.
            lowest = -np.minimum(on_left, on_right) / (self.largest_cluster - 1)
            covariance = np.maximum(covariance, lowest)
            weight, rows = np.vstack([left, right]), inside[0] + inside[1]
            for terms, coefficient in zip(self.own, weight, strict=True):
                pairs = _running(self.earlier * terms)[:, rows]
                variance += 2 * covariance * coefficient * (pairs * weight).sum(axis=0)
        return np.sqrt(np.maximum(variance, 0)), np.abs(left_bias + right_bias) * self.unit**2 / 2


def _pilot_moments(pilot: Fit) -> Floats:
    """Mean products of residuals: on the left, on the right, and between rows of a cluster."""
    cells, residuals = pilot.cells, pilot.residuals
    weighted = residuals * cells.mass[:, None]
    moments = np.zeros((3, *[residuals.shape[1]] * 2))
    for index, lines in enumerate(map(cells.side, SIDES)):
        within = 0 if cells.scatter is None else cells.scatter[lines].sum(axis=0)
        moments[index] = (weighted[lines].T @ residuals[lines] + within) / cells.mass[lines].sum()
    if cells.cluster is not None and np.bincount(cells.cluster).max() > 1:
        columns = np.column_stack([cells.mass, weighted])
        totals = np.column_stack([np.bincount(cells.cluster, column) for column in columns.T])
        pairs = totals.T @ totals - columns.T @ columns
        moments[2] = pairs[1:, 1:] / pairs[0, 0]
    return moments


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
    nearest = [cells.distances(side, 3).tolist() for side in SIDES]
    if min(map(len, nearest)) < 2:
        fit(cells, Specification(kernel=kernel))  # raises, naming the side
    risk = _Risk(cells, kernel)

    def objective(bandwidth: Floats) -> Floats:
        deviation, bias = risk.at(bandwidth)
        return criterion_value(criterion, deviation, bound * bias, level)

    # A smooth kernel's search needs only the nearest kinks, and the last.
    count = None if kernel == "uniform" else 2 * _KINKS
    steps = np.union1d(*(cells.distances(side, count) for side in SIDES))
    steps = np.union1d(steps, np.abs(cells.x[[0, -1]])) if count else steps
    # A score and its mirror image may differ by rounding error, but they enter together.
    steps = steps[np.diff(steps, append=np.inf) > cells.slack(steps)]
    least = max(side[1] for side in nearest)
    if kernel == "uniform":
        steps = steps[steps >= least]
        # Blocks keep the temporaries small; with clusters each call costs a pass over the rows.
        blocks = np.array_split(
            steps, 1 + len(steps) // (_BLOCK if cells.cluster is None else 20 * _BLOCK)
        )
        return float(steps[_last_minimum(np.concatenate(list(map(objective, blocks))))])
    # Until a third score enters, each line passes through two means whatever the bandwidth.
    third = min((side[2] for side in nearest if len(side) > 2), default=math.inf)
    if math.isinf(third):
        return math.inf
    lowest = max(least + 1e-3 * (least - cells.donut) + 4 * cells.slack(least), third)
    return _minimise(objective, lowest, steps[steps > lowest])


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
