"""Polynomial fits to many samples on one set of scores. Arrays are samples by scores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdlib._data.columns import Floats

_MAX_CONDITION = 3e4


@dataclass(frozen=True)
class Batch:
    x: Floats  # distance from the cutoff, ascending; zero is on the right
    count: Floats
    mean: Floats
    squares: Floats  # about each cell's mean

    @cached_property
    def sides(self) -> Floats:
        return np.array([self.x < 0, self.x >= 0])

    def within(self, left: Floats | float, right: Floats | float) -> "Batch":
        """The same samples with the cells outside their windows emptied."""
        edge = np.where(self.x < 0, np.reshape(left, (-1, 1)), np.reshape(right, (-1, 1)))
        inside = np.abs(self.x) <= edge * (1 + 1e-10)
        return Batch(self.x, self.count * inside, self.mean, self.squares * inside)

    def by_side(self, values: Floats) -> Floats:
        """Totals on the left and right: two rows, with a column per sample."""
        return self.sides @ values.T


def is_well_spread(batch: Batch, order: int) -> bool:
    """Whether plain powers of the score, which all samples share, keep enough digits. A far score
    bunches the others together."""
    x = batch.x[batch.count.any(axis=0)]
    for side in (x[x < 0], x[x >= 0]):
        powers = np.vander(side / (np.abs(x).max(initial=0) or 1), min(order + 1, len(side)))
        if len(side) and np.linalg.cond(powers) > _MAX_CONDITION:
            return False
    return True


class BatchFit:
    """Weighted least squares. A sample with too few scores gets NaN throughout."""

    def __init__(
        self, batch: Batch, order: int, *, separate: bool = True, kernel: Floats | float = 1.0
    ) -> None:
        self.batch, self.order = batch, order
        self.weight = batch.count * kernel
        self.unit = np.abs(batch.x[self.weight.any(axis=0)]).max(initial=0) or 1.0
        powers = np.vander(batch.x / self.unit, order + 1, increasing=True)
        step = (batch.x >= 0)[:, None]
        self.regressors = np.hstack([step * powers if separate else step, powers])
        k = self.regressors.shape[1]
        scores = batch.by_side((self.weight > 0).astype(float))
        self.identified = (scores.min(axis=0) > order * separate) & (scores.sum(axis=0) >= k)
        products = (self.regressors[:, :, None] * self.regressors[:, None, :]).reshape(-1, k * k)
        gram = (self.weight @ products).reshape(-1, k, k)
        gram[~self.identified] = np.eye(k)
        self.inverse = np.linalg.inv(gram)
        self.inverse[~self.identified] = np.nan
        self.coefficients = (
            self.inverse @ (self.weight * batch.mean @ self.regressors)[..., None]
        )[..., 0]
        self.loadings = self.inverse[:, 0] @ self.regressors.T * kernel  # of one row in the jump

    @property
    def jump(self) -> Floats:
        return self.coefficients[:, 0]

    @cached_property
    def residuals(self) -> Floats:
        return self.batch.mean - self.coefficients @ self.regressors.T

    @property
    def squared_residuals(self) -> Floats:
        return self.batch.squares + self.batch.count * self.residuals**2

    @property
    def cross_leverage(self) -> Floats:
        """The effect of one row at each score (last axis) on the fitted value at each score."""
        return self.regressors @ self.inverse @ self.regressors.T

    def side_polynomials(self) -> Floats:
        """Coefficients on powers of x, as sides by samples by powers. Needs `separate`."""
        extra, left = np.split(self.coefficients, 2, axis=1)
        return np.array([left, left + extra]) / self.unit ** np.arange(self.order + 1)

    @property
    def leaves_residuals(self) -> Floats:
        """On both sides. The library refuses a side that is fitted exactly."""
        return self.batch.by_side(self.batch.count).min(axis=0) > self.order + 1

    def unit_bias(self) -> Floats:
        """The worst-case bias of a local linear fit when the bound is 1."""
        x = self.batch.x
        return np.abs(self.loadings * self.batch.count @ (x * np.abs(x))) / 2
