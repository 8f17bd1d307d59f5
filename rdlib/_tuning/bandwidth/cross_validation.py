"""One-sided cross-validation (Ludwig and Miller 2007; Imbens and Lemieux 2008)."""

import math

import numpy as np

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.kernels import KERNELS
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

_GRID = 60


class _OneSide:
    """Predictions for the half of a side nearest the cutoff, each from scores further out.

    That mimics estimation at the cutoff. With a donut, the same gap is left before each target.
    """

    def __init__(self, cells: Cells, side: Side) -> None:
        lines = cells.take(cells.side(side))
        step = -1 if side == "left" else 1
        y = lines.mean[:, 0] - lines.mean[0, 0]
        self.cells, self.distance = cells, cells.distances(side)
        self.mass, self.total = (
            np.bincount(lines.score_codes, values)[::step]
            for values in (lines.mass, lines.mass * y)
        )
        # Each target's nearest usable score.
        gap = max(cells.donut * (1 - 1e-9), 0)
        first = np.searchsorted(self.distance, self.distance + gap, side="right")
        half = np.searchsorted(np.cumsum(self.mass), self.mass.sum() / 2 * (1 - 1e-12)) + 1
        self.first = first[:half][first[:half] < len(self.distance) - 1]
        self.targets = self.distance[: len(self.first)]
        if not len(self.targets):
            raise RDError(
                f"Cross-validation needs 3 distinct values on the {side} side, far enough apart "
                "for any donut. Give a bandwidth yourself."
            )
        self.least = float(
            max((self.distance[self.first + 1] - self.targets).max(), self.distance[1])
        )

    def squared_error(self, bandwidth: float, kernel: tuple[float, ...]) -> float:
        """The weighted sum of squared errors, less the within-cell part that no bandwidth moves."""
        limit = self.targets + bandwidth
        stop = np.searchsorted(self.distance, limit + self.cells.slack(limit), side="right")
        used = slice(0, stop[-1])
        # Sums of raw powers would cancel badly far from the cutoff. So the side is cut into
        # blocks one bandwidth long, with powers measured from the start of their own block.
        position = self.distance[used] / (bandwidth * (1 + 1e-6))
        block = np.floor(position)
        n = len(self.targets)
        middle = np.clip(np.searchsorted(block, block[:n], side="right"), self.first, stop)
        powers = np.vander((position - block) * (1 + 1e-6), len(kernel) + 2, increasing=True).T
        moments = []
        for weight, orders in ((self.mass, 3), (self.total, 2)):
            size = len(kernel) + orders - 1
            sums = np.pad(np.cumsum(powers[:size] * weight[used], axis=1), ((0, 0), (1, 0)))
            about_target = _recentre(sums[:, middle] - sums[:, self.first], -powers[1, :n])
            about_target += _recentre(sums[:, stop] - sums[:, middle], 1 + 1e-6 - powers[1, :n])
            moments += [kernel @ about_target[p : p + len(kernel)] for p in range(orders)]
        m0, m1, m2, t0, t1 = moments
        determinant = m0 * m2 - m1**2
        if (determinant <= 1e-9 * m0 * m2).any():
            return math.inf
        errors = self.total[:n] / self.mass[:n] - (m2 * t0 - m1 * t1) / determinant
        return float(self.mass[:n] @ errors**2)


def _recentre(sums: Floats, shift: Floats) -> Floats:
    """Sums of powers of u + shift, in place, from those of u: Pascal's triangle."""
    for start in range(1, len(sums)):
        for power in range(len(sums) - 1, start - 1, -1):
            sums[power] += shift * sums[power - 1]
    return sums


def cross_validation_curve(cells: Cells, kernel: str) -> tuple[Floats, Floats]:
    """Candidate bandwidths and the criterion at each, for a sharp design without covariates."""
    sides = [_OneSide(cells, side) for side in SIDES]
    least = max(side.least for side in sides)
    widest = max(side.distance[-1] for side in sides)
    lowest = least if kernel == "uniform" else 1.01 * least
    grid = np.geomspace(lowest, max(widest, lowest), _GRID)
    steps = np.union1d(*(side.distance for side in sides))
    if kernel == "uniform" and len(steps) <= 2 * _GRID:  # only whole scores can enter a window
        grid = steps[steps >= least - cells.slack(least)] if widest > least else grid[:1]
    shape = KERNELS[kernel]
    return grid, np.array([sum(side.squared_error(h, shape) for side in sides) for h in grid])


def cross_validated_bandwidth(cells: Cells, kernel: str) -> float:
    grid, criterion = cross_validation_curve(cells, kernel)
    if np.isinf(criterion).all():
        raise RDError("The scores are too bunched for cross-validation. Use method='ik'.")
    # Of bandwidths that tie, the widest.
    return float(grid[np.flatnonzero(criterion <= criterion.min() * (1 + 1e-9))[-1]])
