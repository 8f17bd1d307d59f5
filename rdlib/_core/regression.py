"""The one weighted least-squares fit: on some terms, the covariates and the fixed effects."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from rdlib._core import orthonormal
from rdlib._core.absorb import FixedEffects
from rdlib._core.cells import Cells
from rdlib._core.lines import Lines
from rdlib._data.columns import Floats

_NEGLIGIBLE = 1e-6  # a part in a relation among regressors of length one


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What the covariates and fixed effects add to each variable."""

    slopes: Floats | None  # covariates by variables; zero for those dropped
    effects: tuple[Floats, ...]  # for each factor, levels by variables

    def at(self, lines: Lines) -> Floats:
        total = np.zeros(lines.mean.shape)
        if lines.covariates is not None and self.slopes is not None:
            total += lines.covariates @ self.slopes
        for labels, effects in zip(lines.effects, self.effects, strict=True):
            total += effects.take(labels.codes, axis=0)
        return total

    def average(self, lines: Lines) -> Floats:
        return lines.mass @ self.at(lines) / lines.mass.sum()

    def remove(self, cells: Cells, *, keep_mean: bool = True) -> Cells:
        """The same lines with no covariates, net of their effect."""
        added = self.at(cells)
        if keep_mean:
            added -= cells.mass @ added / cells.mass.sum()
        return replace(cells.without_covariates(), mean=cells.mean - added)


class Regression:
    """Each variable's regression on `terms`, which span the constant, and on any covariates.

    By Frisch and Waugh, the fixed effects are first removed from the other regressors. Those are
    then made orthonormal, so that every result is a product with that basis.
    """

    def __init__(self, cells: Cells, terms: Floats, weight: Floats, what: str, remedy: str) -> None:
        self.cells = cells
        self.weight = weight  # of each line: its sampling weights times the kernel
        self.n_terms = len(terms)
        self.absorbed = FixedEffects(cells.effects, weight) if cells.effects else None
        self._basis = orthonormal.for_terms(terms, weight, what, remedy)
        self._origin = cells.mean[len(cells) // 2]  # keeps a large level out of the rounding error
        self._values = (cells.mean - self._origin).T
        # Takes coefficients on the regressors to those on the terms and then the covariates.
        self._to_original: Floats | None = None
        if cells.has_covariates:
            self._add_covariates()
        basis = self._basis
        self._projection = basis.mixing @ (basis.columns @ (self._values * weight).T)
        self._inverse = basis.expression.T
        if self._to_original is not None:
            self._inverse = self._to_original @ self._inverse
        self._coefficients = self._inverse @ self._projection

    def _add_covariates(self) -> None:
        cells, terms = self.cells, self._basis
        mixing, expression = terms.mixing, terms.expression
        if self.absorbed is not None:  # the fixed effects take the place of the constant
            constant = mixing @ (terms.columns @ self.weight)
            without_constant = linalg.null_space(constant[None]).T
            mixing, expression = without_constant @ mixing, without_constant @ expression
        regressors, self._to_original = mixing @ terms.columns, expression.T
        if cells.covariates is not None:
            centred = cells.covariates - np.average(cells.covariates, axis=0, weights=cells.mass)
            centred[:, np.ptp(cells.covariates, axis=0) == 0] = 0
            lengths = np.sqrt(self.weight @ centred**2)
            lengths[lengths == 0] = 1
            regressors = np.vstack([regressors, (centred / lengths).T])
            self._to_original = linalg.block_diag(self._to_original, np.diag(1 / lengths))
        if self.absorbed is not None:
            self._effects_on_regressors = self._absorb(self.absorbed, regressors)
            self._effects_on_values = self._absorb(self.absorbed, self._values)
        self._basis = orthonormal.for_covariates(regressors, self.weight)

    @staticmethod
    def _absorb(absorbed: FixedEffects, columns: Floats) -> list[Floats]:
        """Remove the fixed effects in place. Returns them: for each factor, levels by columns."""
        found = [np.empty((len(factor.levels), len(columns))) for factor in absorbed.factors]
        for index, column in enumerate(columns):
            for factor, effects, store in zip(
                absorbed.factors, absorbed.solve(column), found, strict=True
            ):
                column -= effects.take(factor.codes)
                store[:, index] = effects
        return found

    @property
    def n_parameters(self) -> int:
        """The rank of the regressors, counting an indicator for each level that occurs."""
        return len(self._projection) + (0 if self.absorbed is None else self.absorbed.rank)

    def value(self, contrast: Floats) -> Floats:
        """A combination of the terms' coefficients, for each variable less its `level`."""
        return contrast @ self._coefficients[: self.n_terms]

    def loadings(self, contrast: Floats) -> Floats:
        """The weight of each line's mean in `value(contrast)`."""
        direction = contrast @ self._inverse[: self.n_terms]
        return direction @ self._basis.mixing @ self._basis.columns * self.weight

    @cached_property
    def level(self) -> Floats:
        """What to add to the fitted terms to get each variable at the covariates' mean."""
        if self.absorbed is None:
            return self._origin
        return self._origin + Adjustment(None, self._effects).average(self.cells)

    @cached_property
    def residuals(self) -> Floats:
        """Of the lines' means: lines by variables."""
        return (self._values - self._projection.T @ self._basis.mixing @ self._basis.columns).T

    @cached_property
    def columns(self) -> Floats:
        """An orthonormal basis of the regressors other than the fixed effects: a row for each."""
        return self._basis.mixing @ self._basis.columns

    @cached_property
    def leverage(self) -> Floats:
        """The effect of each line's mean on its own fitted value."""
        per_weight = np.einsum("ij,ij->j", self.columns, self.columns)
        if self.absorbed is not None:
            per_weight += self.absorbed.leverage
        return per_weight * self.weight

    @cached_property
    def _effects(self) -> tuple[Floats, ...]:
        if self.absorbed is None:
            return ()
        on_regressors = self._basis.expression.T @ self._projection
        pairs = zip(self._effects_on_values, self._effects_on_regressors, strict=True)
        return tuple(total - through @ on_regressors for total, through in pairs)

    @cached_property
    def adjustment(self) -> Adjustment:
        """Fixed effects average zero over these lines. An absent level's effect means nothing."""
        slopes = None if self.cells.covariates is None else self._coefficients[self.n_terms :]
        effects = list(self._effects)
        if effects:
            effects[0] = effects[0] - (self.level - self._origin)
        return Adjustment(slopes, tuple(effects))

    @cached_property
    def adjusted(self) -> Cells:
        """The lines with the covariates' fitted effect removed."""
        return self.adjustment.remove(self.cells) if self.cells.has_covariates else self.cells

    @property
    def dropped(self) -> list[str]:
        """The numeric covariates that are constant or collinear here."""
        names = self.cells.covariate_names
        first = self._basis.expression.shape[1] - len(names)
        return [names[index - first] for index in self._basis.relations if index >= first]

    @property
    def lost_terms(self) -> bool:
        """Whether the fixed effects span some combination of the terms besides the constant."""
        return len(self._basis.relations) > len(self.dropped)

    def confounders(self, contrast: Floats) -> list[str]:
        """The covariates and fixed effects that leave this combination of terms undetermined."""
        if self._to_original is None:
            return []
        names = self.cells.covariate_names
        on_regressors = contrast @ self._to_original[: self.n_terms]
        found: list[str] = []
        for relation in self._basis.relations.values():
            if abs(on_regressors @ relation) <= _NEGLIGIBLE * np.linalg.norm(on_regressors):
                continue
            parts = relation[len(relation) - len(names) :]
            found += [n for n, part in zip(names, parts, strict=True) if abs(part) > _NEGLIGIBLE]
            if self.absorbed is not None:
                for factor, effects in zip(
                    self.absorbed.factors, self._effects_on_regressors, strict=True
                ):
                    spanned = (effects @ relation)[factor.codes]
                    if np.ptp(spanned) * np.sqrt(self.weight.sum()) > _NEGLIGIBLE:
                        found.append(str(factor.name))
        return list(dict.fromkeys(found))
