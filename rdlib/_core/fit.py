"""The one weighted least-squares core."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre
from scipy import linalg

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.kernels import KERNELS, kernel_weights
from rdlib._data.columns import Floats
from rdlib._data.errors import (
    RDError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    plural,
)

_COLLINEAR = 1e-9  # share of a covariate's norm that must survive the other regressors
_MAX_CONDITION = 1e11


@dataclass(frozen=True)
class Specification:
    bandwidth: float = math.inf
    order: int = 1
    kernel: str = "uniform"
    separate: bool = True

    @classmethod
    def checked(
        cls, bandwidth: object, order: object, kernel: object, separate: object
    ) -> "Specification":
        return cls(
            check_number("bandwidth", bandwidth, allow_inf=True),
            check_integer("order", order, 0),
            check_choice("kernel", kernel, KERNELS),
            check_flag("separate", separate),
        )

    def __str__(self) -> str:
        names = ("constant", "linear", "quadratic", "cubic", "quartic")
        shape = names[self.order] if self.order < len(names) else f"order-{self.order}"
        return f"{'local' if self.separate else 'common'} {shape} fit, {self.kernel} kernel"


@dataclass(frozen=True)
class _Basis:
    """Legendre polynomials over the range of the data, which stay well conditioned.

    The columns are the two sides' polynomials, or the common one and then the right's step.
    """

    order: int
    separate: bool
    domains: dict[Side, tuple[float, float]]

    @classmethod
    def over(cls, cells: Cells, order: int, separate: bool) -> "_Basis":
        domains = {}
        for side in SIDES:
            x = cells.x[cells.side(side)] if separate else cells.x
            domains[side] = (x[0], x[-1]) if x[-1] > x[0] else (x[0] - 1, x[0] + 1)
        return cls(order, separate, domains)

    @property
    def size(self) -> int:
        return 2 * self.order + 2 if self.separate else self.order + 2

    def _terms(self, side: Side) -> slice:
        start = self.order + 1 if self.separate and side == "right" else 0
        return slice(start, start + self.order + 1)

    def at(self, x: Floats, side: Side, out: Floats | None = None) -> Floats:
        """The columns at `x`, written into `out` if that is given, which must hold zeros."""
        low, high = self.domains[side]
        columns = np.zeros((len(x), self.size)) if out is None else out
        terms = columns[:, self._terms(side)].T
        terms[0] = 1
        if self.order:
            np.multiply(x - (low + high) / 2, 2 / (high - low), out=terms[1])
        for n in range(2, self.order + 1):  # Bonnet's recursion, without a second copy
            np.multiply(terms[1], terms[n - 1], out=terms[n])
            terms[n] *= (2 * n - 1) / n
            terms[n] -= (n - 1) / n * terms[n - 2]
        if not self.separate and side == "right":
            columns[:, -1] = 1
        return columns

    def polynomial(self, coefficients: Floats, side: Side) -> Legendre:
        step = coefficients[-1] if not self.separate and side == "right" else 0
        return Legendre(coefficients[self._terms(side)], domain=self.domains[side]) + step


@dataclass(frozen=True, eq=False)
class Fit:
    """A regression of each variable (outcome, treatment) on polynomials and covariates."""

    cells: Cells  # the lines with positive weight
    n_left: int  # rows in the closed window, whatever their kernel weight
    n_right: int
    root_weight: Floats  # square root of each line's total weight
    direction: Floats  # q @ direction * root_weight is each line's weight in the jump
    jump: Floats  # treated minus untreated, for each variable
    slopes: Floats | None  # on the covariates; zero for those dropped
    dropped: tuple[str, ...]
    _basis: _Basis
    _coefficients: Floats
    _centre: Floats
    _inverse: Floats  # of R, where the weighted regressors are QR
    # Q is _columns @ _mixing. Pilot fits need only coefficients, so it is formed on demand.
    _columns: Floats
    _mixing: Floats
    _projection: Floats  # of the weighted means on Q

    @property
    def n_parameters(self) -> int:
        return len(self.direction)

    @cached_property
    def q(self) -> Floats:
        """An orthonormal basis of the weighted regressors."""
        return self._columns @ self._mixing

    @cached_property
    def residuals(self) -> Floats:
        """Of the lines' means."""
        fitted = self._columns @ (self._mixing @ self._projection) / self.root_weight[:, None]
        return self.cells.mean - self._centre - fitted

    @cached_property
    def loadings(self) -> Floats:
        """The weight of a single row of each line in the jump."""
        return self._columns @ (self._mixing @ self.direction) * self.root_weight / self.cells.count

    @property
    def leverage(self) -> Floats:
        return np.einsum("ij,ij->i", self.q, self.q)

    @cached_property
    def adjusted(self) -> Cells:
        """The lines with the covariates' fitted effect removed."""
        return self.cells.without_covariates(self.slopes)

    def polynomial(self, side: Side, variable: int = 0) -> Legendre:
        """The fitted curve on one side, at the covariates' mean over `cells`."""
        fitted = self._basis.polynomial(self._coefficients[:, variable], side)
        return fitted + self._centre[variable]

    def direction_to_limit(self, side: Side) -> Floats:
        """As `direction`, for one side's fitted value at the cutoff instead of the jump."""
        return self._basis.at(np.zeros(1), side)[0] @ self._inverse[: self._basis.size]

    def squared_residuals(self, combination: Floats) -> Floats:
        """For each line, the sum over its rows of the squared residual."""
        between = self.cells.count * (self.residuals @ combination) ** 2
        return between + self.cells.within_squares(combination)


def fit(cells: Cells, specification: Specification) -> Fit:
    """Fit inside the window around the cutoff."""
    bandwidth, kernel = specification.bandwidth, specification.kernel
    check_donut(cells, bandwidth)
    window = inner = cells.within(bandwidth, bandwidth)
    if kernel != "uniform":
        inner = window.within(bandwidth, bandwidth, closed=False)
    _check_support(inner, specification)
    weight = kernel_weights(inner.x, bandwidth, kernel)
    return least_squares(inner, weight, specification.order, specification.separate, window)


def check_donut(cells: Cells, bandwidth: float) -> None:
    if cells.donut >= bandwidth:
        raise RDError(
            f"The donut ({cells.donut:g}) is as wide as the bandwidth ({bandwidth:g}) or wider, "
            "so the window is empty. Widen the bandwidth or narrow the donut."
        )


def _check_support(cells: Cells, specification: Specification) -> None:
    order, separate = specification.order, specification.separate
    distances = {side: cells.distances(side, order + 2) for side in SIDES}
    where = f"within bandwidth {specification.bandwidth:g}"
    remedy = "Widen the bandwidth or lower the order."
    if math.isinf(specification.bandwidth):
        where, remedy = "in the data", "Lower the order."
    needed = order + 1 if separate else 1
    for side, found in distances.items():
        if len(found) < needed:
            scores = np.sort(cells.cutoff + (found if side == "right" else -found))
            listed = f" ({', '.join(f'{score:g}' for score in scores[:8])})" if len(found) else ""
            raise RDError(
                f"The {side} side of the cutoff has {plural(len(found), 'distinct value')} with "
                f"positive weight {where}{listed}, and a {specification} needs {needed}. {remedy}"
            )
    total = sum(map(len, distances.values()))
    if total < order + 2:
        raise RDError(
            f"There are {total} distinct values with positive weight {where}, and a "
            f"{specification} needs {order + 2}. {remedy}"
        )


def least_squares(
    cells: Cells, kernel_weight: Floats, order: int, separate: bool, window: Cells
) -> Fit:
    """Fit two groups of lines, before and after `cells.split`, and compare them at x = 0."""
    basis = _Basis.over(cells, order, separate)
    root = np.sqrt(cells.mass * kernel_weight)
    # One array serves as regressors, weighted regressors and Q, since it may be very long.
    polynomials = np.zeros((len(cells), basis.size), order="F")
    for side in SIDES:
        basis.at(cells.x[cells.side(side)], side, out=polynomials[cells.side(side)])
    if (root != 1).any():
        polynomials *= root[:, None]
    gram = polynomials.T @ polynomials
    kept: list[int] = []
    if cells.covariates is None and _is_well_conditioned(np.linalg.eigvalsh(gram)):
        columns, inverse = polynomials, np.linalg.inv(np.linalg.cholesky(gram).T)
        mixing = inverse
    else:
        remedy = (
            f"The scores in use run from {cells.score.min():g} to {cells.score.max():g}: drop any "
            "that are outliers or codes, or fit a lower order in a narrower window."
        )
        columns, r = _factor(polynomials, f"A polynomial of order {order}", remedy)
        if cells.covariates is not None:
            centred = cells.covariates - np.average(cells.covariates, axis=0, weights=cells.mass)
            centred[:, np.ptp(cells.covariates, axis=0) == 0] = 0
            columns, r, kept = append_independent(columns, r, centred * root[:, None])
        mixing = np.eye(len(r))
        inverse = linalg.solve_triangular(r, mixing, check_finite=False)

    centre = cells.mean[len(cells) // 2]  # keeps a large level out of the rounding error
    projection = mixing.T @ (columns.T @ ((cells.mean - centre) * root[:, None]))
    coefficients = inverse @ projection
    contrast = np.zeros(len(inverse))
    zero = np.zeros(1)
    contrast[: basis.size] = cells.sign * (basis.at(zero, "right") - basis.at(zero, "left"))[0]
    slopes = None
    if cells.covariates is not None:
        slopes = np.zeros((cells.covariates.shape[1], cells.mean.shape[1]))
        slopes[kept] = coefficients[basis.size :]
    return Fit(
        cells=cells,
        n_left=window.n_rows("left"),
        n_right=window.n_rows("right"),
        root_weight=root,
        direction=contrast @ inverse,
        jump=contrast @ coefficients,
        slopes=slopes,
        dropped=tuple(name for i, name in enumerate(cells.covariate_names) if i not in kept),
        _basis=basis,
        _coefficients=coefficients[: basis.size],
        _centre=centre,
        _inverse=inverse,
        _columns=columns,
        _mixing=mixing,
        _projection=projection,
    )


def _is_well_conditioned(eigenvalues: Floats) -> bool:
    """Whether the normal equations, which are faster than QR, keep eleven digits."""
    return bool(eigenvalues[0] > 1e-5 * eigenvalues[-1])


def _factor(weighted: Floats, what: str, remedy: str) -> tuple[Floats, Floats]:
    q, r = linalg.qr(weighted, mode="economic", overwrite_a=True, check_finite=False)
    singular_values = linalg.svdvals(r, check_finite=False)
    if len(r) < r.shape[1] or singular_values[0] >= _MAX_CONDITION * singular_values[-1]:
        raise RDError(f"{what} cannot be fitted: the data are too few or too bunched. {remedy}")
    return q, r


def solver(regressors: Floats, mass: Floats, what: str, remedy: str) -> Floats:
    """The matrix that takes the lines' means to their weighted least-squares coefficients."""
    weighted = regressors.T * mass
    values, vectors = np.linalg.eigh(weighted @ regressors)
    if _is_well_conditioned(values):
        return vectors / values @ vectors.T @ weighted
    root = np.sqrt(mass)
    q, r = _factor(regressors * root[:, None], what, remedy)
    return linalg.solve_triangular(r, np.eye(len(r)), check_finite=False) @ q.T * root


def append_independent(q: Floats, r: Floats, columns: Floats) -> tuple[Floats, Floats, list[int]]:
    """Extend a QR factorisation by the columns that earlier ones do not span."""
    size, room = q.shape[1], columns.shape[1]
    q, r = np.asfortranarray(np.pad(q, ((0, 0), (0, room)))), np.pad(r, (0, room))
    kept = []
    for index, column in enumerate(columns.T):
        rest, along = column, np.zeros(size)
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality; two do not
            step = rest @ q[:, :size]
            rest, along = rest - q[:, :size] @ step, along + step
        norm = np.linalg.norm(rest)
        if norm > _COLLINEAR * np.linalg.norm(column):
            q[:, size], r[:size, size], r[size, size] = rest / norm, along, norm
            size += 1
            kept.append(index)
    return q[:, :size], r[:size, :size], kept
