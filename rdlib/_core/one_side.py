"""Polynomial fits to one side of the cutoff, in windows of several widths."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rdlib._core.cells import Cells, Side, quadratic_form
from rdlib._core.fit import solver
from rdlib._core.kernels import kernel_weights
from rdlib._core.neighbours import neighbour_gaps
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, plural


class OneSide:
    """A side's lines from the cutoff outwards, so that every window is a leading slice.

    The variables are the outcome, the treatment if any, and then the covariates.
    """

    def __init__(self, cells: Cells, side: Side, kernel: str, se: str = "hc0") -> None:
        self.cells, self.name, self.kernel, self.se = cells, side, kernel, se
        self.direction = -1 if side == "left" else 1
        outwards = partial(cells.outwards, side=side)
        self.distinct = cells.distances(side)
        tied = len(self.distinct) < len(outwards(cells.x))
        self.distance = np.abs(outwards(cells.x)) if tied else self.distinct
        self.count, self.mass = outwards(cells.count), outwards(cells.mass)
        blocks = [
            outwards(block).T for block in (cells.mean, cells.covariates) if block is not None
        ]
        self.values = np.vstack(blocks)
        self.origin = self.values[:, 0].copy()
        self.values -= self.origin[:, None]  # keeps a large level out of the rounding error
        self.scatter = None if cells.scatter is None else outwards(cells.scatter)
        self.cluster = None if cells.cluster is None else outwards(cells.cluster)
        self._gaps: dict[int, tuple[Floats, Floats]] = {}

    def past(self, distance: float) -> float:
        """A bandwidth that just gives weight to the score at this distance."""
        return float(
            distance * (1 + 2**-26)
            + 2 * self.cells.slack(distance) * self.cells.single_precision
            + 4e-14 * abs(self.cells.cutoff)
        )

    def edge(self, bandwidth: float) -> float:
        """The furthest distance that has weight."""
        if math.isinf(bandwidth):
            return bandwidth
        return bandwidth + self.cells.slack(bandwidth) * (1 if self.kernel == "uniform" else -1)

    def fit(self, bandwidth: float, order: int, *, remedy: str = "") -> "SideFit":
        remedy = remedy or "Widen the bandwidth or lower the order."
        edge = self.edge(bandwidth)
        if (found := int(np.searchsorted(self.distinct, edge, side="right"))) <= order:
            raise RDError(
                f"The {self.name} side of the cutoff has {plural(found, 'distinct value')} with "
                f"positive weight within bandwidth {bandwidth:g}, and a fit of order {order} "
                f"needs {order + 1}. {remedy}"
            )
        stop = int(np.searchsorted(self.distance, edge, side="right"))
        distance = self.distance[:stop]
        middle, half = (distance[-1] + distance[0]) / 2, (distance[-1] - distance[0]) / 2 or 1.0
        weight = self.mass[:stop] * kernel_weights(distance, bandwidth, self.kernel)
        powers = _powers((distance - middle) / half, order)
        matrix = solver(powers.T, weight, f"A polynomial of order {order}", remedy)
        return SideFit(self, stop, order, middle, half, weight, matrix)

    def variance(self, loadings: Floats, combination: Floats, fit: "SideFit") -> float:
        """The variance of a weighted sum of the leading lines' means, with residuals from `fit`."""
        stop = len(loadings)
        count = self.count[:stop]
        within = 0 if self.scatter is None else quadratic_form(self.scatter[:stop], combination)
        if self.se == "nn":
            if stop not in self._gaps:
                distance = self.distance[:stop]
                slack = self.cells.slack(distance)
                self._gaps[stop] = neighbour_gaps(
                    distance, count, count, self.values[:, :stop], slack
                )
            gaps, factor = self._gaps[stop]
            return float(
                (loadings / count) ** 2 @ (factor * (within + count * (combination @ gaps) ** 2))
            )
        n, k = count.sum(), fit.order + 1
        if n <= k:
            raise RDError(
                f"The rows on the {self.name} side are fitted exactly. Widen the bandwidth."
            )
        residuals = fit.residuals(combination, stop)
        if self.cluster is None:
            total = (loadings / count) ** 2 @ (within + count * residuals**2)
            return float(total * (n / (n - k) if self.se == "hc1" else 1))
        groups = int(np.count_nonzero(np.bincount(self.cluster[:stop])))
        if groups < 2:
            raise RDError(
                f"All rows with weight on the {self.name} side are in one cluster. "
                "Widen the bandwidth or use finer clusters."
            )
        scores = np.bincount(self.cluster[:stop], loadings * residuals)
        scale = groups / (groups - 1) * (n - 1) / (n - k) if self.se == "hc1" else 1
        return float(scores @ scores * scale)


def _powers(x: Floats, order: int) -> Floats:
    powers = np.empty((order + 1, len(x)))
    powers[0] = 1
    for power in range(order):
        np.multiply(powers[power], x, out=powers[power + 1])
    return powers


@dataclass(frozen=True)
class SideFit:
    """A fit in powers of (distance - middle) / half, which are well conditioned."""

    side: OneSide
    stop: int
    order: int
    middle: float
    half: float
    weight: Floats
    matrix: Floats  # takes the lines' means to the coefficients

    @cached_property
    def _coefficients(self) -> Floats:
        return self.side.values[:, : self.stop] @ self.matrix.T

    def _contrast(self, power: int) -> Floats:
        shift, scale = -self.middle / self.half, (self.side.direction / self.half) ** power
        terms = range(self.order + 1)
        return np.array([scale * math.comb(i, power) * shift ** max(i - power, 0) for i in terms])

    def loadings(self, power: int) -> Floats:
        """The weight of each line's mean in the coefficient on x^power."""
        return self._contrast(power) @ self.matrix

    def coefficient(self, power: int) -> Floats:
        """Each variable's coefficient on x^power."""
        return self._coefficients @ self._contrast(power) + self.side.origin * (power == 0)

    def leading_bias(self, power: int) -> float:
        """What the first omitted term, with a coefficient of one, adds to that on x^power."""
        x = self.side.direction * self.side.distance[: self.stop]
        return float(self.loadings(power) @ _powers(x, self.order + 1)[-1])

    def residuals(self, combination: Floats, stop: int) -> Floats:
        powers = _powers((self.side.distance[:stop] - self.middle) / self.half, self.order)
        return combination @ self.side.values[:, :stop] - combination @ self._coefficients @ powers
