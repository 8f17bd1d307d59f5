"""Standard errors for a fitted jump. docs/methods.md has the formulas."""

import math
from dataclasses import dataclass

import numpy as np

from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import Design, refuse
from rdlib._core.fit import Fit, Specification
from rdlib._core.kernels import boundary_constants
from rdlib._core.neighbours import neighbour_variances
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_choice

METHODS = ("hc0", "hc1", "nn", "plugin", "crv", "crv2", "crv-bm")

_FEW_CLUSTERS = 20
_LEAST_SHARE = 0.1

CRV_NOTE = (
    "Kolesár and Rothe (2018) advise against clustering by the running variable: it does not "
    "guard against a misspecified polynomial, and with few distinct scores the interval is often "
    "too short. Prefer rd.honest."
)


class Default(str):
    """A default value, which unlike the same text from the caller gives way to other options."""


@dataclass(frozen=True)
class StandardError:
    value: float
    degrees_of_freedom: float = math.inf


def choose_method(design: Design, se: str, allowed: tuple[str, ...]) -> tuple[str, list[str]]:
    """The method to use for this design, and notes on it."""
    check_choice("se", se, allowed)
    if design.cluster is not None:
        if isinstance(se, Default):
            se = "hc1"
        if se not in ("hc0", "hc1"):
            raise RDError(f"se={se!r} cannot honour cluster=. Use se='hc1' or se='hc0'.")
        return se, [f"The {se} standard error is clustered by {design.cluster}."]
    if se == "plugin":
        refuse(design, "se='plugin'", "weights", "donut")
    return str(se), [CRV_NOTE] if se.startswith("crv") else []


def standard_error(
    fit: Fit, specification: Specification, method: str, combination: Floats
) -> StandardError:
    """The standard error of the jump in a linear combination of outcome and treatment."""
    cells = fit.cells
    n, k = cells.count.sum(), fit.n_parameters
    if method == "nn":
        return StandardError(
            math.sqrt(fit.loadings**2 @ neighbour_variances(fit.adjusted, combination))
        )
    if n <= k:
        raise RDError(
            f"The {n:.0f} rows with weight fit the {k} parameters exactly, which leaves nothing to "
            "estimate a standard error from. Widen the bandwidth or lower the order."
        )
    if method == "plugin":
        return StandardError(math.sqrt(_plug_in(fit, specification, combination)))
    if method.startswith("crv"):
        if cells.score_codes[-1] + 1 <= len(fit._coefficients):
            raise RDError(
                "The polynomial passes through every cell mean, so an error clustered by the "
                "running variable would be zero. Widen the bandwidth, or use se='hc1'."
            )
        if method != "crv":
            return _bell_mccaffrey(fit, combination, adjust_degrees=method == "crv-bm")
    groups = cells.score_codes if method == "crv" else cells.cluster
    if groups is None:
        variance = fit.loadings**2 @ fit.squared_residuals(combination)
        return StandardError(math.sqrt(variance * (n / (n - k) if method == "hc1" else 1)))
    check_clusters(cells)
    scores = np.bincount(groups, fit.loadings * cells.count * (fit.residuals @ combination))
    n_groups = np.count_nonzero(np.bincount(groups))
    factor = 1 if method == "hc0" else n_groups / (n_groups - 1) * (n - 1) / (n - k)
    return StandardError(math.sqrt(factor * (scores @ scores)))


def check_clusters(cells: Cells) -> None:
    # Residuals sum to zero on each side, so a lone cluster would hide that side's noise.
    for side in SIDES:
        if cells.cluster is not None and np.ptp(cells.cluster[cells.side(side)]) == 0:
            raise RDError(
                f"All rows with weight on the {side} side are in one cluster, so a clustered "
                "standard error cannot be estimated. Widen the bandwidth or use finer clusters."
            )


def cluster_notes(fit: Fit) -> list[str]:
    """Cautions about the design's clusters. Those that leave almost no residual are refused."""
    cells, groups = fit.cells, fit.cells.cluster
    if groups is None:
        return []
    # The fit absorbs part of each cluster's total error. Were the errors independent and of equal
    # variance, a clustered variance would on average be this share of the truth.
    loading = fit.q @ fit.direction
    absorbed = sum((np.bincount(groups, column * loading) ** 2).sum() for column in fit.q.T)
    share, count = 1 - absorbed / (loading @ loading), len(np.unique(groups))
    if share < _LEAST_SHARE:
        raise RDError(
            f"The polynomial all but passes through the means of the window's {count} clusters, so "
            "a clustered standard error would be near zero. If the clusters are the scores "
            "themselves, drop cluster= and use rd.honest; otherwise widen the bandwidth."
        )
    notes = []
    pairs = len(np.unique(groups * (cells.score_codes[-1] + 1) + cells.score_codes))
    if pairs == count == cells.score_codes[-1] + 1 < len(cells):
        notes.append(CRV_NOTE)
    if count < _FEW_CLUSTERS or share < 0.8:
        notes.append(
            f"The window holds {count} clusters, and the estimate rests on few enough of them "
            "that its standard error is likely to be too small."
        )
    return notes


def _plug_in(fit: Fit, specification: Specification, combination: Floats) -> float:
    """Section 7.2 of Imbens and Wooldridge's lecture, whose 4 is the uniform kernel's constant."""
    if (
        specification.order != 1
        or not specification.separate
        or math.isinf(specification.bandwidth)
    ):
        raise RDError(
            "se='plugin' is the asymptotic variance of a local linear fit: it needs order=1, "
            "separate=True and a finite bandwidth. Use se='hc1' otherwise."
        )
    cells, variance = fit.adjusted, 0.0
    squares = cells.within_squares(combination)
    for side in SIDES:
        lines = cells.side(side)
        limits = [fit.polynomial(side, variable)(0) for variable in range(len(combination))]
        gaps = (cells.mean[lines] - limits) @ combination
        variance += (squares[lines].sum() + cells.count[lines] @ gaps**2) / cells.n_rows(side)
    rows_per_side = (fit.n_left + fit.n_right) / 2  # N h f(c)
    return boundary_constants(specification.kernel)[1] * variance / rows_per_side


def _bell_mccaffrey(fit: Fit, combination: Floats, *, adjust_degrees: bool) -> StandardError:
    """CR2 by score, from k-by-k pieces instead of each cluster's n-by-n hat matrix."""
    codes, q = fit.cells.score_codes, fit.q
    starts = np.flatnonzero(np.diff(codes, prepend=-1))

    def inverse_root(leverage: Floats) -> Floats:
        # A cluster that is fitted exactly has no residual, and contributes nothing.
        room = 1 - leverage
        return (room > 1e-9) / np.sqrt(np.maximum(room, 1e-9))

    if fit.cells.covariates is None:  # a cluster's block of the hat matrix has rank one
        loading = q @ fit.direction * inverse_root(np.bincount(codes, fit.leverage))[codes]
    else:
        blocks = np.stack([np.add.reduceat(q * column[:, None], starts) for column in q.T], axis=1)
        values, vectors = np.linalg.eigh(blocks)
        rotated = fit.direction @ vectors * inverse_root(values)
        loading = np.einsum("ij,ij->i", q, np.einsum("gij,gj->gi", vectors, rotated)[codes])
    scores = np.bincount(codes, loading * fit.root_weight * (fit.residuals @ combination))
    if not adjust_degrees:
        return StandardError(math.sqrt(scores @ scores))
    # Satterthwaite's tr(A)^2 / tr(A^2), for A = diag(own) - shared @ shared.T.
    own = np.bincount(codes, loading**2)
    shared = np.add.reduceat(q * loading[:, None], starts)
    diagonal = (shared**2).sum(axis=1)
    trace_of_square = own @ own - 2 * own @ diagonal + ((shared.T @ shared) ** 2).sum()
    degrees = (own.sum() - diagonal.sum()) ** 2 / trace_of_square
    return StandardError(math.sqrt(scores @ scores), float(degrees))
