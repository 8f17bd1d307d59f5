"""The variance of a weighted sum of the lines' means. docs/methods.md has the formulas."""

import math
from dataclasses import dataclass
from typing import Any

from rdlib._core.cells import Cells
from rdlib._core.clusters import (
    bell_mccaffrey_degrees,
    check_clusters,
    corrected_loadings,
    count_groups,
    totals_by,
)
from rdlib._core.neighbours import NEIGHBOURS, neighbour_squares
from rdlib._core.regression import Regression
from rdlib._data.columns import Floats, Integers
from rdlib._data.errors import RDError
from rdlib._data.labels import crossed

SANDWICHES = ("hc0", "hc1", "hc2", "hc3")
BY_SCORE = ("crv", "crv2", "crv-bm")

LEVERAGE_POWERS = {"hc2": 0.5, "hc3": 1.0}  # residuals are divided by this power of 1 - leverage

_HIDDEN_WEIGHTS = (
    "The {} standard error is approximate: it depends on each row's weight, and a cell table "
    "holds only sums. The hc0 and hc1 errors are exact."
)
_ROUGH_LEVERAGE = (
    "The {} standard error is approximate: the fixed effects are too many for their joint "
    "leverage to be computed. The hc0 and hc1 errors are exact."
)
_NEGATIVE = "A two-way clustered variance was not positive, so the larger one-way variance is used."


@dataclass(frozen=True)
class Variance:
    value: float
    degrees_of_freedom: float = math.inf
    notes: tuple[str, ...] = ()


def variance(
    fit: Regression,
    loadings: Floats,
    combination: Floats,
    method: str,
    *,
    weighted_neighbours: bool = True,
    neighbours: int = NEIGHBOURS,
) -> Variance:
    """Of Σ loadings × means, for a combination of the variables, with residuals from `fit`."""
    cells = fit.cells
    if method == "nn":
        squares = neighbour_squares(
            fit.adjusted, combination, weighted=weighted_neighbours, reach=neighbours
        )
        rough = weighted_neighbours and cells.hides_weights
        remarks = (_HIDDEN_WEIGHTS.format(method),) if rough else ()
        return Variance(_independent(cells, loadings, squares), notes=remarks)
    check_residuals(cells, fit.n_parameters)
    residual = fit.residuals.dot(combination)
    if method in BY_SCORE:
        return _by_score(fit, loadings, residual, method)
    if method not in LEVERAGE_POWERS:
        return sandwich(cells, loadings, residual, combination, fit.n_parameters, method)

    power, notes = LEVERAGE_POWERS[method], _leverage_notes(fit, method)
    if cells.clusters:
        check_clusters(cells)
        each_way = [
            _clustered(groups, corrected_loadings(fit, loadings, groups, power), residual)
            for groups in groupings(cells)
        ]
        return _combined(each_way, notes)
    if cells.hides_weights:
        notes += (_HIDDEN_WEIGHTS.format(method),)
    squares = cells.inflated_errors(residual, combination, fit.leverage / cells.mass, 2 * power)
    return Variance(_independent(cells, loadings, squares), notes=notes)


def sandwich(
    cells: Cells,
    loadings: Floats,
    residual: Floats,
    combination: Floats,
    n_parameters: int,
    method: str = "hc1",
) -> Variance:
    """HC0 or HC1, clustered if the lines are. Several rows of loadings give their covariance."""
    n = cells.total_rows
    if not cells.clusters:
        factor = small_sample_factor(n, n_parameters) if method == "hc1" else 1
        squares = cells.squared_errors(residual, combination)
        return Variance(factor * _independent(cells, loadings, squares))
    check_clusters(cells)
    each_way = []
    for groups in groupings(cells):
        factor = (
            small_sample_factor(n, n_parameters, count_groups(groups)) if method == "hc1" else 1
        )
        each_way.append(factor * _clustered(groups, loadings, residual))
    return _combined(each_way)


def small_sample_factor(n: Any, n_parameters: Any, n_clusters: Any = None) -> Any:
    """What turns HC0 into HC1."""
    if n_clusters is None:
        return n / (n - n_parameters)
    return n_clusters / (n_clusters - 1) * (n - 1) / (n - n_parameters)


def check_residuals(cells: Cells, n_parameters: int) -> None:
    if cells.total_rows <= n_parameters:
        where = f" on the {cells.sides[0]} side" if len(cells.sides) == 1 else ""
        raise RDError(
            f"The {cells.total_rows} rows with weight{where} fit the {n_parameters} parameters "
            "exactly, which leaves nothing to estimate a standard error from. Widen the bandwidth "
            "or lower the order."
        )


def _independent(cells: Cells, loadings: Floats, squares: Floats) -> Any:
    """Σ a² e² over the rows. A row's a is its line's loading times w / Σ w.

    `squares` holds each line's Σ w² e².
    """
    per_weight = loadings / cells.mass
    return per_weight * squares @ per_weight.T


def _clustered(groups: Integers, loadings: Floats, residual: Floats) -> Any:
    """Σ over the clusters of (Σ a e)²."""
    totals = totals_by(groups, loadings * residual)
    return totals @ totals.T


def groupings(cells: Cells) -> list[Integers]:
    """The clusters; or when two-way, each way's and then their intersections."""
    codes = [labels.codes for labels in cells.clusters]
    return codes if len(codes) == 1 else [*codes, crossed(*codes)]


def _combined(each_way: list[Any], notes: tuple[str, ...] = ()) -> Variance:
    """Cameron, Gelbach and Miller (2011): rows that share both clusters must count only once."""
    if len(each_way) == 1:
        return Variance(each_way[0], notes=notes)
    first, second, both = each_way
    if first + second > both or max(first, second) == 0:
        return Variance(max(first + second - both, 0), notes=notes)
    return Variance(max(first, second), notes=(*notes, _NEGATIVE))


def _by_score(fit: Regression, loadings: Floats, residual: Floats, method: str) -> Variance:
    """Each distinct score is a cluster."""
    groups = fit.cells.score_codes
    n_scores = int(groups[-1]) + 1
    if n_scores <= fit.n_terms:
        raise RDError(
            "The polynomial passes through every cell mean, so an error clustered by the "
            "running variable would be zero. Widen the bandwidth, or use se='hc1'."
        )
    if method == "crv":
        factor = small_sample_factor(fit.cells.total_rows, fit.n_parameters, n_scores)
        return Variance(factor * _clustered(groups, loadings, residual))
    corrected = corrected_loadings(fit, loadings, groups, LEVERAGE_POWERS["hc2"])
    degrees = bell_mccaffrey_degrees(fit, corrected, groups) if method == "crv-bm" else math.inf
    return Variance(_clustered(groups, corrected, residual), degrees, _leverage_notes(fit, method))


def _leverage_notes(fit: Regression, method: str) -> tuple[str, ...]:
    exact = fit.absorbed is None or fit.absorbed.has_exact_leverage
    return () if exact else (_ROUGH_LEVERAGE.format(method),)
