"""Rules of thumb for the bound on the second derivative."""

import numpy as np

from rdlib._cells import SIDES, Cells
from rdlib._design import Design, cells_of
from rdlib._errors import RDError, check_choice, plural
from rdlib._fit import Specification, fit
from rdlib._honest_search import search_bandwidth

RULES = ("quartic",)


def curvature_bound(design: Design, method: str) -> float:
    """A rule-of-thumb bound on the second derivative of the outcome's conditional mean.

    No bound can be learnt from data alone, so every rule rests on a further assumption.

    Parameters
    ----------
    method
        "quartic": the largest second derivative of a quartic fitted to each side (Armstrong and
        Kolesár 2020).

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> round(rd.curvature_bound(lee, "quartic"), 4)
    0.1428
    """
    cells = cells_of(design)
    check_choice("method", method, RULES)
    return rule_of_thumb(net_of_covariates(cells.variable(0), method), method)


def net_of_covariates(
    cells: Cells,
    bound: float | str,
    kernel: str = "triangular",
    criterion: str = "mse",
    level: float = 0.95,
) -> Cells:
    """Remove the covariates' effect, as fitted at the honest bandwidth that ignores them."""
    if cells.covariates is None:
        return cells
    plain = cells.variable(0).without_covariates()
    limit = rule_of_thumb(plain, bound) if isinstance(bound, str) else bound
    bandwidth = search_bandwidth(plain, limit, kernel, criterion, level)
    return cells.without_covariates(fit(cells, Specification(bandwidth, kernel=kernel)).slopes)


def rule_of_thumb(cells: Cells, method: str) -> float:
    """The bound for a sharp design without covariates."""
    for side in SIDES:
        if (found := len(cells.distances(side))) < 5:
            raise RDError(
                f"The {side} side of the cutoff has {plural(found, 'distinct value')}, and the "
                "quartic rule needs 5. Give the bound as a number."
            )
    quartic, largest = fit(cells, Specification(order=4)), 0.0
    for side in SIDES:
        second = quartic.polynomial(side).deriv(2)
        low, high = second.domain
        turning = np.clip(second.deriv().roots(), low, high)
        largest = max(largest, np.abs(second(np.array([low, high, *turning]))).max())
    return float(largest)
