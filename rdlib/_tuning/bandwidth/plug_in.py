"""The MSE- and coverage-optimal bandwidths of Calonico, Cattaneo, Farrell and Titiunik.

Three plug-in steps each choose the bandwidth for one derivative, with its bias estimated at the
bandwidth of the step before. Where the papers leave a choice, this follows the package rdrobust.
"""

import math
from dataclasses import dataclass

import numpy as np

from rdlib._core.cells import Cells
from rdlib._core.clusters import count_groups
from rdlib._core.covariates import Covariates
from rdlib._core.fit import Fit
from rdlib._core.lines import TREATMENT
from rdlib._core.one_side import OneSide, leading_bias
from rdlib._core.variance import variance
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

SELECTORS = ("mserd", "cerrd")

_SILVERMAN = {"triangular": 2.576, "uniform": 1.843, "epanechnikov": 2.34}
_TIED_SHARE = 0.2  # of a side's rows; from here on, pilot windows must reach _LEAST_SCORES
_LEAST_SCORES = 10
_REMEDY = "There are too few to choose a bandwidth: give one yourself, or use rd.honest."


@dataclass(frozen=True)
class _Terms:
    """One side's part in the mean squared error at the pilot bandwidth."""

    variance: float
    bias: float
    regulariser: float  # thrice the variance of the estimated bias


class PlugIn:
    def __init__(self, cells: Cells, sides: list[OneSide], se: str) -> None:
        self.cells, self.se, self.covariates = cells, se, Covariates(cells)
        self.sides = sides
        self.widest = float(max(side.distances[-1] for side in sides))
        self.tied = any(1 - len(s.distances) / s.cells.total_rows >= _TIED_SHARE for s in sides)
        self.least = 0.0
        if self.tied:
            self.least = max(side.past(side.distances[:_LEAST_SCORES][-1]) for side in sides)
        n_scores = sum(len(side.distances) for side in sides)
        rule_of_thumb = _SILVERMAN[sides[0].kernel] * _scale(cells) * n_scores ** (-1 / 5)
        self.pilot = max(min(rule_of_thumb, self.widest), self.least)
        # If treatment is constant on a side, the ratio's one-sided expansion is not defined.
        self.of_ratio = cells.fuzzy and not any(_constant_treatment(s.cells) for s in sides)
        self.outcome_range = float(np.ptp(cells.mean))

    def bandwidths(self, order: int, deriv: int, selector: str) -> tuple[float, float, str]:
        """The main and the bias bandwidth, and how they were chosen."""
        whole = [side.past(side.distances[-1]) for side in self.sides]
        third = max(self._step(order + 2, order + 2, whole, regularise=False), self.least)
        bias = self._step(order + 1, order + 1, [self._usable(third, order + 2)] * 2)
        main = self._step(order, deriv, [self._usable(bias, order + 1)] * 2)
        if selector == "cerrd":
            units = sum(_independent_units(side.cells) for side in self.sides)
            main *= units ** (-order / ((3 + order) * (3 + 2 * order)))
        usable = self._usable(main, order), self._usable(bias, order + 1)
        how = f"the {selector} selector"
        if self.tied:
            how += ", adjusted for tied scores"
        if usable != (main, bias):
            how += ", then widened to reach enough scores"
        return *usable, how

    def _step(
        self, order: int, power: int, bias_widths: list[float], *, regularise: bool = True
    ) -> float:
        """The best bandwidth for the jump in the coefficient on x^power, in a fit of this order."""
        left, right = (
            self._terms(side, order, power, width, regularise)
            for side, width in zip(self.sides, bias_widths, strict=True)
        )
        total_variance = left.variance + right.variance
        squared_bias = (right.bias - left.bias) ** 2 + left.regulariser + right.regulariser
        rounding = 0 if self.of_ratio else (1e-12 * self.outcome_range / self.pilot**power) ** 2
        if total_variance <= rounding or squared_bias == 0:
            return self.widest  # with no noise or no bias, there is nothing to trade
        # At h, the variance is (pilot / h)^(2 power + 1) times the pilot's, and the bias is
        # (h / pilot)^(order + 1 - power) times the pilot's.
        ratio = (2 * power + 1) * total_variance / (2 * (order + 1 - power) * squared_bias)
        return min(self.pilot * ratio ** (1 / (2 * order + 3)), self.widest)

    def _terms(
        self, side: OneSide, order: int, power: int, bias_width: float, regularise: bool
    ) -> _Terms:
        fit = side.fit(self.pilot, order, remedy=_REMEDY)
        if fit.cells.has_covariates:  # each side and step has slopes of its own
            lines = side.window(max(self.pilot, bias_width))[0]
            net = self.covariates.for_tuning(fit, lines).remove(lines, keep_mean=False)
            side = OneSide(net, side.name, side.kernel)
            fit = side.fit(self.pilot, order)
        combination = self._combination(fit, power)
        loadings = fit.loadings(fit.contrast(side.name, power))
        constant = leading_bias(loadings, fit.cells.x, order + 1)
        curve = side.fit(bias_width, order + 1, remedy=_REMEDY)
        omitted = curve.contrast(side.name, order + 1)
        noise = self._variance(curve, curve.loadings(omitted), combination) if regularise else 0.0
        return _Terms(
            variance=self._variance(fit, loadings, combination),
            bias=constant * float(combination @ curve.value(omitted)),
            regulariser=3 * constant**2 * noise,
        )

    def _combination(self, fit: Fit, power: int) -> Floats:
        """The outcome; or the linearised ratio of outcome to treatment on this side."""
        if not self.of_ratio:
            return np.array([1.0, 0.0] if self.cells.fuzzy else [1.0])
        (side,) = fit.sides
        outcome, treatment = fit.coefficient(side, power)
        if treatment == 0:
            raise RDError(
                f"The treatment is constant near the cutoff on the {side} side but varies "
                "further out, which defeats this bandwidth selector. Give a bandwidth yourself."
            )
        return np.array([1, -outcome / treatment]) / treatment

    def _variance(self, fit: Fit, loadings: Floats, combination: Floats) -> float:
        return float(variance(fit, loadings, combination, self.se, weighted_neighbours=False).value)

    def _usable(self, bandwidth: float, order: int) -> float:
        """The bandwidth; or if that leaves a side too few scores, one that reaches the next."""
        if all(side.n_scores(bandwidth) > order for side in self.sides):
            return float(bandwidth)
        return float(max(side.distances[order + 1] for side in self.sides))


def _scale(cells: Cells) -> float:
    """The smaller of the score's standard deviation and its interquartile range over 1.349."""
    n, below = cells.total_rows, np.cumsum(cells.count)
    centred = cells.x - cells.count @ cells.x / n
    deviation = math.sqrt(cells.count @ centred**2 / (n - 1))
    ranks = [n / 4, 3 * n / 4]
    lower, upper = (cells.x[below.searchsorted(ranks, end)] for end in ("left", "right"))
    first, third = (lower + upper) / 2
    return min(deviation, (third - first) / 1.349) or deviation


def _constant_treatment(cells: Cells) -> bool:
    within = cells.scatter is not None and cells.scatter[:, TREATMENT, TREATMENT].any()
    return not within and np.ptp(cells.mean[:, TREATMENT]) == 0


def _independent_units(cells: Cells) -> int:
    """Rows, or clusters; when two-way, those of the way that has fewer."""
    return min((count_groups(labels.codes) for labels in cells.clusters), default=cells.total_rows)
