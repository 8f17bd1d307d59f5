"""The bandwidth of Imbens and Kalyanaraman (2012), and the pilot fit that others build on."""

import math

import numpy as np

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.effect import effect_of
from rdlib._core.fit import Fit, Specification, fit
from rdlib._core.kernels import boundary_constants
from rdlib._data.columns import Floats

_ONE = np.ones(1)


def reach(cells: Cells, side: Side, scores: int = 3, rows: int = 4) -> float:
    """The distance that takes in this many distinct scores and rows, or else the whole side."""
    distances = cells.distances(side, scores)
    count, x = (cells.outwards(array, side)[:rows] for array in (cells.count, cells.x))
    last_row = min(int(np.searchsorted(np.cumsum(count), rows)), len(x) - 1)
    return float(max(distances[-1], abs(x[last_row])))


def _side_variances(cells: Cells, combination: Floats) -> Floats:
    y, within, variances = cells.mean @ combination, cells.within_squares(combination), []
    for side in SIDES:
        n, lines = cells.effective_rows(side), cells.side(side)
        mass, shifted = cells.mass[lines], y[lines] - y[lines][0]
        squares = mass @ (shifted - mass @ shifted / mass.sum()) ** 2 + within[lines].sum()
        variances.append(squares / mass.sum() * n / max(n - 1, 1e-9))
    return np.array(variances)


class _Pilots:
    """Steps 1 and 2 of the algorithm. Pilot windows start at the edge of any donut."""

    def __init__(self, cells: Cells) -> None:
        for side in SIDES:
            cells.require_scores(side, 3, "the IK bandwidth", "Give a bandwidth yourself.")
        self.cells, self.n = cells, cells.effective_rows()
        self.floors = np.array([reach(cells, side) for side in SIDES])
        edge = cells.donut + 1.84 * cells.spread * self.n ** (-1 / 5)
        self.near = cells.within(*[max(edge, self.floors.max())] * 2)
        if not len(cells.within(edge, edge)):
            edge = self.floors.max()
        share = cells.within(edge, edge).mass.sum() / cells.mass.sum()
        self.density = share / (2 * (edge - cells.donut))
        cubic = fit(cells, Specification(order=3, separate=False))
        self.third = [cubic.polynomial("left", i).deriv(3)(0) for i in range(1 + cells.fuzzy)]

    def curvature(self, variable: int) -> tuple[float, float]:
        """The jump in one variable's second derivative, and the variance of its estimate."""
        cells = self.cells
        variances = _side_variances(self.near, np.eye(cells.mean.shape[1])[variable])
        third = self.third[variable]
        sizes = np.array([cells.effective_rows(side) for side in SIDES])
        if third == 0:
            edges = np.array([cells.distances(side)[-1] for side in SIDES])
        else:
            edges = cells.donut + (7200 * variances / (self.density * third**2 * sizes)) ** (1 / 7)
        edges = np.maximum(edges, self.floors)
        window = cells.within(*edges)
        quadratic = fit(window, Specification(order=2))
        left, right = (quadratic.polynomial(side, variable).deriv(2)(0) for side in SIDES)
        rows = np.array([window.effective_rows(side) for side in SIDES])
        return right - left, (2160 * variances / (rows * (edges - cells.donut) ** 4)).sum()


def ik_bandwidth(cells: Cells, kernel: str) -> float:
    """The IK bandwidth for lines without covariates, as if their rows were independent.

    It is infinite when the rows near the cutoff are constant, which leaves nothing to trade.
    """
    pilots = _Pilots(cells)
    combination = _ONE
    if cells.fuzzy:
        preliminary = pilot_fit(cells, ik_bandwidth(cells.variable(0), "triangular"))
        combination = np.array([1, -effect_of(preliminary).value])
    jumps, noise = np.array([pilots.curvature(i) for i in range(len(combination))]).T
    variance = _side_variances(pilots.near, combination).sum()
    squared_bias = (jumps @ combination) ** 2 + noise @ combination**2
    if variance == 0 or squared_bias == 0:
        return math.inf
    bias_constant, variance_constant = boundary_constants(kernel)
    ratio = variance_constant * variance / (bias_constant**2 * squared_bias)
    return float(cells.donut + (ratio / (pilots.density * pilots.n)) ** (1 / 5))


def pilot_fit(cells: Cells, bandwidth: float | None = None) -> Fit:
    """A triangular local linear fit, at the outcome's IK bandwidth unless another is given.

    The window is widened to reach three scores and four rows on each side, and takes all the
    data if a side has too few scores for the IK bandwidth.
    """
    scores = min(len(cells.distances(side, 3)) for side in SIDES)
    if scores < 3:
        return fit(cells, Specification())
    if bandwidth is None:
        bandwidth = ik_bandwidth(cells.variable(0).without_covariates(), "triangular")
    floor = max(reach(cells, side) for side in SIDES)
    return fit(cells, Specification(max(bandwidth, floor), kernel="triangular"))


def adjust_for_covariates(cells: Cells) -> Cells:
    """The lines net of their covariates, whose slopes come from the pilot fit."""
    return cells if cells.covariates is None else cells.without_covariates(pilot_fit(cells).slopes)
