"""The other ways in which an experiment could have assigned its rows, or its whole clusters."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rdlib._core.cells import Cells
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

_BLOCK, _MOST_KEPT = 1 << 16, 10**8  # entries
_TIE = 1e-9  # statistics this near, relative to their size, differ only by rounding


class Assignments:
    """All that treat as many units as were treated, or `draws` at random if there are more."""

    def __init__(self, rows: Cells, draws: int, seed: int) -> None:
        self.treated = (np.arange(len(rows)) >= rows.split) == (rows.sign == 1)
        self.unit = np.arange(len(rows))  # of each row
        if len(rows.clusters) > 1:
            raise RDError("Local randomisation cannot honour two-way cluster=. Name one column.")
        for labels in rows.clusters:
            self.unit = np.unique(labels.codes, return_inverse=True)[1]
            if spanning := np.intersect1d(self.unit[self.treated], self.unit[~self.treated]).size:
                raise RDError(
                    f"{spanning:,} clusters of {labels.name} have rows on both sides of the "
                    "cutoff, so they were not assigned whole. Use a Design without cluster=."
                )
        self.n_units = int(self.unit.max()) + 1
        self.n_treated = len(np.unique(self.unit[self.treated]))
        fewer = min(self.n_treated, self.n_units - self.n_treated)
        possible = math.comb(self.n_units, fewer) if fewer < 64 else math.inf
        self.is_exact = possible <= draws + 1
        self.count, self._seed = int(possible) if self.is_exact else draws, seed

    def _blocks(self) -> Iterator[Floats]:
        """Assignments by units: one if the unit is treated."""
        size, rng = max(_BLOCK // self.n_units, 1), np.random.default_rng(self._seed)
        subsets = itertools.combinations(range(self.n_units), self.n_treated)
        for start in range(0, self.count, size):
            count = min(size, self.count - start)
            if self.is_exact:
                block = np.zeros((count, self.n_units))
                np.put_along_axis(
                    block, np.array(list(itertools.islice(subsets, count))), 1, axis=1
                )
            else:  # the units with the smallest random keys
                keys, last = rng.random((count, self.n_units)), self.n_treated - 1
                block = np.less_equal(keys, np.partition(keys, last)[:, last, None], out=keys)
            yield block

    def differences(self, columns: Floats) -> tuple[Floats, Floats]:
        """Treated less untreated means of each column: as assigned, and for each assignment."""
        values = np.column_stack([np.ones(len(columns)), columns - columns.mean(axis=0)])
        totals = np.column_stack([np.bincount(self.unit, each) for each in values.T])
        sums = np.vstack([self.treated @ values, *(block @ totals for block in self._blocks())])
        gaps = sums[:, 1:] * (1 / sums[:, :1] + 1 / (len(columns) - sums[:, :1]))
        return gaps[0], gaps[1:]

    @cached_property
    def by_row(self) -> np.ndarray:
        """Assignments by rows: whether the row is treated."""
        if self.count * len(self.unit) > _MOST_KEPT:
            raise RDError(
                f"{len(self.unit):,} rows and {self.count:,} draws are too many for this "
                "statistic. Use statistic='means', fewer draws or a narrower window."
            )
        return np.vstack([block.astype(bool) for block in self._blocks()])[:, self.unit]

    def p_value_of(self, as_large: Floats | float) -> Floats | float:
        """From the number of assignments whose statistic is at least as large as the actual one."""
        return as_large / self.count if self.is_exact else (1 + as_large) / (1 + self.count)

    def p_value(self, actual: float, others: Floats) -> float:
        sizes = np.abs(others)
        slack = _TIE * max(abs(actual), sizes.max())
        return float(self.p_value_of(int(np.sum(sizes >= abs(actual) - slack))))
