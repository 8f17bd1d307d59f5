"""How many independent pieces of noise an estimate rests on, judged from its loadings alone.

A variance estimate is a weighted sum of squared residuals. If a few rows or clusters carry most of
the weight it is noisy, and if the fit follows those closely it is too small as well.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rdlib._core.cells import SIDES, Cells
from rdlib._core.clusters import check_clusters, count_groups, through_the_fit
from rdlib._core.jump import Jump, Part
from rdlib._core.variance import small_sample_factor
from rdlib._data.columns import Floats

_AMPLE = 40  # effective units for each parameter, beyond which leverage cannot matter
_NEIGHBOUR_EFFICIENCY = 0.75  # J / (J + 1): the nn variance is noisier than one from residuals


@dataclass(frozen=True)
class Support:
    units: float  # effective rows or clusters: (Σ v)² / Σ v², where each adds v to the variance
    leverage: float  # the share of their noise that the fit absorbs
    hc1_factor: float
    clusters: int | None  # in the window

    def degrees_of_freedom(self, method: str) -> float:
        """Satterthwaite's, for normal errors of equal variance."""
        if method in ("nn", "plugin"):
            return _NEIGHBOUR_EFFICIENCY * self.units
        return self.units * max(1 - self.leverage, 1e-3)

    def expected_share(self, method: str) -> float:
        """The mean of the estimated variance, over the true one."""
        room = max(1 - self.leverage, 1e-3)
        return {"hc0": room, "hc1": room * self.hc1_factor, "hc3": 1 / room}.get(method, 1.0)

    def miss_rate(self, method: str) -> float:
        """How often a 95% interval with a normal critical value should be expected to miss."""
        return expected_miss_rate(self.degrees_of_freedom(method), self.expected_share(method))


def expected_miss_rate(degrees_of_freedom: Any, share: float = 1.0) -> Any:
    return 2 * special.stdtr(degrees_of_freedom, -1.96 * share**0.5)


def neighbour_degrees(squares: Floats, fourths: Floats) -> Floats:
    """Of the nn variance, from Σ a² and Σ a⁴ over the rows. Simulations share this."""
    return _NEIGHBOUR_EFFICIENCY * squares**2 / fourths


def support_of(jump: Jump, combination: Floats) -> Support:
    """With two ways of clustering, that of the weaker."""
    n_ways = len(jump.parts[0].fit.cells.clusters)
    if not n_ways:
        return _of_rows(jump)
    ways = [_of_clusters(jump, combination, way) for way in range(n_ways)]
    return min(ways, key=lambda support: support.degrees_of_freedom("hc1"))


def plain_support(cells: Cells, loadings: Floats) -> Support:
    """For loadings that come from no `Fit`. Errors count as independent, and leverage as that of
    one parameter for each side."""
    variances = row_variances(cells, loadings)
    fourths, clusters = variances @ (variances * _heaviest_share(cells, of="squares")), None
    for labels in cells.clusters:
        by_cluster = np.bincount(labels.codes, variances)
        fourths, clusters = np.maximum(fourths, by_cluster @ by_cluster), count_groups(labels.codes)
    units = float(variances.sum() ** 2 / fourths)
    return Support(units, min(2 / units, 1), 1.0, clusters)


def row_variances(cells: Cells, loadings: Floats) -> Floats:
    """Σ a² over each line's rows."""
    if cells.weight is None and cells.repeats is None:
        return loadings**2
    return (loadings / cells.mass) ** 2 * cells.squared_mass


def _of_rows(jump: Jump) -> Support:
    variances = [row_variances(part.fit.cells, part.loadings) for part in jump.parts]
    squares, fourths = sum(each.sum() for each in variances), 0.0
    for part, variance in zip(jump.parts, variances, strict=True):
        fourths += float(variance @ (variance * _heaviest_share(part.fit.cells, of="squares")))
    units = squares**2 / fourths
    if units > _AMPLE * sum(part.fit.n_parameters for part in jump.parts):
        return Support(units, 0.0, 1.0, None)
    absorbed = factor = 0.0
    for part, variance in zip(jump.parts, variances, strict=True):
        absorbed += float(
            variance @ (part.fit.leverage * _heaviest_share(part.fit.cells, of="weight"))
        )
        factor += variance.sum() * _hc1_factor(part, None)
    return Support(units, absorbed / squares, factor / squares, None)


def _heaviest_share(cells: Cells, of: str) -> Floats | float:
    """The share of its line's weight, or squared weight, that one of its heavier rows has."""
    if cells.sums is None:
        return 1.0 if cells.repeats is None else 1 / cells.repeats
    if of == "weight":
        return cells.typical_weight / cells.mass
    return cells.typical_weight**2 / cells.squared_mass


def _of_clusters(jump: Jump, combination: Floats, way: int) -> Support:
    independent, added, counts = [], [], []
    for part in jump.parts:
        check_clusters(part.fit.cells)
        independent.append(row_variances(part.fit.cells, part.loadings).sum())
        added.append(_cluster_variances(part, combination, way))
        counts.append(count_groups(part.fit.cells.clusters[way].codes))
    variances = np.concatenate(added)
    units = variances.sum() ** 2 / (variances @ variances)
    present = np.concatenate([part.fit.cells.clusters[way].codes for part in jump.parts])
    if units > _AMPLE * sum(part.fit.n_parameters for part in jump.parts):
        return Support(units, 0.0, 1.0, count_groups(present))
    absorbed = factor = 0.0
    for part, variance, count in zip(jump.parts, independent, counts, strict=True):
        fit, cells = part.fit, part.fit.cells
        groups = cells.clusters[way].codes
        # The covariance of a cluster's weighted sum of errors with the fitted coefficients.
        covariance = part.loadings * fit.weight * cells.squared_mass / cells.mass**2
        absorbed += (
            through_the_fit(fit, part.loadings, groups) * through_the_fit(fit, covariance, groups)
        ).sum()
        factor += variance * _hc1_factor(part, count)
    total = sum(independent)
    return Support(units, absorbed / total, factor / total, count_groups(present))


def _cluster_variances(part: Part, combination: Floats, way: int) -> Floats:
    """What each cluster adds to the variance, as in Imbens and Kolesár (2016).

    Two of its rows have one correlation if they are on the same side, and another if not. Both
    come from the residuals.
    """
    cells, labels = part.fit.cells, part.fit.cells.clusters[way]
    residual = part.fit.residuals.dot(combination)

    def by_side(values: Floats) -> Floats:
        lines = map(cells.side, SIDES)
        return np.array(
            [np.bincount(labels.codes[s], values[s], len(labels.levels)) for s in lines]
        )

    loadings, totals, mass = map(by_side, (part.loadings, cells.mass * residual, cells.mass))
    own, own_mass = cells.squared_errors(residual, combination).sum(), cells.squared_mass.sum()
    alone = by_side(row_variances(part.fit.cells, part.loadings)).sum(axis=0)
    pairs, pairs_across = (mass**2).sum() - own_mass, mass[0] @ mass[1]
    if own == 0 or pairs <= 1e-9 * own_mass:
        return alone
    variance = own / own_mass
    within = np.clip(((totals**2).sum() - own) / pairs / variance, 0, 0.99)
    across = (
        np.clip(totals[0] @ totals[1] / pairs_across / variance, 0, within) if pairs_across else 0
    )
    return (
        (1 - within) * alone
        + within * (loadings**2).sum(axis=0)
        + 2 * across * loadings.prod(axis=0)
    )


def _hc1_factor(part: Part, n_clusters: int | None) -> float:
    n, k = part.fit.cells.total_rows, part.fit.n_parameters
    return float(small_sample_factor(n, k, n_clusters)) if n > k else 1.0
