"""The bandwidth of Imbens and Kalyanaraman (2012), and the pilot fit that others build on."""

import math
from typing import Any

import numpy as np

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.covariates import net_for_tuning
from rdlib._core.fit import Fit, fit
from rdlib._core.jump import effect_of, jump_of
from rdlib._core.kernels import boundary_constants
from rdlib._core.lines import OUTCOME
from rdlib._core.window import Specification
from rdlib._data.columns import Floats

_ONE = np.ones(1)


# The paper's four formulas. They take arrays too, so that simulations share them.


def silverman_width(spread: Any, n: Any) -> Any:
    """The window in which the density and the variances at the cutoff are estimated."""
    return 1.84 * spread * n ** (-1 / 5)


def curvature_width(variance: Any, density: Any, third_derivative: Any, rows: Any) -> Any:
    """The window in which a side's second derivative is estimated."""
    return (7200 * variance / (density * third_derivative**2 * rows)) ** (1 / 7)


def regulariser(variance: Any, rows: Any, width: Any) -> Any:
    """Thrice the variance of the second derivatives, summed over the sides (the first axis)."""
    return (2160 * variance / (rows * width**4)).sum(axis=0)


def best_width(variance: Any, squared_curvature: Any, rows_per_unit: Any, kernel: str) -> Any:
    bias_constant, variance_constant = boundary_constants(kernel)
    ratio = variance_constant * variance / (bias_constant**2 * squared_curvature)
    return (ratio / rows_per_unit) ** (1 / 5)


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
        edge = cells.donut + silverman_width(cells.spread, self.n)
        self.near = cells.within(*[max(edge, self.floors.max())] * 2)
        if not len(cells.within(edge, edge)):
            edge = self.floors.max()
        share = cells.within(edge, edge).mass.sum() / cells.mass.sum()
        self.density = share / (2 * (edge - cells.donut))
        cubic = fit(cells, Specification(order=3, separate=False))
        self.third = 6 * cubic.coefficient("left", 3)

    def curvature(self, variable: int) -> tuple[float, float]:
        """The jump in one variable's second derivative, and the variance of its estimate."""
        cells = self.cells
        variances = _side_variances(self.near, np.eye(cells.mean.shape[1])[variable])
        third = self.third[variable]
        sizes = np.array([cells.effective_rows(side) for side in SIDES])
        if third == 0:
            edges = np.array([cells.distances(side)[-1] for side in SIDES])
        else:
            edges = cells.donut + curvature_width(variances, self.density, third, sizes)
        edges = np.maximum(edges, self.floors)
        window = cells.within(*edges)
        quadratic = fit(window, Specification(order=2))
        left, right = (2 * quadratic.coefficient(side, 2)[variable] for side in SIDES)
        rows = np.array([window.effective_rows(side) for side in SIDES])
        return right - left, regulariser(variances, rows, edges - cells.donut)


def ik_bandwidth(cells: Cells, kernel: str) -> float:
    """The IK bandwidth for lines without covariates, as if their rows were independent.

    It is infinite when the rows near the cutoff are constant, which leaves nothing to trade.
    """
    pilots = _Pilots(cells)
    combination = _ONE
    if cells.fuzzy:
        preliminary = pilot_fit(cells, ik_bandwidth(cells.variable(OUTCOME), "triangular"))
        combination = np.array([1, -effect_of(jump_of(preliminary)).value])
    jumps, noise = np.array([pilots.curvature(i) for i in range(len(combination))]).T
    variance = _side_variances(pilots.near, combination).sum()
    squared_bias = (jumps @ combination) ** 2 + noise @ combination**2
    if variance == 0 or squared_bias == 0:
        return math.inf
    return float(
        cells.donut + best_width(variance, squared_bias, pilots.density * pilots.n, kernel)
    )


def pilot_fit(cells: Cells, bandwidth: float | None = None) -> Fit:
    """A triangular local linear fit, at the outcome's IK bandwidth unless another is given.

    The window is widened to reach three scores and four rows on each side, and takes all the
    data if a side has too few scores for the IK bandwidth.
    """
    scores = min(len(cells.distances(side, 3)) for side in SIDES)
    if scores < 3:
        return fit(cells, Specification())
    if bandwidth is None:
        bandwidth = ik_bandwidth(cells.variable(OUTCOME).without_covariates(), "triangular")
    floor = max(reach(cells, side) for side in SIDES)
    return fit(cells, Specification(max(bandwidth, floor), kernel="triangular"))


def adjust_for_covariates(cells: Cells) -> Cells:
    """The lines net of their covariates, whose slopes come from the pilot fit."""
    return net_for_tuning(cells, pilot_fit(cells)) if cells.has_covariates else cells
