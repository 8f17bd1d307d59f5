"""Polynomials in the score, fitted to one side of the cutoff or to both."""

import math

import numpy as np
from numpy.polynomial import Legendre

from rdlib._core.cells import Cells, Side
from rdlib._core.regression import Regression
from rdlib._core.window import Specification, weighted_window
from rdlib._data.columns import Floats


def fit(cells: Cells, specification: Specification) -> "Fit":
    """Fit inside the window around the cutoff."""
    window, weight = weighted_window(cells, specification)
    return Fit(window, weight, specification.order, specification.separate)


class Fit(Regression):
    """A regression on Legendre polynomials over the data's range, which stay well conditioned.

    The terms are each side's polynomial in turn; or one common polynomial, and then a step on the
    right. `support` holds the lines with weight, if some have none.
    """

    def __init__(
        self,
        cells: Cells,
        weight: Floats,
        order: int,
        separate: bool = True,
        *,
        support: Cells | None = None,
    ) -> None:
        self.order, self.separate, self.sides = order, separate, cells.sides
        self.support = support = support or cells
        self._domains: dict[Side, tuple[float, float]] = {}  # the middle, and half the length
        size = (order + 1) * len(self.sides) if separate else order + 2
        terms = np.zeros((size, len(cells)))
        for side in self.sides:
            x = support.x[support.side(side)] if separate else support.x
            low, high = float(x[0]), float(x[-1])
            middle, half = self._domains[side] = (low + high) / 2, (high - low) / 2 or 1.0
            lines = cells.side(side)
            _legendre(cells.x[lines], middle, half, out=terms[self._terms(side), lines])
        if not separate:
            terms[-1, cells.split :] = 1
        remedy = (
            f"The scores in use run from {support.score[0]:g} to {support.score[-1]:g}: drop any "
            "that are outliers or codes, or fit a lower order in a narrower window."
        )
        super().__init__(cells, terms, weight, f"A polynomial of order {order}", remedy)

    def _terms(self, side: Side) -> slice:
        start = (self.order + 1) * self.sides.index(side) if self.separate else 0
        return slice(start, start + self.order + 1)

    def contrast(self, side: Side, power: int) -> Floats:
        """The combination of coefficients that gives one side's coefficient on x^power."""
        middle, half = self._domains[side]
        contrast = np.zeros(self.n_terms)
        contrast[self._terms(side)] = _taylor_coefficients(self.order, -middle / half, power)
        if not self.separate and side == "right" and power == 0:
            contrast[-1] = 1
        return contrast / half**power

    def jump_contrast(self, deriv: int = 0) -> Floats:
        """For the jump in a derivative at the cutoff, treated minus untreated."""
        difference = self.contrast("right", deriv) - self.contrast("left", deriv)
        return self.cells.sign * math.factorial(deriv) * difference

    def coefficient(self, side: Side, power: int) -> Floats:
        """Each variable's coefficient on x^power, at the covariates' mean."""
        value = self.value(self.contrast(side, power))
        return value + self.level if power == 0 else value

    def polynomial(self, side: Side, variable: int = 0) -> Legendre:
        """The fitted curve on one side, at the covariates' mean."""
        middle, half = self._domains[side]
        coefficients = self.value(np.eye(self.n_terms))[:, variable]
        step = coefficients[-1] if not self.separate and side == "right" else 0
        own = coefficients[self._terms(side)].copy()
        own[0] += step + self.level[variable]
        return Legendre(own, domain=(middle - half, middle + half))


def _legendre(x: Floats, middle: float, half: float, *, out: Floats) -> None:
    """Bonnet's recursion, n P_n = (2n - 1) u P_(n-1) - (n - 1) P_(n-2), in the rows of `out`."""
    out[0] = 1
    if len(out) > 1:
        u = np.subtract(x, middle, out=out[1])
        u *= 1 / half
    for n in range(2, len(out)):
        term = np.multiply(u, out[n - 1], out=out[n])
        term *= (2 * n - 1) / (n - 1)
        term -= out[n - 2]
        term *= (n - 1) / n


def _taylor_coefficients(order: int, u: float, power: int) -> list[float]:
    """The coefficient on t^power in P_n(u + t), for n up to `order`, by the same recursion."""
    lower = [0.0] * (order + 1)  # those on the power before
    for m in range(power + 1):
        current, before = [float(m == 0)], 0.0
        for n in range(1, order + 1):
            last = current[-1]
            current.append(((2 * n - 1) * (u * last + lower[n - 1]) - (n - 1) * before) / n)
            before = last
        lower = current
    return lower
