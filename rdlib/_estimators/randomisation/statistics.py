"""The statistics that are permuted, and the effects that their tests do not reject."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rdlib._data.columns import Floats
from rdlib._estimators.randomisation.permutations import Assignments

STATISTICS = {"means": "difference in means", "ranks": "rank sum", "ks": "Kolmogorov-Smirnov"}
Pieces: TypeAlias = list[tuple[float, float]]


class OrderTest:
    """A test that looks only at the order of the outcomes: "ranks" or "ks"."""

    def __init__(self, assignments: Assignments, statistic: str) -> None:
        self._assignments, self._statistic = assignments, statistic
        self._known: dict[bytes, Floats] = {}

    def __call__(self, values: Floats) -> tuple[float, float]:
        """The statistic and its p-value."""
        order = np.argsort(values, kind="stable")
        # The last position in each run of tied values.
        rises = np.diff(values[order], append=np.inf) > 1e-12 * np.abs(values).max()
        each, ends = self._assignments, np.flatnonzero(rises)
        actual = float(self._of(each.treated[None, order], ends)[0])
        if each.n_units < len(values):
            return actual, each.p_value(actual, self._of(each.by_row[:, order], ends))
        # Single rows are interchangeable, so only the pattern of ties matters.
        if ends.tobytes() not in self._known:
            self._known[ends.tobytes()] = self._of(each.by_row, ends)
        return actual, each.p_value(actual, self._known[ends.tobytes()])

    def _of(self, treated: np.ndarray, ends: np.ndarray) -> Floats:
        """For assignments of rows that are in the order of their outcomes."""
        n, results = treated.shape[1], []
        sizes = np.diff(ends, prepend=-1)
        ranks = np.repeat(ends - (sizes - 1) / 2 - (n - 1) / 2, sizes)  # less their mean
        for block in np.array_split(treated, 1 + treated.size // 2**18):
            n_treated = block.sum(axis=1)
            if self._statistic == "ranks":
                results.append(block @ ranks / np.sqrt(n_treated * (n - n_treated) * (n + 1) / 12))
            else:
                below, size = block.cumsum(axis=1)[:, ends], n_treated[:, None]
                results.append(np.abs(below / size - (ends + 1 - below) / (n - size)).max(axis=1))
        return np.concatenate(results)


def invert_means(each: Assignments, actual: Floats, others: Floats, alpha: float) -> Pieces:
    """Exactly. An assignment with differences A and B in outcome and treatment counts against the
    effect τ if |A - τB| ≥ |a - τb|, which can change only at τ = (a ∓ A) / (b ∓ B)."""
    rounding = 1e-9 * np.abs(np.vstack([actual, others])).max(axis=0)
    factors = [np.where(np.abs(f) > rounding, f, 0) for f in (actual - others, actual + others)]
    # The two factors' product is (a - τb)² - (A - τB)². Find its sign at τ = -∞, and its roots.
    signs = np.prod([np.sign(np.where(f[:, 1] == 0, f[:, 0], f[:, 1])) for f in factors], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        first, second = (np.where(f[:, 1] == 0, np.inf, f[:, 0] / f[:, 1]) for f in factors)
    roots = np.concatenate([np.minimum(first, second), np.maximum(first, second)])
    changes = np.concatenate([signs, -signs])
    order = np.argsort(roots)[: np.count_nonzero(np.isfinite(roots))]
    counts = np.count_nonzero(signs <= 0) + np.append(0, np.cumsum(changes[order]))
    edges = np.concatenate([[-np.inf], roots[order], [np.inf]])
    is_wide = np.diff(edges) > 1e-9 * abs(rounding[0] * 1e9 / actual[1])
    accepted = np.asarray(each.p_value_of(counts))[is_wide] >= alpha
    return _runs(accepted, edges[:-1][is_wide], edges[1:][is_wide])


def invert(p_value: Callable[[float], float], centre: float, scale: float, alpha: float) -> Pieces:
    """By a scan that reaches far out on both sides, and bisection wherever the verdict changes."""
    steps = scale * np.concatenate([np.linspace(0, 4, 9), np.geomspace(6, 1e5, 8)])
    grid = np.unique([*(centre - steps), *(centre + steps), 0])
    accepted = np.array([p_value(effect) >= alpha for effect in grid])
    edges = np.zeros(len(grid) - 1)
    for i in np.flatnonzero(np.diff(accepted)):
        inside, outside = (grid[i], grid[i + 1]) if accepted[i] else (grid[i + 1], grid[i])
        while abs(inside - outside) > 1e-7 * max(scale, abs(inside - centre)):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if p_value(middle) >= alpha else (inside, middle)
        edges[i] = inside
    return _runs(accepted, np.append(-math.inf, edges), np.append(edges, math.inf))


def _runs(accepted: np.ndarray, lows: Floats, highs: Floats) -> Pieces:
    changes = np.flatnonzero(np.diff(accepted, prepend=False, append=False))
    return [(float(lows[i]), float(highs[j - 1])) for i, j in changes.reshape(-1, 2)]
