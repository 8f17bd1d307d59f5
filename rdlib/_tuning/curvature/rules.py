"""Rules of thumb for the bound on the second derivative."""

from collections.abc import Sequence

import numpy as np

from rdlib._core.cells import SIDES, Cells
from rdlib._core.covariates import net_for_tuning
from rdlib._core.design import Design, cells_of, refuse
from rdlib._core.fit import fit
from rdlib._core.lines import OUTCOME
from rdlib._core.window import Specification
from rdlib._data.errors import OptionError, RDError, check_choice, check_number
from rdlib._tuning.bandwidth.honest_search import search_bandwidth
from rdlib._tuning.curvature.binary_index import binary_index, checked_knots, fit_index
from rdlib._tuning.curvature.knots import Knots
from rdlib._tuning.curvature.likelihood import LINKS

POLYNOMIAL_RULES = {"quartic": (4, 1), "quadratic": (2, 2)}  # order, and margin of safety
BOUND_RULES = (*POLYNOMIAL_RULES, *LINKS)


def curvature_bound(
    design: Design,
    method: str,
    knots: Knots = None,
    *,
    conservative: bool = False,
    constrained: bool = False,
) -> float:
    """A rule-of-thumb bound on the second derivative of the outcome's conditional mean.

    No bound can be learnt from data alone, so every rule rests on a further assumption.

    Parameters
    ----------
    design
        Only its outcome counts, even if it is fuzzy.
    method
        "quartic": the largest second derivative of a quartic fitted to each side (Armstrong and
        Kolesár 2020). "quadratic": twice that of a quadratic (Imbens and Wager 2019). "logit" and
        "probit", for a binary outcome: the bound that a fitted spline index implies.
    knots, conservative, constrained
        For "logit" and "probit"; see `binary_index`. With many rows, prefer `knots="auto"`.

    Returns
    -------
    K, in the unit of the outcome over the square of the score's.

    References
    ----------
    Armstrong and Kolesár (2020), Quantitative Economics 11(1). Imbens and Wager (2019), Review of
    Economics and Statistics 101(2).

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> round(rd.curvature_bound(lee, "quartic"), 4)
    0.1428
    """
    cells = cells_of(design)
    if check_choice("method", method, BOUND_RULES) in LINKS:
        options = {"conservative": conservative, "constrained": constrained}
        return binary_index(design, method, knots, **options).bound
    if knots is not None or conservative or constrained:
        raise RDError(f"knots, conservative and constrained do not apply to the {method} rule.")
    return polynomial_rule(net_of_covariates(cells.variable(OUTCOME), method), method)


def choose_bounds(
    design: Design, bound: object, knots: Knots, kernel: str, criterion: str, level: float
) -> tuple[list[float], Cells | None, list[str]]:
    """A bound for each of outcome and treatment; the lines net of covariates, if a rule needed
    them; and notes."""
    cells = cells_of(design)
    if knots is not None and not (isinstance(bound, str) and bound in LINKS):
        raise OptionError("knots= applies only to bound='logit' and bound='probit'.")
    if not isinstance(bound, str):
        return _given_bounds(bound, cells), None, []
    variables = range(cells.mean.shape[1])
    notes = [
        f"The curvature bound is from the {bound} rule of thumb. Data cannot confirm a bound, "
        "so see how the interval varies with it."
    ]
    if check_choice("bound", bound, BOUND_RULES) in LINKS:
        refuse(design, "A logit or probit bound", "covariates", "absorb")
        fits = [fit_index(design, each, bound, checked_knots(design, knots)) for each in variables]
        return [f.bound for f in fits], cells, [*notes, *(note for f in fits for note in f.notes)]
    net = net_of_covariates(cells, bound, kernel, criterion, level)
    return [polynomial_rule(net.variable(each), bound) for each in variables], net, notes


def _given_bounds(bound: object, cells: Cells) -> list[float]:
    if not cells.fuzzy:
        return [check_number("In a sharp design, bound", bound, allow_zero=True)]
    if not isinstance(bound, Sequence | np.ndarray) or len(bound) != 2:
        raise RDError(
            f"A fuzzy design needs two bounds, as bound=(outcome, treatment); got {bound!r}."
        )
    return [check_number("Each bound", value, allow_zero=True) for value in bound]


def net_of_covariates(
    cells: Cells,
    bound: float | str,
    kernel: str = "triangular",
    criterion: str = "mse",
    level: float = 0.95,
) -> Cells:
    """Remove the covariates' effect, as fitted at the honest bandwidth that ignores them."""
    if not cells.has_covariates:
        return cells
    plain = cells.variable(OUTCOME).without_covariates()
    limit = polynomial_rule(plain, bound) if isinstance(bound, str) else bound
    bandwidth = search_bandwidth(plain, limit, kernel, criterion, level)
    return net_for_tuning(cells, fit(cells, Specification(bandwidth, kernel=kernel)))


def polynomial_rule(cells: Cells, method: str) -> float:
    """The bound for a sharp design without covariates."""
    order, margin = POLYNOMIAL_RULES[method]
    for side in SIDES:
        cells.require_scores(side, order + 1, f"the {method} rule", "Give the bound as a number.")
    fitted, largest = fit(cells, Specification(order=order)), 0.0
    for side in SIDES:
        second = fitted.polynomial(side).deriv(2)
        low, high = second.domain
        turning = np.clip(second.deriv().roots(), low, high)
        largest = max(largest, np.abs(second(np.array([low, high, *turning]))).max())
    return float(margin * largest)
