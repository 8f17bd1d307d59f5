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
from rdlib._core.neighbours import NEIGHBOURS
from rdlib._core.one_side import OneSide, leading_bias
from rdlib._core.variance import variance
from rdlib._core.window import Bandwidth, check_bandwidth
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

SELECTORS = tuple(
    aim + kind for aim in ("mse", "cer") for kind in ("rd", "two", "sum", "comb1", "comb2")
)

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


@dataclass(frozen=True)
class Tuning:
    regularization: float = 1
    mass_points: bool | int = True  # a number is the scores that pilot windows must reach
    neighbours: int = NEIGHBOURS


class PlugIn:
    """Throughout, a width is an array of the left and the right one."""

    def __init__(
        self, cells: Cells, sides: list[OneSide], se: str, tuning: Tuning | None = None
    ) -> None:
        self.cells, self.se, self.covariates = cells, se, Covariates(cells)
        self.sides, self.tuning = sides, (tuning := tuning or Tuning())
        self.ranges = np.array([side.distances[-1] for side in sides], dtype=float)
        if isinstance(tuning.mass_points, bool):
            ties = (1 - len(side.distances) / side.cells.total_rows for side in sides)
            self.tied, scores = tuning.mass_points and max(ties) >= _TIED_SHARE, _LEAST_SCORES
        else:
            self.tied, scores = True, tuning.mass_points
        self.floors = np.zeros(2)
        if self.tied:
            self.floors = np.array([side.past(side.distances[:scores][-1]) for side in sides])
        n = sum(len(side.distances) for side in sides) if tuning.mass_points else cells.total_rows
        rule_of_thumb = _SILVERMAN[sides[0].kernel] * _scale(cells) * n ** (-1 / 5)
        self.pilot = float(max(min(rule_of_thumb, self.ranges.max()), self.floors.max()))
        # If treatment is constant on a side, the ratio's one-sided expansion is not defined.
        self.of_ratio = cells.fuzzy and not any(_constant_treatment(s.cells) for s in sides)
        self.outcome_range = float(np.ptp(cells.mean))

    def bandwidths(
        self, order: int, deriv: int, selector: str, bias_order: int | None = None
    ) -> tuple[Bandwidth, Bandwidth, str]:
        """The main and the bias bandwidth, and how they were chosen."""
        bias_order, kind = bias_order or order + 1, selector[3:]
        parts = {"comb1": ["rd", "sum"], "comb2": ["rd", "sum", "two"]}.get(kind, [kind])
        each = [self._three_steps(order, deriv, bias_order, part) for part in parts]
        main, bias = np.sort(each, axis=0)[
            len(each) // 3
        ]  # the smaller of two; the middle of three
        if selector.startswith("cer"):
            units = sum(_independent_units(side.cells) for side in self.sides)
            main = main * units ** (-order / ((3 + order) * (3 + 2 * order)))
        usable = self._usable(main, order), self._usable(bias, bias_order)
        how = f"the {selector} selector"
        if self.tied:
            how += ", adjusted for tied scores"
        if not np.array_equal(usable, (main, bias)):
            how += ", then widened to reach enough scores"
        return check_bandwidth("h", usable[0]), check_bandwidth("b", usable[1]), how

    def _three_steps(self, p: int, deriv: int, q: int, kind: str) -> tuple[Floats, Floats]:
        whole = np.array([side.past(side.distances[-1]) for side in self.sides])
        third = self._step(q + 1, q + 1, q + 2, whole, kind, regularization=0)
        third = np.maximum(third, self.floors if kind == "two" else self.floors.max())
        weight = self.tuning.regularization
        bias = self._step(q, p + 1, q + 1, self._usable(third, q + 1), kind, weight)
        return self._step(p, deriv, q, self._usable(bias, q), kind, weight), bias

    def _step(
        self,
        order: int,
        power: int,
        bias_order: int,
        bias_widths: Floats,
        kind: str,
        regularization: float,
    ) -> Floats:
        """The best width for the coefficient on x^power in a fit of this order: for its jump
        ("rd"), for the sum of the two sides' ("sum"), or for each by itself ("two")."""
        left, right = (
            self._terms(side, order, power, bias_order, float(width), regularization)
            for side, width in zip(self.sides, bias_widths, strict=True)
        )

        def best(variance: float, squared_bias: float, widest: float) -> float:
            noise = 0 if self.of_ratio else (1e-12 * self.outcome_range / self.pilot**power) ** 2
            if variance <= noise or squared_bias == 0:
                return widest  # with no noise or no bias, there is nothing to trade
            # At h, the variance is (pilot / h)^(2 power + 1) times the pilot's, and the bias is
            # (h / pilot)^(order + 1 - power) times the pilot's.
            ratio = (2 * power + 1) * variance / (2 * (order + 1 - power) * squared_bias)
            return min(self.pilot * ratio ** (1 / (2 * order + 3)), widest)

        if kind == "two":
            pairs = zip((left, right), self.ranges, strict=True)
            return np.array([best(s.variance, s.bias**2 + s.regulariser, end) for s, end in pairs])
        bias = right.bias + left.bias if kind == "sum" else right.bias - left.bias
        squared_bias = bias**2 + left.regulariser + right.regulariser
        return np.full(2, best(left.variance + right.variance, squared_bias, self.ranges.max()))

    def _terms(
        self,
        side: OneSide,
        order: int,
        power: int,
        bias_order: int,
        bias_width: float,
        regularization: float,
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
        curve = side.fit(bias_width, bias_order, remedy=_REMEDY)
        omitted = curve.contrast(side.name, order + 1)
        noise = (
            self._variance(curve, curve.loadings(omitted), combination) if regularization else 0.0
        )
        return _Terms(
            variance=self._variance(fit, loadings, combination),
            bias=constant * float(combination @ curve.value(omitted)),
            regulariser=regularization * 3 * constant**2 * noise,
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
        count = self.tuning.neighbours
        found = variance(
            fit, loadings, combination, self.se, weighted_neighbours=False, neighbours=count
        )
        return float(found.value)

    def _usable(self, widths: Floats, order: int) -> Floats:
        """The widths; or if one leaves its side too few scores, one that reaches the next."""
        pairs = list(zip(self.sides, widths, strict=True))
        if all(side.n_scores(width) > order for side, width in pairs):
            return widths
        for side in self.sides:
            side.cells.require_scores(side.name, order + 2, "this selector", _REMEDY)
        if widths[0] == widths[1]:
            return np.full(2, max(side.distances[order + 1] for side in self.sides))
        return np.array([w if s.n_scores(w) > order else s.distances[order + 1] for s, w in pairs])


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
