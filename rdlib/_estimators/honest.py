"""Honest intervals under a bound on the second derivative."""

from collections.abc import Sequence

import numpy as np

from rdlib._core.cells import Cells
from rdlib._core.design import Design, cells_of
from rdlib._core.effect import effect_of, report
from rdlib._core.estimate import Estimate
from rdlib._core.fit import Fit, Specification, fit
from rdlib._core.kernels import KERNELS
from rdlib._core.variance import Default, choose_method, standard_error
from rdlib._data.errors import RDError, check_choice, check_level, check_number
from rdlib._tuning.bandwidth.honest_search import CRITERIA, search_bandwidth
from rdlib._tuning.curvature.rules import bounds_by_rule, net_of_covariates

_DEFAULT_SE = Default("nn")


def honest(
    design: Design,
    bound: float | Sequence[float] | str = "quartic",
    bandwidth: float | None = None,
    kernel: str = "triangular",
    criterion: str = "mse",
    se: str = _DEFAULT_SE,
    *,
    level: float = 0.95,
) -> Estimate:
    """A local linear estimate whose interval allows for the largest possible bias.

    The interval is estimate ± cv(max_bias / std_error) * std_error, where cv(r) is the `level`
    quantile of |N(r, 1)|. It covers the effect whenever the second derivative of the conditional
    mean is at most `bound` in size on each side, be the running variable discrete or continuous
    (Kolesár and Rothe 2018, Proposition 1).

    Parameters
    ----------
    bound
        A number; in a fuzzy design an (outcome, treatment) pair; or the name of a method of
        `curvature_bound`.
    bandwidth
        Half-width of the window. By default, the one that minimises `criterion`.
    kernel
        "triangular", "uniform" or "epanechnikov".
    criterion
        "mse" (worst-case mean squared error), "length" (of the interval) or "one-sided" (the
        0.8 quantile of a one-sided interval's excess length). The interval is always two-sided.
    se
        "nn", "hc0" or "hc1". If the design has clusters, the default gives way to "hc1". With
        unequal weights it does so when that is larger.

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> result = rd.honest(lee, bound=0.1)
    >>> round(result.conf_low, 2), round(result.conf_high, 2)
    (2.95, 8.92)
    """
    cells = cells_of(design)
    level = check_level(level)
    check_choice("kernel", kernel, KERNELS)
    check_choice("criterion", criterion, CRITERIA)
    by_default = isinstance(se, Default)
    se, notes = choose_method(design, se, ("nn", "hc0", "hc1"))
    if isinstance(bound, str):
        net, bounds, remarks = bounds_by_rule(design, bound, kernel, criterion, level)
        notes += remarks
    else:
        bounds = _check_bounds(bound, cells)
        if bandwidth is None:
            net = net_of_covariates(cells, bounds[0], kernel, criterion, level)
    if bandwidth is None:
        bandwidth = search_bandwidth(net, bounds[0], kernel, criterion, level)
        scope = ", counting the bias of the reduced form only" * cells.fuzzy
        notes.append(f"The bandwidth minimises the {criterion} criterion{scope}.")
    specification = Specification.checked(bandwidth, 1, kernel, True)
    fitted = fit(cells, specification)
    combination = effect_of(fitted).combination
    if by_default and se == "nn" and cells.weight is not None and np.ptp(cells.weight) > 0:
        errors = [
            standard_error(fitted, specification, each, combination).value for each in ("nn", "hc1")
        ]
        if errors[1] > errors[0]:
            se = "hc1"
            notes.append(
                "Unequal weights can make the nn error too small, so the larger hc1 is used."
            )
    effective_bound = np.abs(combination) @ bounds
    return report(
        design,
        fitted,
        specification,
        se=se,
        level=level,
        title="Honest",
        notes=notes,
        max_bias=float(effective_bound * worst_case_bias(fitted)),
        bound=(bounds[0], bounds[1]) if cells.fuzzy else bounds[0],
    )


def worst_case_bias(fitted: Fit) -> float:
    """The bias from a mean of ±x^2 / 2, with opposite signs on the two sides: equation (8)."""
    cells = fitted.cells
    terms = fitted.loadings * cells.count * cells.x**2
    return abs(terms[cells.split :].sum() - terms[: cells.split].sum()) / 2


def _check_bounds(bound: object, cells: Cells) -> list[float]:
    if not cells.fuzzy:
        return [check_number("In a sharp design, bound", bound, allow_zero=True)]
    if not isinstance(bound, Sequence | np.ndarray) or len(bound) != 2:
        raise RDError(
            f"A fuzzy design needs two bounds, as bound=(outcome, treatment); got {bound!r}."
        )
    return [check_number("Each bound", value, allow_zero=True) for value in bound]
