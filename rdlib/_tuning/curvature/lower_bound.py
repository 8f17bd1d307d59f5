"""What the data say about the curvature: a lower bound, never an upper one."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.design import Design, cells_of, refuse
from rdlib._core.neighbours import neighbour_squares
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_integer, check_level


@dataclass(frozen=True, kw_only=True, repr=False)
class CurvatureLowerBound:
    """A median-unbiased `estimate` and one-sided limit `conf_low` for the least possible bound.

    `curvatures` and `std_errors` hold the second differences behind them: the left side from the
    cutoff outwards, then the right.
    """

    estimate: float
    conf_low: float
    level: float
    curvatures: tuple[float, ...]
    std_errors: tuple[float, ...]

    def __repr__(self) -> str:
        return (
            f"Lower bound on the curvature: {self.estimate:.4g}, {100 * self.level:g}% interval "
            f"[{self.conf_low:.4g}, inf), from {len(self.curvatures)} second differences"
        )


def curvature_lower_bound(
    design: Design, group: int = 2, *, level: float = 0.95
) -> CurvatureLowerBound:
    """Estimate how large the second derivative of the outcome's conditional mean must be.

    Each side is cut, from the cutoff outwards, into triples of groups of `group` distinct scores.
    A triple's second difference is at most the bound in expectation, and the triples are
    independent, so the largest t-ratio can be inverted (Kolesár and Rothe 2018). The data reject
    a bound below `conf_low`. With a continuous score, take groups of a hundred or so.

    Parameters
    ----------
    design
        Without covariates, fixed effects or clusters.
    group
        The distinct scores in each group.
    level
        Of the one-sided limit.

    Returns
    -------
    A `CurvatureLowerBound`, with `estimate` and `conf_low`.

    References
    ----------
    Kolesár and Rothe (2018), American Economic Review 108(8).

    Examples
    --------
    >>> import numpy as np, rdlib as rd
    >>> workers = rd.datasets.load("oreopoulos").assign(y=lambda rows: np.log(rows.earnings))
    >>> round(rd.curvature_lower_bound(rd.Design(workers, "y", "yearat14", 1947)).estimate, 3)
    0.012
    """
    refuse(design, "curvature_lower_bound", "covariates", "absorb", "cluster")
    cells = cells_of(design).variable(0)
    group, level = check_integer("group", group, 1), check_level(level)
    most = max(len(cells.distances(side)) for side in SIDES)
    if most < 3 * group:
        raise RDError(
            f"Groups of {group} need {3 * group} distinct values on a side, and the richer side "
            f"has {most}. Use a smaller group."
        )
    noise = neighbour_squares(cells, np.ones(1), weighted=False)
    curvatures, errors = np.hstack([_triples(cells, side, group, noise) for side in SIDES])
    if not errors.all():
        raise RDError(
            "The outcome does not vary within some triple of groups, so its curvature has no "
            "standard error. Use a larger group."
        )
    statistic = np.abs(curvatures / errors).max()

    def solve(probability: float) -> float:
        def excess(bound: float) -> float:
            shift = bound / errors
            inside = special.ndtr(statistic - shift) - special.ndtr(-statistic - shift)
            return np.prod(inside) - probability

        if excess(0) <= 0:
            return 0.0
        highest = (statistic + 10) * errors.min()
        return float(optimize.brentq(excess, 0, highest, xtol=1e-14 * highest))

    return CurvatureLowerBound(
        estimate=solve(0.5),
        conf_low=solve(level),
        level=level,
        curvatures=tuple(curvatures.tolist()),
        std_errors=tuple(errors.tolist()),
    )


def _triples(cells: Cells, side: Side, group: int, noise: Floats) -> Floats:
    """The second difference of each complete triple on one side, and its standard error."""
    lines = cells.side(side)
    codes = cells.score_codes[lines]
    groups = np.abs(codes - (codes[-1] if side == "left" else codes[0])) // group
    n_triples = len(cells.distances(side)) // (3 * group)

    def summed(values: Floats) -> Floats:
        return np.bincount(groups, values)[: 3 * n_triples].reshape(-1, 3).T

    x, mass = cells.x[lines], cells.mass[lines]
    total = summed(mass)
    centre, y = (summed(mass * values) / total for values in (x, cells.mean[lines, 0]))
    # Squares about each group's own centre, which stay accurate far from the cutoff.
    own_centre = (np.bincount(groups, mass * x) / np.bincount(groups, mass))[groups]
    x_squared = summed(mass * (x - own_centre) ** 2) / total + (centre - centre[1]) ** 2
    variance = summed(noise[lines]) / total**2
    share = (centre[2] - centre[1]) / (centre[2] - centre[0])
    contrast = np.stack([share, -np.ones_like(share), 1 - share])
    contrast *= 2 / (contrast * x_squared).sum(axis=0)
    return np.stack([(contrast * y).sum(axis=0), np.sqrt((contrast**2 * variance).sum(axis=0))])
