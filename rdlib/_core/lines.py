"""Lines: groups of rows that share their regressors, and the sums that stand for those rows.

Throughout, w is a row's sampling weight and d its deviation from its line's weighted mean.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rdlib._data.columns import Floats, Integers
from rdlib._data.labels import Labels

OUTCOME, TREATMENT = 0, 1  # the columns of `Lines.mean`

_EXACT_FIT = 1e-9


@dataclass(frozen=True, eq=False)
class Members:
    """The weighted rows behind pooled lines, for the few statistics that no sums can give."""

    line: Integers  # each row's line, as numbered in `WeightSums.number`
    n_lines: int
    weight: Floats
    repeats: Floats | None
    deviation: Floats  # rows by variables
    recipe: Floats  # turns those variables into the lines' present ones


@dataclass(frozen=True, eq=False)
class WeightSums:
    """What a line needs besides its weighted mean and scatter, when its rows' weights differ."""

    squares: Floats  # Σ w²
    fourths: Floats  # Σ w⁴
    squared_total: Floats  # Σ w² d
    squared_scatter: Floats  # Σ w² d d'
    plain_total: Floats  # Σ d
    number: Integers
    members: Members | None  # None for a cell table

    def take(self, lines: Any) -> "WeightSums":
        return WeightSums(
            self.squares[lines],
            self.fourths[lines],
            self.squared_total[lines],
            self.squared_scatter[lines],
            self.plain_total[lines],
            self.number[lines],
            self.members,
        )

    def combine(self, coefficients: Floats) -> "WeightSums":
        column, members = coefficients[:, None], self.members
        return replace(
            self,
            squared_total=self.squared_total @ column,
            squared_scatter=_quadratic_form(self.squared_scatter, coefficients)[:, None, None],
            plain_total=self.plain_total @ column,
            members=members and replace(members, recipe=members.recipe @ column),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines:
    """Rows, or groups of rows. A field is None where it would hold only ones or only zeros."""

    score: Floats
    mean: Floats  # lines by variables: OUTCOME and, when fuzzy, TREATMENT
    repeats: Floats | None = None  # the rows in each line
    weight: Floats | None = None  # their mean sampling weight
    scatter: Floats | None = None  # Σ w d d'
    sums: WeightSums | None = None
    covariates: Floats | None = None  # lines by numeric covariates
    covariate_names: tuple[str, ...] = ()
    effects: tuple[Labels, ...] = ()  # fixed effects and categorical covariates
    clusters: tuple[Labels, ...] = ()
    weight_unit: float = 1.0  # the user's weights are `weight` times this

    @staticmethod
    def of(cells: "Lines") -> "Lines":
        """The lines alone, without what sets them around a cutoff."""
        return Lines(**cells.content())

    def content(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(Lines)}

    def __len__(self) -> int:
        return len(self.score)

    @property
    def fuzzy(self) -> bool:
        return self.mean.shape[1] > TREATMENT

    @property
    def has_covariates(self) -> bool:
        return self.covariates is not None or bool(self.effects)

    @cached_property
    def count(self) -> Floats:
        return np.ones(len(self)) if self.repeats is None else self.repeats

    @property
    def total_rows(self) -> int:
        return len(self) if self.repeats is None else int(self.repeats.sum())

    @cached_property
    def mass(self) -> Floats:
        """Σ w over each line's rows."""
        if self.weight is None:
            return self.count
        return self.weight if self.repeats is None else self.repeats * self.weight

    @cached_property
    def squared_mass(self) -> Floats:
        """Σ w² over each line's rows."""
        if self.sums is not None:
            return self.sums.squares
        return self.count if self.weight is None else self.mass * self.weight

    @cached_property
    def typical_weight(self) -> Floats:
        """The weight of the rows that dominate a line's variance: the root of Σ w⁴ / Σ w²."""
        if self.sums is not None:
            return np.sqrt(self.sums.fourths / self.sums.squares)
        return np.ones(len(self)) if self.weight is None else self.weight

    @property
    def hides_weights(self) -> bool:
        """Whether some line's weights differ, and only their sums are known."""
        if self.sums is None or self.sums.members is not None:
            return False
        return bool((self.squared_mass * self.count > (1 + 1e-9) * self.mass**2).any())

    def fields_at(self, lines: slice | Integers) -> dict[str, Any]:
        """The fields that vary from line to line, for some of the lines."""
        subset: dict[str, Any] = {}
        for name in ("score", "mean", "repeats", "weight", "scatter", "covariates"):
            if (array := getattr(self, name)) is not None:
                subset[name] = array[lines] if isinstance(lines, slice) else array.take(lines, 0)
        if self.sums is not None:
            subset["sums"] = self.sums.take(lines)
        if self.effects:
            subset["effects"] = tuple(labels.take(lines) for labels in self.effects)
        if self.clusters:
            subset["clusters"] = tuple(labels.take(lines) for labels in self.clusters)
        return subset

    def take(self, lines: slice | Integers) -> Self:
        return self.changed(**self.fields_at(lines))

    def changed(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, which costs as much as a small fit's arithmetic."""
        copy = object.__new__(type(self))
        own = self.__dict__
        copy.__dict__.update({name: own[name] for name in self.__dataclass_fields__}, **changes)
        return copy

    def combine(self, coefficients: Floats) -> Self:
        """The sharp design whose outcome is a linear combination of outcome and treatment."""
        scatter = None if self.scatter is None else self.within_squares(coefficients)[:, None, None]
        sums = self.sums and self.sums.combine(coefficients)
        return replace(self, mean=(self.mean @ coefficients)[:, None], scatter=scatter, sums=sums)

    def variable(self, index: int) -> Self:
        """The sharp design for OUTCOME or TREATMENT alone."""
        return self.combine(np.eye(2)[index]) if self.fuzzy else self

    def without_covariates(self) -> Self:
        if not self.has_covariates:
            return self
        return replace(self, covariates=None, covariate_names=(), effects=())

    def within_squares(self, combination: Floats) -> Floats:
        """Σ w d² in each line, for a combination of the variables."""
        if self.scatter is None:
            return np.zeros(len(self))
        return _quadratic_form(self.scatter, combination)

    def squared_errors(self, residual: Floats, combination: Floats) -> Floats:
        """Σ w² (residual + d)² in each line, where `residual` is that of the line's mean."""
        squares = self.squared_mass * residual**2
        if self.sums is not None:
            squares += 2 * residual * (self.sums.squared_total @ combination)
            squares += _quadratic_form(self.sums.squared_scatter, combination)
            return np.maximum(squares, 0)
        if self.scatter is not None:  # which without `sums` means that there are no weights
            squares += self.within_squares(combination)
        return squares

    def inflated_errors(
        self, residual: Floats, combination: Floats, leverage: Floats, power: float
    ) -> Floats:
        """As `squared_errors`, with each row's term divided by (1 - w * leverage) ** power.

        This is not a sum of powers of w, so it is exact only given the rows or equal weights.
        """
        if self.sums is None or (members := self.sums.members) is None:
            factor = inflation(self.typical_weight * leverage, power)
            return self.squared_errors(residual, combination) * factor
        position = np.full(members.n_lines, -1)
        position[self.sums.number] = np.arange(len(self))
        rows = np.flatnonzero((position >= 0)[members.line])
        line, weight = position[members.line[rows]], members.weight[rows]
        error = residual[line] + members.deviation[rows].dot(members.recipe @ combination)
        terms = (weight * error) ** 2 * inflation(weight * leverage[line], power)
        if members.repeats is not None:
            terms *= members.repeats[rows]
        return np.bincount(line, terms, len(self))


def inflation(leverage: Floats, power: float) -> Floats:
    """(1 - leverage) ** -power. What is fitted exactly has no residual, and gets zero."""
    room = 1 - leverage
    return (room > _EXACT_FIT) / np.maximum(room, _EXACT_FIT) ** power


def _quadratic_form(matrices: Floats, vector: Floats) -> Floats:
    """v'Mv for each of many small matrices, as one product, which is far faster than many."""
    if len(vector) == 1:
        return matrices[:, 0, 0] * vector[0] ** 2
    products = (vector[:, None] * vector).ravel()
    return np.maximum(matrices.reshape(len(matrices), -1).dot(products), 0)
