"""The four regressions of Ai's series estimator, as one linear map from outcomes to coefficients.

Everything is in terms of u, the distance from the cutoff, which is positive on the treated side.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from rdlib._core.orthonormal import solver
from rdlib._data.columns import Floats

_REMEDY = "Lower the degree, or use fewer knots or covariates."


def splines(u: Floats, degree: int, knots: Floats) -> BSpline:
    """B-splines over the range of `u`. Without knots they are a well-conditioned power series."""
    low, high = u.min(), u.max()
    high = high if high > low else low + 1
    inner = knots[(knots > low) & (knots < high)]
    ends = np.ones(degree + 1)
    return BSpline(
        np.concatenate([low * ends, inner, high * ends]), np.eye(len(inner) + degree + 1), degree
    )


def tensor(along: Floats, across: Floats) -> Floats:
    """The Kronecker product, row by row."""
    return (along[:, :, None] * across[:, None, :]).reshape(len(along), -1)


@dataclass(frozen=True)
class Bases:
    effect_degree: int
    effect_knots: Floats
    reach: float  # the furthest treated score
    integrated: BSpline  # the part of the baseline that its derivative determines
    polynomial: BSpline  # the part that differentiating removes

    def effect(self, u: Floats) -> Floats:
        """A polynomial of its own between each pair of knots, the piece at the cutoff first."""
        edges = np.concatenate([[0], self.effect_knots, [self.reach]])
        piece = np.searchsorted(self.effect_knots, u + 1e-10 * self.reach, side="right")
        local = (u - edges[piece]) / np.diff(edges)[piece]
        powers = np.vander(local, self.effect_degree + 1, increasing=True)
        return tensor(np.eye(len(edges) - 1)[piece], powers)

    def baseline(self, u: Floats) -> Floats:
        return np.hstack([self.integrated(u), self.polynomial(u)])


class Steps:
    """The regressors of each step, for lines with distances `u` and further terms s(w)."""

    def __init__(
        self,
        u: Floats,
        treated: Floats,
        further: Floats,
        degree: int,
        knots: Floats,
        effect_degree: int,
        effect_knots: Floats,
    ) -> None:
        order = effect_degree + 1  # the derivative that removes the effect
        derivative = splines(u, degree - order, knots)
        span = float(np.ptp(u))
        integrated = derivative.antiderivative(order)
        integrated.c = integrated.c / span**order  # keeps the columns' sizes free of units
        self.bases = Bases(
            effect_degree,
            effect_knots,
            float(u.max()),
            integrated,
            splines(u, effect_degree, knots[:0]),
        )
        self.groups, self.further = (~treated, treated), further
        effect = self.bases.effect(u[treated])
        self.levels, self.derivatives = [], []
        for group, breaks in zip(
            self.groups, (np.empty((len(u[~treated]), 0)), effect[:, order:]), strict=True
        ):
            own = splines(u[group], degree, knots)
            level = np.hstack([own(u[group]), breaks])
            bend = np.hstack([own(u[group], order) * span**order, 0 * breaks])
            self.levels.append(tensor(level, further[group]))
            self.derivatives.append(tensor(bend, further[group]))
        self.smooth = tensor(derivative(u), further)
        self.integrated = tensor(integrated(u), further)
        self.polynomial = tensor(self.bases.polynomial(u), further)
        self.effect = tensor(effect, further[treated])

    def operators(self, mass: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """The maps from outcomes to the effect's and the baseline's coefficients, and step 1's."""
        untreated, treated = self.groups
        # 1. Fit each side on its own.
        sides = [
            solver(level, mass[group], f"The series on the {name} side", _REMEDY)
            for name, level, group in zip(
                ("untreated", "treated"), self.levels, self.groups, strict=True
            )
        ]
        # 2. Fit one smooth curve through both sides' derivatives, which are free of the effect.
        smoother = solver(self.smooth, mass, "The series of the derivative", _REMEDY)
        curve = np.empty_like(smoother)
        for group, bend, side in zip(self.groups, self.derivatives, sides, strict=True):
            curve[:, group] = smoother[:, group] @ bend @ side
        # 3. The untreated give the constants of integration.
        fit = solver(self.polynomial[untreated], mass[untreated], "The baseline", _REMEDY)
        constants = -fit @ self.integrated[untreated] @ curve
        constants[:, untreated] += fit
        baseline = np.vstack([curve, constants])
        # 4. What the baseline leaves among the treated is the effect.
        fit = solver(self.effect, mass[treated], "The effect function", _REMEDY)
        effect = -fit @ np.hstack([self.integrated[treated], self.polynomial[treated]]) @ baseline
        effect[:, treated] += fit
        return effect, baseline, sides

    def residuals(self, y: Floats, sides: list[Floats]) -> Floats:
        """From step 1, which does not rely on the effect function's form."""
        residuals = y.copy()
        for group, level, side in zip(self.groups, self.levels, sides, strict=True):
            residuals[group] -= level @ (side @ y[group])
        return residuals
