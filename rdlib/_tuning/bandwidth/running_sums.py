"""The loadings of a local linear fit, summed for many bandwidths at once.

The kernel is a polynomial in distance / bandwidth, so every moment that the estimate needs is a
combination of running sums of powers of the distance. A trial bandwidth then costs no pass over
the rows.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.kernels import KERNELS
from rdlib._data.columns import Floats, Integers


@dataclass(frozen=True)
class Intercept:
    """One side's local linear intercept. The last axis runs over the bandwidths."""

    inside: Integers  # the lines in the window
    polynomial: Floats  # a row's loading over its weight, as coefficients on powers of distance
    squares: Floats  # Σ loading²
    bias: Floats  # Σ loading × distance²


class RunningSums:
    """Of one side, from the cutoff outwards. Powers are of the distance beyond the nearest score,
    which keeps them accurate when a gap or a donut lies between the cutoff and the data."""

    def __init__(self, cells: Cells, side: Side, kernel: str, unit: float) -> None:
        self.distance = np.abs(cells.outwards(cells.x, side)) / unit
        self.nearest = self.distance[0]
        self.beyond = self.distance - self.nearest
        self.kernel, self.mass = KERNELS[kernel], cells.outwards(cells.mass, side)
        degree = len(self.kernel) - 1
        self.sums = self.squared_sums = self._powers(self.mass, max(4 + degree, 3 + 2 * degree))
        if cells.weight is not None:
            squared_mass = cells.outwards(cells.squared_mass, side)
            self.squared_sums = self._powers(squared_mass, 3 + 2 * degree)
        if cells.fuzzy:
            values = (cells.outwards(cells.mean, side) - cells.mean[cells.split]).T * self.mass
            self.value_sums = np.array([self._powers(each, degree + 2) for each in values])

    def _powers(self, values: Floats, count: int) -> Floats:
        sums, term = np.zeros((count, len(values) + 1)), values.copy()
        for row in sums:
            np.cumsum(term, out=row[1:])
            term *= self.beyond
        return sums

    def intercept(self, bandwidth: Floats) -> Intercept:
        inside = np.searchsorted(self.distance, bandwidth, side="right")
        # The kernel, as a polynomial in the distance beyond the nearest score.
        kernel = np.zeros((len(self.kernel), len(bandwidth)))
        for i, coefficient in enumerate(self.kernel):
            for j in range(i + 1):
                kernel[j] += coefficient * math.comb(i, j) * self.nearest ** (i - j) / bandwidth**i
        sums = self.sums[:, inside]
        m0, m1, m2, m3 = ((kernel * sums[p : p + len(kernel)]).sum(axis=0) for p in range(4))
        # A row's loading is its kernel weight times a line in its distance.
        determinant = m0 * m2 - m1**2
        level = (m2 + self.nearest * m1) / determinant
        slope = -(m1 + self.nearest * m0) / determinant
        polynomial = np.zeros((len(kernel) + 1, len(bandwidth)))
        polynomial[:-1] += level * kernel
        polynomial[1:] += slope * kernel
        squared_sums, squares = self.squared_sums[:, inside], np.zeros(len(bandwidth))
        for i, coefficient_i in enumerate(polynomial):
            squares += coefficient_i * (polynomial * squared_sums[i : i + len(polynomial)]).sum(
                axis=0
            )
        # The loadings reproduce any line, which leaves this much of the squared distance.
        bias = level * m2 + slope * m3 - self.nearest**2
        return Intercept(inside, polynomial, squares, bias)

    def limits(self, intercept: Intercept) -> Floats:
        """Of outcome and treatment, up to a constant that both sides share."""
        return (intercept.polynomial * self.value_sums[:, :, intercept.inside]).sum(axis=1)


class ClusterSums:
    """Σ over the clusters of (Σ loadings)², as the window grows."""

    def __init__(self, cells: Cells, clusters: Integers, sides: list[RunningSums]) -> None:
        self.cells, self.clusters, self.n_clusters = cells, clusters, int(clusters.max()) + 1
        # A line's loading is its side's polynomial times these terms.
        self.terms = []
        for sign, side in zip((-1, 1), sides, strict=True):  # the jump is right minus left
            terms = [sign * side.mass]
            for _ in side.kernel:
                terms.append(terms[-1] * side.beyond)
            self.terms.append(terms)

    def at(self, intercepts: list[Intercept]) -> Floats:
        if self.n_clusters * len(intercepts[0].inside) < len(self.clusters):
            totals = sum(self._totals(side, each) for side, each in enumerate(intercepts))
            return np.einsum("bg,bg->b", totals, totals)
        both = np.vstack([each.polynomial for each in intercepts])
        left, right = (
            np.einsum("ib,ijb,jb->b", each.polynomial, sums[:, :, each.inside], both)
            for each, sums in zip(intercepts, self._running_products, strict=True)
        )
        return left + right

    def _totals(self, side: int, intercept: Intercept) -> Floats:
        """For few clusters: one side's Σ loadings in each, as bandwidths by clusters."""
        edges, which = np.unique(intercept.inside, return_inverse=True)
        ring = np.repeat(np.arange(len(edges)) * self.n_clusters, np.diff(edges, prepend=0))
        ring += self.cells.outwards(self.clusters, SIDES[side])[: len(ring)]
        totals = np.zeros((len(which), self.n_clusters))
        for coefficient, term in zip(intercept.polynomial, self.terms[side], strict=True):
            by_ring = np.bincount(ring, term[: len(ring)], len(edges) * self.n_clusters)
            totals += coefficient[:, None] * by_ring.reshape(len(edges), -1).cumsum(axis=0)[which]
        return totals

    @cached_property
    def _running_products(self) -> list[Floats]:
        """For many clusters. A line with loading a, whose cluster already has a total of t, adds
        a (a + 2t). Both a and t are linear in the sides' polynomials, so running sums of the
        terms' products serve for every bandwidth. Each side's array is its own terms by both sides'
        terms by lines."""
        outwards = np.argsort(np.abs(self.cells.x), kind="stable")
        narrow = self.clusters.astype(np.min_scalar_type(self.n_clusters))  # which sorts faster
        order = outwards[np.argsort(narrow[outwards], kind="stable")]  # by cluster, then outwards
        position = np.empty_like(order)
        position[order] = np.arange(len(order))
        places = [self.cells.outwards(position, side).copy() for side in SIDES]
        sizes = np.bincount(self.clusters)
        cluster_starts = np.cumsum(sizes) - sizes

        n_terms = len(self.terms[0])
        sums = [np.zeros((n_terms, 2 * n_terms, len(lines) + 1)) for lines in places]
        for source, power in np.ndindex(2, n_terms):
            term, running = self.terms[source][power], np.zeros(len(order) + 1)
            running[1:][places[source]] = term
            np.cumsum(running, out=running)
            earlier = running[:-1] - np.repeat(running[cluster_starts], sizes)
            for side in range(2):
                partner = 2 * earlier.take(places[side])
                if side == source:
                    partner += term
                rows = sums[side][:, source * n_terms + power, 1:]
                for own, row in zip(self.terms[side], rows, strict=True):
                    np.cumsum(own * partner, out=row)
        return sums
