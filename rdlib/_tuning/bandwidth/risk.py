"""The local linear estimate's variance and worst-case bias, for many bandwidths at once."""

from dataclasses import dataclass, replace

import numpy as np

from rdlib._core.cells import SIDES, Cells
from rdlib._core.fit import Fit
from rdlib._core.lines import TREATMENT
from rdlib._data.columns import Floats
from rdlib._tuning.bandwidth.ik import pilot_fit
from rdlib._tuning.bandwidth.running_sums import ClusterSums, RunningSums


@dataclass(frozen=True)
class Trial:
    """The estimate at some bandwidths, which run along the last axis."""

    squares: Floats  # Σ loading² on the left and right; then, for each way of clustering,
    # the sum of the products of two loadings in one cluster
    bias: Floats  # the worst case when the bound is one
    jump: Floats | None  # of outcome and treatment, when fuzzy
    leverage: Floats  # the share of Σ loading² that a row of mean weight has at the nearest score


class Risk:
    """The variance is taken as constant on each side, with one covariance for any two rows of a
    cluster (Moulton 1990). Both come from a pilot fit."""

    def __init__(self, cells: Cells, kernel: str) -> None:
        self.fuzzy, self.unit = cells.fuzzy, float(np.abs(cells.x[[0, -1]]).max())
        sizes = [np.bincount(labels.codes, cells.repeats).max() for labels in cells.clusters]
        ways = [way for way, size in enumerate(sizes) if size > 1]
        self.largest_clusters = [sizes[way] for way in ways]
        self.moments = _pilot_moments(pilot_fit(cells), ways)
        self.sides = [RunningSums(cells, side, kernel, self.unit) for side in SIDES]
        self.clusters = [ClusterSums(cells, cells.clusters[way].codes, self.sides) for way in ways]

    def trial(self, bandwidth: Floats) -> Trial:
        left, right = (side.intercept(bandwidth / self.unit) for side in self.sides)
        squares = [left.squares, right.squares]
        for sums in self.clusters:
            squares.append(sums.at([left, right]) - left.squares - right.squares)
        jump = self.sides[1].limits(right) - self.sides[0].limits(left) if self.fuzzy else None
        nearest = np.maximum(left.polynomial[0] ** 2, right.polynomial[0] ** 2)
        bias = np.abs(left.bias + right.bias) * self.unit**2 / 2
        return Trial(np.array(squares), bias, jump, nearest / (left.squares + right.squares))

    def deviations(self, trial: Trial, combinations: Floats) -> Floats:
        """Of the jump in each combination of the variables: combinations by bandwidths."""
        return np.sqrt(np.maximum(self._moments(combinations).T @ trial.squares, 0))

    def _moments(self, combinations: Floats) -> Floats:
        moments = (combinations * (self.moments @ combinations)).sum(axis=1)
        for way, size in enumerate(self.largest_clusters, start=2):
            # A covariance below this is impossible for the largest cluster.
            moments[way] = np.maximum(moments[way], -moments[:2].min(axis=0) / (size - 1))
        return moments

    def at(self, bandwidth: Floats) -> tuple[Floats, Floats]:
        """The standard deviation, and the worst-case bias when the bound is one. In a fuzzy design
        they are those of outcome - effect × treatment, with each bandwidth's own effect."""
        trial = self.trial(bandwidth)
        combination = np.ones((len(self.moments[0]), 1 if trial.jump is None else len(bandwidth)))
        if trial.jump is not None:
            reduced_form, first_stage = trial.jump
            combination[TREATMENT] = -reduced_form / np.where(first_stage == 0, 1e-30, first_stage)
        variance = (self._moments(combination) * trial.squares).sum(axis=0)
        return np.sqrt(np.maximum(variance, 0)), trial.bias

    def combination_at(self, bandwidth: float) -> Floats:
        """The outcome; or when fuzzy, outcome - effect × treatment, for the effect there."""
        jump = self.trial(np.array([bandwidth])).jump
        return np.ones(1) if jump is None else np.array([1, -jump[0, 0] / (jump[1, 0] or 1e-30)])

    def noise(self, combination: Floats) -> Floats:
        """A row's variance on the left and on the right."""
        return self._moments(combination[:, None])[:2, 0]

    def of_side(self, index: int, bandwidth: Floats, combination: Floats) -> tuple[Floats, Floats]:
        """The variance and the worst-case bias of the left (0) or the right (1) limit alone."""
        own = self.sides[index].intercept(bandwidth / self.unit)
        silent = replace(own, inside=0 * own.inside, polynomial=0 * own.polynomial)
        moments = self._moments(combination[:, None])[:, 0]
        variance = moments[index] * own.squares
        for moment, sums in zip(moments[2:], self.clusters, strict=True):
            variance += moment * (sums.at([silent, own] if index else [own, silent]) - own.squares)
        return np.maximum(variance, 0), np.abs(own.bias) * self.unit**2 / 2


def _pilot_moments(pilot: Fit, ways: list[int]) -> Floats:
    """Mean products of residuals: on the left, on the right, and between rows of a cluster."""
    cells, residuals = pilot.cells, pilot.residuals
    weighted, moments = residuals * cells.mass[:, None], []
    for lines in map(cells.side, SIDES):
        within = 0 if cells.scatter is None else cells.scatter[lines].sum(axis=0)
        moments.append((weighted[lines].T @ residuals[lines] + within) / cells.mass[lines].sum())
    for way in ways:
        clusters = cells.clusters[way].codes
        if np.bincount(clusters, cells.repeats).max() == 1:  # the pilot's window has no pairs
            moments.append(np.zeros_like(moments[0]))
            continue
        # The sum over pairs is the square of a cluster's total, less each row's own square.
        totals = np.array([np.bincount(clusters, column) for column in weighted.T])
        mass = np.bincount(clusters, cells.mass)
        pairs = mass @ mass - cells.squared_mass.sum()
        moments.append((totals @ totals.T - _own_products(cells, residuals)) / pairs)
    return np.array(moments)


def _own_products(cells: Cells, residuals: Floats) -> Floats:
    """Σ w² e e' over the rows."""
    products = residuals.T * cells.squared_mass @ residuals
    if cells.sums is not None:
        cross = residuals.T @ cells.sums.squared_total
        return products + cross + cross.T + cells.sums.squared_scatter.sum(axis=0)
    return products if cells.scatter is None else products + cells.scatter.sum(axis=0)
