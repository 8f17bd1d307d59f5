"""Fixed effects, fitted without a column for each level.

The factor with most levels is removed exactly, by taking out each level's mean. The other factors'
effects then solve a smaller system: directly if their levels are few, or by conjugate gradients.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from rdlib._data.columns import Floats, Integers
from rdlib._data.errors import RDError
from rdlib._data.labels import Labels

SOLVED_DIRECTLY = 300  # levels, besides the largest factor's
EXACT_LEVERAGE = 2000
_REDUNDANT = 1e-11  # an eigenvalue of the reduced system, whose largest is about one
_BLOCK = 1 << 21  # numbers held at once


class FixedEffects:
    """Weighted least squares on the indicators of one or more factors. Weights are positive."""

    def __init__(self, factors: tuple[Labels, ...], weight: Floats) -> None:
        self.factors, self.weight = factors, weight
        self.masses = [np.bincount(f.codes, weight, len(f.levels)) for f in factors]
        self.largest = int(np.argmax([len(factor.levels) for factor in factors]))
        self.first = factors[self.largest].codes
        mass = self.masses[self.largest]
        self.inverse_mass = np.divide(1, mass, out=np.zeros(len(mass)), where=mass > 0)
        self.others = [j for j in range(len(factors)) if j != self.largest]
        self.n_others = sum(int(np.count_nonzero(self.masses[j])) for j in self.others)

    def solve(self, values: Floats) -> list[Floats]:
        """Each factor's effects on one variable, by level; zero for a level that is absent."""
        effects: list[Floats] = [np.zeros(len(mass)) for mass in self.masses]
        size = len(self.inverse_mass)
        means = np.bincount(self.first, self.weight * values, size) * self.inverse_mass
        if self.others:
            demeaned = self.weight * (values - means[self.first])
            scaled = self._solve_reduced(self._indicators.T @ demeaned, self.weight @ values**2)
            means -= self._level_means @ scaled
            start = 0
            for j in self.others:
                present = np.flatnonzero(self.masses[j])
                own = scaled[start : start + len(present)]
                effects[j][present] = own / np.sqrt(self.masses[j][present])
                start += len(present)
        effects[self.largest] = means
        return effects

    @cached_property
    def rank(self) -> int:
        """The number of effects that the data can tell apart, the constant included."""
        rank = int(np.count_nonzero(self.inverse_mass))
        if len(self.others) > 1 and self.has_exact_leverage:
            return rank + self._whitener.shape[1]
        # Each connected group of two factors' levels makes one effect redundant. With two factors
        # that is all; with more, some redundancy may go unnoticed, which overstates the rank.
        earlier = [self.largest]
        for j in self.others:
            redundant = max(self._connected_groups(i, j) for i in earlier)
            rank += int(np.count_nonzero(self.masses[j])) - redundant
            earlier.append(j)
        return rank

    @property
    def has_exact_leverage(self) -> bool:
        return self.n_others <= EXACT_LEVERAGE

    @cached_property
    def leverage(self) -> Floats:
        """The effect of a unit of weight in each line on its own fitted value."""
        leverage = self.inverse_mass[self.first]
        if not self.has_exact_leverage:  # as if the factors were orthogonal
            room = 1 - self.weight * leverage
            for j in self.others:
                room *= 1 - self.weight / self.masses[j][self.factors[j].codes]
            return (1 - room) / self.weight
        if self.others:
            by_level = np.argsort(self.first)
            for lines in np.array_split(by_level, 1 + len(by_level) * self.n_others // _BLOCK):
                leverage[lines] += (self._other_columns(lines) ** 2).sum(axis=0)
        return leverage

    def columns_at(self, lines: Integers) -> Floats:
        """An orthonormal basis of the indicators, in these lines. It leaves out the largest
        factor's levels that occur nowhere else, which can touch no residual and no loading."""
        levels, counts = np.unique(self.first[lines], return_counts=True)
        shared = levels[counts < self._line_counts[levels]]
        first = (self.first[lines] == shared[:, None]) * np.sqrt(self.inverse_mass[shared, None])
        if self.others and self.has_exact_leverage:
            return np.vstack([first, self._other_columns(lines)])
        return first

    def is_nested_in(self, groups: Integers) -> bool:
        """Whether every level lies within one group."""
        for factor in self.factors:
            group_of_level = np.empty(len(factor.levels), dtype=np.intp)
            group_of_level[factor.codes] = groups
            if (group_of_level[factor.codes] != groups).any():
                return False
        return True

    def totals(self, groups: Integers, values: Floats) -> sparse.csr_array:
        """Σ values × the orthonormal basis in each group: groups by basis vectors."""
        shape = (groups.max() + 1, len(self.inverse_mass))
        by_level = sparse.csr_array((values, (groups, self.first)), shape=shape)
        blocks = [by_level @ sparse.diags_array(np.sqrt(self.inverse_mass))]
        if self.others and self.has_exact_leverage:
            by_line = sparse.csr_array((values, (groups, np.arange(len(groups)))))
            demeaned = by_line @ self._indicators - by_level @ self._level_means
            blocks.append(sparse.csr_array(demeaned @ self._whitener))
        return sparse.hstack(blocks, format="csr")

    @cached_property
    def _line_counts(self) -> Integers:
        return np.bincount(self.first)

    @cached_property
    def _indicators(self) -> sparse.csr_array:
        """The other factors' indicators, each scaled to unit length: lines by levels present."""
        columns, values, start = [], [], 0
        for j in self.others:
            codes, present = self.factors[j].codes, self.masses[j] > 0
            columns.append((start + np.cumsum(present) - 1)[codes])
            values.append(1 / np.sqrt(self.masses[j][codes]))
            start += int(present.sum())
        rows = np.arange(len(self.first) + 1) * len(self.others)
        content = np.column_stack(values).ravel(), np.column_stack(columns).ravel(), rows
        return sparse.csr_array(content, shape=(len(self.first), start))

    @cached_property
    def _level_sums(self) -> sparse.csr_array:
        """The weighted sum of those indicators in each level of the largest factor."""
        n = len(self.first)
        content = self.weight, self.first, np.arange(n + 1)
        first = sparse.csr_array(content, shape=(n, len(self.inverse_mass)))
        return sparse.csr_array(first.T @ self._indicators)

    @cached_property
    def _level_means(self) -> sparse.csr_array:
        return sparse.diags_array(self.inverse_mass) @ self._level_sums

    @cached_property
    def _gram(self) -> sparse.csr_array:
        if len(self.others) == 1:
            return sparse.eye_array(self.n_others, format="csr")
        return self._indicators.T @ (sparse.diags_array(self.weight) @ self._indicators)

    @cached_property
    def _whitener(self) -> Floats:
        """Makes the other factors' indicators orthonormal, once the largest is removed."""
        reduced = self._gram - self._level_sums.T @ self._level_means
        values, vectors = np.linalg.eigh(reduced.toarray())
        kept = values > _REDUNDANT
        return vectors[:, kept] / np.sqrt(values[kept])

    def _other_columns(self, lines: Integers) -> Floats:
        levels, position = np.unique(self.first[lines], return_inverse=True)
        means = self._level_means[levels] @ self._whitener
        return (self._indicators[lines] @ self._whitener - means[position]).T

    def _solve_reduced(self, target: Floats, squared_size: float) -> Floats:
        if self.n_others <= SOLVED_DIRECTLY:
            return self._whitener @ (target @ self._whitener)
        across = self._level_sums.T

        def reduced(effects: Floats) -> Floats:
            return self._gram @ effects - across @ (self._level_means @ effects)

        system = sparse_linalg.LinearOperator((self.n_others,) * 2, reduced, dtype=np.float64)
        tolerance = 1e-13 * np.sqrt(squared_size)
        solution, failed = sparse_linalg.cg(system, target, rtol=0, atol=tolerance)
        if failed:
            names = ", ".join(str(factor.name) for factor in self.factors)
            raise RDError(
                f"The fixed effects of {names} are so weakly connected that they cannot be "
                "separated. Absorb fewer of them, or widen the bandwidth."
            )
        return solution

    def _connected_groups(self, i: int, j: int) -> int:
        one, other = self.factors[i], self.factors[j]
        size = len(one.levels) + len(other.levels)
        ends = one.codes, len(one.levels) + other.codes
        links = sparse.coo_array((self.weight, ends), shape=(size, size))
        absent = size - np.count_nonzero(self.masses[i]) - np.count_nonzero(self.masses[j])
        return int(csgraph.connected_components(links, directed=False)[0] - absent)
