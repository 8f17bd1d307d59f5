"""The density test of Cattaneo, Jansson and Ma (2020).

The density is the slope of a smoothed distribution function. A local quadratic chooses the
bandwidths, and a local cubic makes the bias-corrected test. Where the paper leaves a choice, this
follows the package rddensity.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.fit import Fit
from rdlib._core.kernels import KERNELS
from rdlib._core.one_side import OneSide
from rdlib._data.columns import Floats

_ORDER = 2
_LEAST_SCORES = 21  # plus the order of the fit
_REMEDY = "Widen the bandwidth, or for a coarse score use method='discrete'."


def local_poly_density(cells: Cells, bandwidth: float | None) -> dict[str, Any]:
    codes = cells.score_codes
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    count = np.bincount(codes, cells.count)
    distribution = (np.cumsum(count) - 1) / (count.sum() - 1)
    table = replace(
        cells.without_covariates().take(starts),
        repeats=count,
        mean=distribution[:, None],
        scatter=None,
    )
    sides = [OneSide(table, side, "triangular") for side in SIDES]
    widths = (
        _bandwidths(table, sides) if bandwidth is None else np.array([bandwidth] * 2, dtype=float)
    )
    fits = [side.fit(h, _ORDER + 1, remedy=_REMEDY) for side, h in zip(sides, widths, strict=True)]
    left, right = (fit.coefficient(fit.sides[0], 1)[0] for fit in fits)
    estimate, error = (
        float(cells.sign * (right - left)),
        math.sqrt(sum(_jackknife(fit, table) for fit in fits)),
    )
    return {
        "p_value": float(2 * special.ndtr(-abs(estimate) / error)),
        "estimate": estimate,
        "std_error": error,
        "n_obs": int(table.within(*widths).count.sum()),
        "bandwidth": tuple(widths.tolist()),
    }


def _jackknife(fit: Fit, cells: Cells) -> float:
    """The variance of the density: each row moves the distribution function at all rows above."""
    loadings, count = fit.loadings(fit.contrast(fit.sides[0], 1)), fit.cells.count
    above = np.cumsum(loadings[::-1])[::-1] - loadings / count
    return float(count @ above**2 / (cells.total_rows - 1) ** 2)


def _equivalent_kernel(kernel: str, order: int, power: int) -> Polynomial:
    """The limiting loadings of the coefficient on u^power, for a fit on [0, 1]."""
    k, u, terms = Polynomial(KERNELS[kernel]), Polynomial([0, 1]), range(order + 1)
    moments = [[(k * u ** (i + j)).integ()(1) for j in terms] for i in terms]
    return k * Polynomial(np.linalg.solve(moments, np.eye(order + 1)[power]))


def _bias_constant(kernel: str, order: int, power: int) -> float:
    return (_equivalent_kernel(kernel, order, power) * Polynomial.basis(order + 1)).integ()(1)


def _normal_reference(cells: Cells, order: int, power: int) -> float:
    """The optimal bandwidth for one derivative, for a normal score and a uniform kernel."""
    tail = _equivalent_kernel("uniform", order, power).integ(lbnd=1)
    bias = _bias_constant("uniform", order, power) / math.factorial(order + 1)
    z = np.average(cells.x, weights=cells.count) / cells.spread
    curvature = (
        special.eval_hermitenorm(order, z) ** 2 * math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    )
    rates = (2 * power - 1) / (2 * (order + 1 - power))
    ratio = rates * (tail**2).integ()(1) / (bias**2 * max(curvature, 1e-300) * cells.count.sum())
    return cells.spread * ratio ** (1 / (2 * order + 1))


def _bandwidths(cells: Cells, sides: list[OneSide]) -> Floats:
    """On each side, the median of the optimal bandwidths for itself, the difference and the sum."""
    ranges = np.array([side.distances[-1] for side in sides])

    def floors(order: int) -> Floats:
        return np.array([side.distances[: _LEAST_SCORES + order][-1] for side in sides])

    def pilot(order: int, power: int) -> tuple[float, list[Fit]]:
        width = min(_normal_reference(cells, order, power), ranges.max())
        width = max(width, floors(order).max())
        return width, [side.fit(width, order, remedy=_REMEDY) for side in sides]

    width, fits = pilot(_ORDER, 1)
    variance = width * np.array([_jackknife(fit, cells) for fit in fits])
    curves = pilot(_ORDER + 2, _ORDER + 1)[1]
    bias = np.array([fit.coefficient(fit.sides[0], _ORDER + 1)[0] for fit in curves])
    bias *= _bias_constant("triangular", _ORDER, 1)

    def optimal(variance: Any, bias: Any) -> Floats:
        return (variance / (2 * _ORDER * np.maximum(bias**2, 1e-300))) ** (1 / (2 * _ORDER + 1))

    own = np.clip(optimal(variance, bias), floors(_ORDER), ranges)
    joint = optimal(variance.sum(), np.array([bias[1] - bias[0], bias.sum()]))
    joint = np.clip(joint, floors(_ORDER).max(), ranges.max())
    return np.array([np.median([width, *joint]) for width in own])


def density_band(cells: Cells, side: Side, bandwidth: float, level: float) -> tuple[Floats, Floats]:
    """Ten points out to three bandwidths; and at each the density, and the limits of its band.

    The band is centred on the cubic fit's slope, so the quadratic's need not lie in its middle.
    """
    own = cells.take(cells.side(side))
    x, count = (
        own.x[np.diff(own.score_codes, prepend=-1) > 0],
        np.bincount(own.score_codes, own.count),
    )
    # Dividing by the rows of both sides scales this side's density to its share of them.
    distribution = (np.cumsum(count) - 1) / (cells.total_rows - 1)
    furthest = x[0] if side == "left" else x[-1]
    points, found = np.linspace(0, np.clip(furthest, -3 * bandwidth, 3 * bandwidth), 10), []
    for point in points:
        near = np.flatnonzero(np.abs(x - point) < bandwidth)
        if len(near) <= _ORDER + 2:
            found.append([np.nan] * 3)
            continue
        u = (x[near] - point) / bandwidth
        root = np.sqrt(count[near] * (1 - np.abs(u)))
        quadratic, cubic = (
            np.linalg.pinv(np.vander(u, order + 1, True) * root[:, None])[1] * root / bandwidth
            for order in (_ORDER, _ORDER + 1)
        )
        above = np.cumsum(cubic[::-1])[::-1] - cubic / count[near]
        half = (
            special.ndtri((1 + level) / 2)
            * math.sqrt(count[near] @ above**2)
            / (cells.total_rows - 1)
        )
        centre = cubic @ distribution[near]
        found.append([quadratic @ distribution[near], centre - half, centre + half])
    return points, np.array(found).T
