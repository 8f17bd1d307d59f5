"""The MSE- and coverage-optimal bandwidths of Calonico, Cattaneo, Farrell and Titiunik.

Three plug-in steps each choose the bandwidth for one derivative, with its bias estimated at the
bandwidth of the step before. Where the papers leave a choice, this follows the package rdrobust.
"""

import math

import numpy as np

from rdlib._core.cells import Cells
from rdlib._core.one_side import OneSide, SideFit
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

SELECTORS = ("mserd", "cerrd")

_SILVERMAN = {"triangular": 2.576, "uniform": 1.843, "epanechnikov": 2.34}
_TIED_SHARE = 0.2  # of a side's rows; from here on, pilot windows must reach _LEAST_SCORES
_LEAST_SCORES = 10
_REMEDY = "There are too few to choose a bandwidth: give one yourself, or use rd.honest."


def robust_bandwidths(
    sides: list[OneSide], order: int, deriv: int, selector: str
) -> tuple[float, float, str]:
    """The main and the bias bandwidth, and how they were chosen."""
    cells = sides[0].cells
    widest = max(side.distinct[-1] for side in sides)
    tied = any(1 - len(side.distinct) / side.count.sum() >= _TIED_SHARE for side in sides)
    least = max(side.past(side.distinct[:_LEAST_SCORES][-1]) for side in sides) if tied else 0
    scores = sum(len(side.distinct) for side in sides)
    pilot = _SILVERMAN[sides[0].kernel] * _scale(cells) * scores ** (-1 / 5)
    pilot = max(min(pilot, widest), least)
    # If treatment is constant on a side, the ratio's one-sided expansion is not defined.
    ratio = cells.fuzzy and not any(map(_constant_treatment, sides))

    def step(order: int, power: int, bias_widths: list[float], *, regularise: bool) -> float:
        terms = [
            _mse_terms(side.fit(pilot, order, remedy=_REMEDY), power, width, ratio, regularise)
            for side, width in zip(sides, bias_widths, strict=True)
        ]
        (_, left, _), (_, right, _) = terms
        variance, _, noise = np.sum(terms, axis=0)
        squared_bias = 2 * (order + 1 - power) * ((right - left) ** 2 + noise)
        if (
            variance <= 1e-24 * (pilot**-power * np.ptp(cells.mean)) ** 2 * (not ratio)
            or not squared_bias
        ):
            return widest  # with no noise or no bias, there is nothing to trade
        # The variance at h is (pilot / h)^(2 power + 1) times that at the pilot bandwidth.
        multiple = ((2 * power + 1) * variance / squared_bias) ** (1 / (2 * order + 3))
        return min(pilot * multiple, widest)

    whole = [side.past(side.distinct[-1]) for side in sides]
    third = max(step(order + 2, order + 2, whole, regularise=False), least)
    bias = step(order + 1, order + 1, [_usable(sides, third, order + 2)] * 2, regularise=True)
    main = step(order, deriv, [_usable(sides, bias, order + 1)] * 2, regularise=True)
    if selector == "cerrd":
        units = sum(
            s.count.sum() if s.cluster is None else len(np.unique(s.cluster)) for s in sides
        )
        main *= units ** (-order / ((3 + order) * (3 + 2 * order)))
    usable = _usable(sides, main, order), _usable(sides, bias, order + 1)
    how = f"the {selector} selector" + ", adjusted for tied scores" * tied
    return *usable, how + ", then widened to reach enough scores" * (usable != (main, bias))


def _usable(sides: list[OneSide], bandwidth: float, order: int) -> float:
    """The bandwidth, or if that leaves a side too few scores, one that reaches the next beyond."""
    if all(side.distinct[order] <= side.edge(bandwidth) for side in sides):
        return float(bandwidth)
    return float(max(side.distinct[order + 1] for side in sides))


def _scale(cells: Cells) -> float:
    """The smaller of the score's standard deviation and its interquartile range over 1.349."""
    n, below = cells.count.sum(), np.cumsum(cells.count)
    centred = cells.x - cells.count @ cells.x / n
    deviation = math.sqrt(cells.count @ centred**2 / (n - 1))
    ranks = [n / 4, 3 * n / 4]
    first, third = (
        cells.x[np.searchsorted(below, ranks)] + cells.x[np.searchsorted(below, ranks, "right")]
    ) / 2
    return min(deviation, (third - first) / 1.349) or deviation


def _constant_treatment(side: OneSide) -> bool:
    within = side.scatter is not None and side.scatter[:, 1, 1].any()
    return not (within or side.values[1].any())


def _mse_terms(
    fit: SideFit, power: int, bias_width: float, ratio: bool, regularise: bool
) -> tuple[float, float, float]:
    """One side's variance and bias at the pilot bandwidth, and thrice the bias's own variance."""
    side, net = fit.side, _net_of_covariates(fit)
    combination = net[0]
    if ratio:
        outcome, treatment = net @ fit.coefficient(power)
        if treatment == 0:
            raise RDError(
                f"The treatment is constant near the cutoff on the {side.name} side but varies "
                "further out, which defeats this bandwidth selector. Give a bandwidth yourself."
            )
        combination = (net[0] - outcome / treatment * net[1]) / treatment
    constant, above = fit.leading_bias(power), fit.order + 1
    curved = side.fit(bias_width, above, remedy=_REMEDY)
    noise = side.variance(curved.loadings(above), combination, curved) if regularise else 0.0
    bias = constant * combination @ curved.coefficient(above)
    return side.variance(fit.loadings(power), combination, fit), bias, 3 * constant**2 * noise


def _net_of_covariates(fit: SideFit) -> Floats:
    """For outcome and treatment, the combination of variables that removes the covariates."""
    side = fit.side
    own, total = side.cells.mean.shape[1], len(side.values)
    if own == total:
        return np.eye(own)
    root = np.sqrt(fit.weight)
    residuals = fit.residuals(np.eye(total), fit.stop) * root
    size = np.linalg.norm(side.values[own:, : fit.stop] * root, axis=1)
    size[size == 0] = 1
    left, singular, right = np.linalg.svd(residuals[own:].T / size, full_matrices=False)
    kept = singular > 1e-9  # a covariate that is collinear in this window gets no slope
    slopes = residuals[:own] @ left[:, kept] / singular[kept] @ right[kept] / size
    return np.hstack([np.eye(own), -slopes])
