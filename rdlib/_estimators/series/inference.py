"""The series estimator's coefficients and their sampling error: exact, or bootstrapped if fuzzy."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import BSpline

from rdlib._core.cells import Cells
from rdlib._core.clusters import check_clusters
from rdlib._core.variance import sandwich
from rdlib._data.columns import Floats, Integers
from rdlib._data.errors import RDError
from rdlib._estimators.series.steps import Steps, splines
from rdlib._tuning.curvature.likelihood import LINKS, maximise

_LEAST_TAKE_UP = 0.02  # the outcome is divided by the probability of take-up


@dataclass(frozen=True)
class Coefficients:
    """Row 0 of each array is the estimate. The squares of the other rows' deviations from it,
    carried through to any function of the coefficients, sum to that function's variance."""

    of_effect: Floats
    of_baseline: Floats
    centre: float
    take_up: tuple[BSpline, Floats] | None = None
    scale: float = 1.0  # for the sum of squares

    def _summarise(self, values: Floats) -> tuple[Floats, Floats]:
        return values[0], np.sqrt(self.scale * ((values[1:] - values[0]) ** 2).sum(axis=0))

    def _probability(self, u: Floats, terms: Floats) -> Floats:
        if self.take_up is None:
            return np.ones(1)
        return special.ndtr(self.take_up[1] @ np.hstack([self.take_up[0](u), terms[:, 1:]]).T)

    def effect(self, rows: Floats) -> tuple[Floats, Floats]:
        return self._summarise(self.of_effect @ rows.T)

    def baseline(self, rows: Floats, u: Floats, terms: Floats) -> tuple[Floats, Floats]:
        estimate, error = self._summarise(self.of_baseline @ rows.T * self._probability(u, terms))
        return estimate + self.centre, error

    def take_up_at_cutoff(self) -> tuple[float | None, float | None]:
        if self.take_up is None:
            return None, None
        spline, index = self.take_up
        average = np.zeros((1, 1 + index.shape[1] - len(spline.c)))  # the terms are centred
        estimate, error = self._summarise(self._probability(np.zeros(1), average))
        return float(estimate[0]), float(error[0])


def _untreated_mean(cells: Cells, steps: Steps) -> float:
    return float(np.average(cells.mean[steps.groups[0], 0], weights=cells.mass[steps.groups[0]]))


def sharp_coefficients(cells: Cells, steps: Steps) -> Coefficients:
    """The coefficients are linear in the outcome, so their HC1 covariance is a plain sandwich."""
    centre = _untreated_mean(cells, steps)
    y = cells.mean[:, 0] - centre
    effect, baseline, sides = steps.operators(cells.mass)
    n, k = cells.count.sum(), sum(map(len, sides))
    if n <= k:
        raise RDError("The series fits every row exactly. Lower the degree or use fewer knots.")
    operator, residuals = np.vstack([effect, baseline]), steps.residuals(y, sides)
    # The sandwich is taken in an orthonormal basis of the operator, where it is well conditioned.
    basis, triangle = np.linalg.qr(operator.T)
    values, vectors = np.linalg.eigh(sandwich(cells, basis.T, residuals, np.ones(1), k).value)
    deviations = (vectors * np.sqrt(np.maximum(values, 0))).T @ triangle
    rows = operator @ y + np.vstack([np.zeros(len(operator)), deviations])
    return Coefficients(rows[:, : len(effect)], rows[:, len(effect) :], centre)


def fuzzy_coefficients(
    cells: Cells, steps: Steps, degree: int, draws: int, seed: int
) -> Coefficients:
    """Dividing the outcome by the probability of take-up makes the design sharp (section 2.2).

    The outcome is centred first, so that its origin cannot matter. The bootstrap gives each row
    or cluster an exponential weight, which unlike resampling never empties a piece of the series.
    """
    (untreated, treated), took = steps.groups, cells.mean[:, 1]
    if not np.isin(took, (0, 1)).all() or took[untreated].any():
        raise RDError(
            "The fuzzy series estimator needs a treatment of 0 or 1 that nobody ineligible "
            "receives. Use rd.local_poly or rd.honest."
        )
    u, centre = cells.sign * cells.x, _untreated_mean(cells, steps)
    probit = splines(u[treated], degree, u[:0])
    regressors = np.hstack([probit(u), steps.further[:, 1:]])
    units = _bootstrap_units(cells, u)
    rng, results = np.random.default_rng(seed), []
    for draw in range(draws + 1):
        mass = cells.mass * (rng.exponential(size=units.max() + 1)[units] if draw else 1)
        index = maximise(
            regressors[treated], took[None, treated], mass[None, treated], LINKS["probit"]
        )[0]
        probability = special.ndtr(regressors @ index)
        if not probability.min() >= _LEAST_TAKE_UP / (10 if draw else 1):
            raise RDError(
                "The probit for take-up has no finite fit, or comes too near zero when carried to "
                "the ineligible scores. Lower take_up_degree or narrow the range of scores; if "
                "everyone eligible is treated, leave treatment= out."
            )
        effect, baseline, _ = steps.operators(mass)
        y = (cells.mean[:, 0] - centre) / probability
        results.append((effect @ y, baseline @ y, index))
    of_effect, of_baseline, indices = map(np.array, zip(*results, strict=True))
    return Coefficients(of_effect, of_baseline, centre, (probit, indices), 1 / draws)


def _bootstrap_units(cells: Cells, u: Floats) -> Integers:
    """Each row's unit: itself, or its cluster. Units are ranked by their content, so that neither
    the order of the rows nor the clusters' labels can matter."""
    keys = [cells.mass, *(() if cells.covariates is None else cells.covariates.T), *cells.mean.T, u]
    ranks = np.argsort(np.lexsort(keys))
    if not cells.clusters:
        return ranks
    check_clusters(cells)
    clusters = np.unique(cells.clusters[0].codes, return_inverse=True)[1]
    # Rows that are alike share a rank, and a cluster is known by the sums of its rows' ranks.
    alike = np.unique(np.column_stack([u, cells.mean, cells.mass]), axis=0, return_inverse=True)[
        1
    ].ravel()
    sums = [np.bincount(clusters, alike.astype(float) ** power) for power in (2, 1, 0)]
    return np.argsort(np.lexsort(sums))[clusters]
