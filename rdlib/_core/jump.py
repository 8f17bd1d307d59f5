"""An estimator is its loadings: `Jump` is what each one hands to the core."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rdlib._core.fit import Fit
from rdlib._core.lines import OUTCOME, TREATMENT
from rdlib._core.neighbours import NEIGHBOURS
from rdlib._core.variance import Variance, variance
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError


@dataclass(frozen=True, eq=False)
class Part:
    """Σ loadings × means over the lines of `fit`, whose residuals show the noise in those means."""

    loadings: Floats
    fit: Fit


@dataclass(frozen=True, eq=False)
class Jump:
    """Each variable's jump at the cutoff, as a sum of parts that count as independent.

    One part spans both sides. To follow rdrobust, give each side a part: it then has small-sample
    factors of its own, and a cluster that spans the cutoff counts as two.
    """

    value: Floats
    parts: tuple[Part, ...]
    weighted_neighbours: bool = True  # as in RDHonest; rdrobust's are unweighted
    neighbours: int = NEIGHBOURS
    crowded: bool = False  # with covariates, in a fit other than those of the parts
    _known: dict[tuple[str, bytes], Variance] = field(default_factory=dict, init=False)

    def variance(self, combination: Floats, method: str) -> Variance:
        """Of the jump in a linear combination of outcome and treatment."""
        key = (method, combination.tobytes())
        if key not in self._known:
            nn: Any = {
                "weighted_neighbours": self.weighted_neighbours,
                "neighbours": self.neighbours,
            }
            each = [
                variance(part.fit, part.loadings, combination, method, **nn) for part in self.parts
            ]
            self._known[key] = Variance(
                float(sum(one.value for one in each)),
                min(one.degrees_of_freedom for one in each),
                tuple(dict.fromkeys(note for one in each for note in one.notes)),
            )
        return self._known[key]

    def std_error(self, combination: Floats, method: str) -> float:
        return math.sqrt(self.variance(combination, method).value)

    def worst_case_bias(self) -> float:
        """For local linear loadings and a bound of one on the second derivative: the bias from a
        mean of ±x² / 2, with opposite signs on the two sides (Kolesár and Rothe 2018, (8))."""
        xs = [part.fit.cells.x for part in self.parts]
        biases = [p.loadings @ (x * np.abs(x)) for p, x in zip(self.parts, xs, strict=True)]
        return float(abs(sum(biases)) / 2)


def jump_of(fit: Fit, deriv: int = 0) -> Jump:
    """The gap between a fit's two curves at the cutoff, treated minus untreated."""
    contrast = fit.jump_contrast(deriv)
    check_identified(fit, contrast)
    return Jump(fit.value(contrast), (Part(fit.loadings(contrast), fit),))


def check_identified(fit: Fit, contrast: Floats) -> None:
    if names := fit.confounders(contrast):
        raise RDError(
            f"No effect is identified: within this window, {', '.join(names)} can reproduce the "
            "step at the cutoff, so the data cannot tell the two apart. Drop or coarsen those "
            "covariates, or widen the bandwidth until their values recur on both sides."
        )


@dataclass(frozen=True)
class Effect:
    value: float
    # To first order, the effect's error is the error in the jump of this combination of outcome
    # and treatment. So a fuzzy design needs no variance formulas of its own.
    combination: Floats


def effect_of(jump: Jump, deriv: int = 0) -> Effect:
    """The outcome's jump, or when fuzzy its ratio to the treatment's."""
    if len(jump.value) == 1:
        return Effect(float(jump.value[OUTCOME]), np.ones(1))
    reduced_form, first_stage = jump.value
    windows = [part.fit.cells for part in jump.parts]
    size = max(np.abs(window.mean[:, TREATMENT]).max() for window in windows)
    reach = max(np.abs(window.x[[0, -1]]).max() for window in windows)
    if abs(first_stage) <= 1e-10 * size / reach**deriv:  # which is only rounding error
        raise RDError(
            "The treatment does not jump at the cutoff within this window, so the effect is not "
            "identified. Check the treatment column, the cutoff and the bandwidth."
        )
    ratio = float(reduced_form / first_stage)
    return Effect(ratio, np.array([1, -ratio]) / first_stage)
