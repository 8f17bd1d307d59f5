"""Minimax linear weights for a bound on the second derivative (Imbens and Wager 2019).

The best weight of a score's mean is proportional to g(d) / v, where v is its variance and the two
sides' functions g solve: minimise Σ g(d)² / v, subject to g₋(0) + g₊(0) = 1 and |g″| ≤ κ. Each κ
gives one point on the frontier of bias and variance. The bias is computed from the weights
themselves, so a poor solution can cost length but never coverage.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdlib._data.columns import Floats

_PIECES = 40  # on each of which g″ is constant
_MOST_POINTS = 2000  # more scores than this are pooled while κ is chosen
_LOG_KAPPAS = np.linspace(-4, 5, 19)


def exact_bias(distance: Floats, weights: Floats) -> float:
    """∫ |Σ a (d - t)₊| dt, for ascending distances: the worst bias of one side's limit when K = 1.

    The weights must reproduce a line. The integrand is then linear between the distances.
    """
    beyond, moment = np.cumsum(weights[::-1])[::-1], np.cumsum((weights * distance)[::-1])[::-1]
    knots = np.append(0, distance)
    w = np.append(moment - knots[:-1] * beyond, 0)
    u, v = np.abs(w[:-1]), np.abs(w[1:])
    crossing = (u**2 + v**2) / np.maximum(u + v, 1e-300)
    return float(np.diff(knots) @ np.where(w[:-1] * w[1:] >= 0, u + v, crossing) / 2)


@dataclass(frozen=True)
class Scores:
    """One side's distinct distances, ascending, and the variance of the mean at each."""

    distance: Floats
    variance: Floats

    def pooled(self) -> "Scores":
        if len(self.distance) <= _MOST_POINTS:
            return self
        bins = np.arange(len(self.distance)) * _MOST_POINTS // len(self.distance)
        precision = np.bincount(bins, 1 / self.variance)
        return Scores(np.bincount(bins, self.distance / self.variance) / precision, 1 / precision)

    def weights_from(self, g: Floats) -> Floats:
        """g / v, moved as little as can be so that Σ a = 1 and Σ a d = 0."""
        raw = g / self.variance
        raw = raw / raw.sum() if raw.sum() > 1e-12 * np.sum(1 / self.variance) else 0 * raw
        terms = np.array([np.ones(len(raw)), self.distance])
        scaled = terms / self.variance
        return raw + np.linalg.solve(scaled @ terms.T, [1, 0] - terms @ raw) @ scaled


def _curve(distance: Floats, edges: Floats, coefficients: Floats) -> Floats:
    """α + β d, plus the function whose second derivative is each further coefficient in turn."""
    from scipy.interpolate import PPoly

    second = PPoly(coefficients[None, 2:], edges)
    return (
        second.antiderivative(2)(distance)
        + np.multiply.outer(distance, coefficients[1])
        + coefficients[0]
    )


def optimal_weights(
    sides: Sequence[Scores], unit: float, criterion: Callable[[float, float], float]
) -> list[Floats]:
    """Each side's weights. `criterion` takes the standard deviation and the bias when K = 1, and
    `unit` is a bandwidth that would do well."""
    from scipy import optimize  # slow to import

    few, size = [side.pooled() for side in sides], _PIECES + 2
    edges = [np.linspace(0, side.distance[-1] / unit, _PIECES + 1) for side in sides]
    typical = np.sqrt(sum(np.sum(1 / side.variance) for side in few))
    # After QR, the cost of a trial does not depend on the number of scores.
    left, right = (
        np.linalg.qr(_curve(s.distance / unit, e, np.eye(size)) / np.sqrt(s.variance)[:, None], "r")
        / typical
        for s, e in zip(few, edges, strict=True)
    )
    # The unknowns: α₊, β₊, the right's pieces, β₋, the left's pieces. α₋ is 1 - α₊.
    matrix = np.zeros((len(right) + len(left), 2 * size - 1))
    matrix[: len(right), :size] = right
    matrix[len(right) :, 0], matrix[len(right) :, size:] = -left[:, 0], left[:, 1:]
    target = np.append(np.zeros(len(right)), -left[:, 0])
    is_free = np.isin(np.arange(2 * size - 1), [0, 1, size])

    def weights_at(log_kappa: float, scores: Sequence[Scores]) -> list[Floats]:
        limit = np.where(is_free, np.inf, np.exp(log_kappa))
        found = optimize.lsq_linear(matrix, target, (-limit, limit), method="bvls", tol=1e-12).x
        both = np.append(1 - found[0], found[size:]), found[:size]
        return [
            side.weights_from(_curve(side.distance / unit, ends, coefficients))
            for side, ends, coefficients in zip(scores, edges, both, strict=True)
        ]

    def value(log_kappa: float) -> float:
        return criterion(*risk_of(few, weights_at(log_kappa, few)))

    # With a coarse score the criterion has flat stretches, so a scan comes first.
    values = [value(each) for each in _LOG_KAPPAS]
    best = float(_LOG_KAPPAS[np.argmin(values)])
    closer = optimize.minimize_scalar(
        value, bounds=(best - 0.5, best + 0.5), method="bounded", options={"xatol": 2e-3}
    )
    return weights_at(closer.x if closer.fun < min(values) else best, sides)


def risk_of(sides: Sequence[Scores], weights: Sequence[Floats]) -> tuple[float, float]:
    """The jump's standard deviation, and its worst-case bias when K = 1."""
    pairs = list(zip(sides, weights, strict=True))
    deviation = np.sqrt(sum(a**2 @ side.variance for side, a in pairs))
    return float(deviation), sum(exact_bias(side.distance, a) for side, a in pairs)
