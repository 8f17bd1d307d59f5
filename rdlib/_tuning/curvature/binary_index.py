"""A curvature bound for a binary outcome, from the index of a threshold-crossing model."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.design import Design, cells_of, refuse, scale_of
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_choice, check_flag, plural
from rdlib._tuning.curvature.knots import AUTO, Knots, as_distances, place, spread_over
from rdlib._tuning.curvature.likelihood import (
    LINKS,
    Link,
    log_likelihood,
    maximise,
    maximise_non_negative,
)

_EXTREME = 1e-6  # a fitted probability this near 0 or 1 counts as separation


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BinaryIndex:
    """The fitted index g of P(y = 1 | x) = F(g(x)), and the curvature bound that it implies.

    Attributes
    ----------
    nodes
        A row for each knot and each end of a side: `side`, `x`, `index` and `probability`.
    largest_slope, largest_curvature
        The largest |g'| and |g''| on either side.
    bound
        sup f * largest_curvature + sup |f'| * largest_slope^2, where f is F's density.
    """

    link: str
    nodes: pd.DataFrame
    largest_slope: float
    largest_curvature: float
    bound: float
    log_likelihood: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        head = (
            f"{self.link.capitalize()} index: largest slope {self.largest_slope:.4g}, largest "
            f"curvature {self.largest_curvature:.4g}, bound {self.bound:.4g}"
        )
        return "\n".join([head, *(f"Note: {note}" for note in self.notes)])


def binary_index(
    design: Design,
    link: str = "logit",
    knots: Knots = None,
    *,
    conservative: bool = False,
    constrained: bool = False,
) -> BinaryIndex:
    """Fit a linear-spline index to each side of a binary outcome, by maximum likelihood.

    A side on which the outcome never varies is flat, and is left out. Otherwise a fitted
    probability within 1e-6 of 0 or 1 is refused, since the slope there is not identified.

    With P(y = 1) = F(g(x)), the bound is max f × max |g''| + max |f'| × max |g'|², where f = F'.

    Parameters
    ----------
    design
        With an outcome of zeros and ones, and no covariates or fixed effects.
    link
        "logit" or "probit".
    knots
        A number for each side, or their positions. The default undersmooths, so as to err
        towards a large bound: n^(1/4) knots for a side of n rows, or every interior score if
        that is fewer. "auto" takes as many as the data support, by the Bayesian information
        criterion, and at least one a side. Its bound is far less noisy, and so smaller.
    conservative
        Allow the slope to change by as much as the largest slope from one segment to the next.
    constrained
        Make the index monotone and concave on each side, in whichever direction fits better.

    Returns
    -------
    A `BinaryIndex`, with the `bound` and the fitted `nodes`.

    References
    ----------
    The paper on binary outcomes that the notebook binary_outcome_bounds rebuilds.

    Examples
    --------
    >>> import rdlib as rd
    >>> design = rd.Design(rd.datasets.load("social_security"), "receives", "age", cutoff=62)
    >>> rd.binary_index(design, knots=[55, 66]).nodes["x"].tolist()
    [50.0, 55.0, 61.0, 62.0, 66.0, 70.0]
    """
    refuse(design, "A logit or probit bound", "covariates", "absorb")
    return fit_index(
        design,
        0,
        check_choice("link", link, LINKS),
        checked_knots(design, knots),
        check_flag("conservative", conservative),
        check_flag("constrained", constrained),
    )


def checked_knots(design: Design, knots: Knots) -> int | Floats | str | None:
    if isinstance(knots, str):
        return check_choice("knots, if it is not a number or positions,", knots, (AUTO,))
    return as_distances(design, knots)


def fit_index(
    design: Design,
    variable: int,
    link: str,
    knots: int | Floats | str | None = None,
    conservative: bool = False,
    constrained: bool = False,
) -> BinaryIndex:
    cells, name = cells_of(design).variable(variable), (design.outcome, design.treatment)[variable]
    _check_binary(cells, name, link)
    placed = None if knots is None or isinstance(knots, str) else place(cells, knots)
    shapes, rows, notes, fit = [], [], [], 0.0
    for side, direction in zip(SIDES, (-1, 1), strict=True):
        lines, distances = cells.take(cells.side(side)), cells.distances(side)
        if np.ptp(lines.mean) == 0 and lines.mean[0, 0] in (0, 1):
            notes.append(f"{name} never varies on the {side} side, which counts as flat.")
            continue
        cells.require_scores(side, 3, f"the {link} rule", "Give the bound as a number.")
        if placed is not None:
            inner = placed[side]
        elif knots is None:
            inner = default_knots(distances, lines.effective_rows())
        else:
            inner = _supported_knots(lines, distances, LINKS[link], side)
        nodes = np.concatenate([distances[:1], inner, distances[-1:]])
        index = _fit_side(lines, nodes, LINKS[link], constrained, side)
        shapes.append((nodes, index[None]))
        along = np.interp(np.abs(lines.x), nodes, index)
        fit += float(log_likelihood(along, lines.mean[:, 0], lines.mass, LINKS[link]))
        places = scale_of(design).original(cells.cutoff + direction * nodes)
        rows += [(side, *node) for node in zip(places, index, strict=True)][::direction]
        notes.append(f"The {link} index of {name} has {plural(len(inner), 'knot')} on the {side}.")
    slope, curvature, bound = (
        float(each[0]) for each in bound_from(shapes, LINKS[link], conservative)
    )
    table = pd.DataFrame(rows, columns=["side", "x", "index"])
    return BinaryIndex(
        link=link,
        nodes=table.assign(probability=LINKS[link].cdf(table["index"].to_numpy(dtype=float))),
        largest_slope=slope,
        largest_curvature=curvature,
        bound=bound,
        log_likelihood=fit,
        notes=tuple(notes),
    )


def default_knots(distances: Floats, rows: float) -> Floats:
    return spread_over(distances, min(math.ceil(rows**0.25 - 1e-9), len(distances) - 2))


def counts_to_try(most: int) -> list[int]:
    """1, 2, 3, 4, 6, 9... Without any knot there would be no curvature to see."""
    counts = [1]
    while (following := max(counts[-1] + 1, int(1.5 * counts[-1]))) <= most:
        counts.append(following)
    return counts


def information_criterion(log_likelihood: Any, n_knots: int, rows: Any) -> Any:
    """Schwarz's, of which less is better."""
    return n_knots * np.log(rows) - 2 * log_likelihood


def _supported_knots(lines: Cells, distances: Floats, link: Link, side: Side) -> Floats:
    rows, distance = lines.effective_rows(), np.abs(lines.x)
    mass = lines.mass * rows / lines.mass.sum()
    best, chosen = math.inf, spread_over(distances, 1)
    for count in counts_to_try(len(default_knots(distances, rows))):
        inner = spread_over(distances, count)
        nodes = np.concatenate([distances[:1], inner, distances[-1:]])
        try:
            index = _fit_side(lines, nodes, link, False, side)
        except RDError:  # the spline can chase cells that never vary
            continue
        fit = log_likelihood(np.interp(distance, nodes, index), lines.mean[:, 0], mass, link)
        if (criterion := information_criterion(fit, count, rows)) < best:
            best, chosen = criterion, inner
    return chosen


def hats(distance: Floats, nodes: Floats) -> Floats:
    """The linear-spline basis whose coefficients are the values at the nodes."""
    return np.column_stack([np.interp(distance, nodes, unit) for unit in np.eye(len(nodes))])


def is_separated(index: Floats, link: Link) -> Any:
    return ~(link.cdf(-np.abs(index)) >= _EXTREME).all(axis=-1)


def bound_from(
    shapes: Iterable[tuple[Floats, Floats]], link: Link, conservative: bool
) -> tuple[Floats, Floats, Floats]:
    """Largest slope, curvature and bound for each sample, from each side's nodes and indices.

    The two terms are bounded separately. The paper's (10) and (12) put one absolute value round
    their sum, which would let a concave index cancel.
    """
    slope = curvature = np.zeros(1)
    closest = math.inf
    for nodes, index in shapes:
        lengths = np.diff(nodes)
        slopes = np.diff(index, axis=1) / lengths
        spacing = (lengths[1:] + lengths[:-1]) / 2  # between the middles of adjacent segments
        bends = np.abs(np.diff(slopes, axis=1)) / spacing
        slope = np.maximum(slope, np.abs(slopes).max(axis=1))
        curvature = np.maximum(curvature, bends.max(axis=1, initial=0))
        closest = min(closest, spacing.min(initial=lengths.sum()))
    if conservative:
        curvature = np.maximum(curvature, slope / closest)
    return slope, curvature, link.peak * curvature + link.steepest * slope**2


def _check_binary(cells: Cells, name: object, link: str) -> None:
    """Only zeros and ones give a sum of squares of n p (1 - p), so cell tables are checked too."""
    share = cells.mean[:, 0]
    gap = cells.within_squares(np.ones(1)) / cells.mass - share * (1 - share)
    # A published table may have been rounded, to four decimals or to three significant digits.
    margin = np.where(cells.count > 1, np.minimum(1e-3, 0.2 * share * (1 - share)), 0) + 1e-9
    if (np.abs(gap) > margin).any() or share.min() < 0 or share.max() > 1:
        raise RDError(
            f"The {link} rule needs {name!r} to be 0 or 1 in every row. "
            "Recode it, or use the 'quartic' or 'quadratic' rule."
        )


def _fit_side(lines: Cells, nodes: Floats, link: Link, constrained: bool, side: Side) -> Floats:
    """The index at the nodes."""
    distance, share = np.abs(lines.x), lines.mean[:, 0]
    basis = hats(distance, nodes)
    if np.linalg.matrix_rank(basis) < len(nodes):
        raise RDError(f"On the {side} side there are too few scores between the knots. Use fewer.")
    if constrained:
        # Concave and rising: sums of min(x, node). Concave and falling: of -max(x - node, 0).
        unit = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
        fits = []
        for pieces in (np.minimum.outer(unit, unit[1:]), np.minimum(unit[:-1] - unit[:, None], 0)):
            shape = np.column_stack([np.ones(len(unit)), pieces])
            fits.append(shape @ maximise_non_negative(basis @ shape, share, lines.mass, link))
        index = fits[np.argmax([log_likelihood(basis @ f, share, lines.mass, link) for f in fits])]
    else:
        index = maximise(basis, share[None], lines.mass[None], link)[0]
    if is_separated(index, link):
        pure = np.unique(lines.score[(share % 1 == 0) & (lines.count > 1)])
        where = (
            f" (it never varies at {', '.join(f'{x:g}' for x in pure[:6])})" if len(pure) else ""
        )
        raise RDError(
            f"On the {side} side the score predicts the outcome almost perfectly{where}, so the "
            "index has no finite slope. Use fewer knots or a narrower range of scores."
        )
    return index
