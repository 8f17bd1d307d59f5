"""Honest intervals under a bound on the second derivative."""

from collections.abc import Sequence

import numpy as np

from rdlib._core.cautions import cluster_notes
from rdlib._core.cells import Cells
from rdlib._core.design import Design, cells_of
from rdlib._core.estimate import Estimate
from rdlib._core.fit import fit
from rdlib._core.jump import effect_of, jump_of
from rdlib._core.kernels import KERNELS
from rdlib._core.results import choose_method, dropped_note, from_jump
from rdlib._core.variance import SANDWICHES
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.errors import RDError, check_choice, check_level, check_number
from rdlib._tuning.bandwidth.honest_search import CRITERIA, search_bandwidth
from rdlib._tuning.curvature.rules import bounds_by_rule, net_of_covariates


def honest(
    design: Design,
    bound: float | Sequence[float] | str = "quartic",
    bandwidth: Bandwidth | None = None,
    kernel: str = "triangular",
    criterion: str = "mse",
    se: str | None = None,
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
    design
        Sharp or fuzzy, with any options.
    bound
        A number; in a fuzzy design an (outcome, treatment) pair; or the name of a method of
        `curvature_bound`.
    bandwidth
        Half-width of the window, or a pair (left, right). By default, the one half-width that
        minimises `criterion`.
    kernel
        "triangular", "uniform" or "epanechnikov".
    criterion
        "mse" (worst-case mean squared error), "length" (of the interval) or "one-sided" (the
        0.8 quantile of a one-sided interval's excess length). The interval is always two-sided.
    se
        "nn", or "hc0" to "hc3". The default is "nn"; but "hc1" if the design has clusters, or
        has unequal weights that make it the larger. With clusters, "hc2" and "hc3" are CR2 and CR3.
    level
        Of the interval.

    Returns
    -------
    Estimate

    References
    ----------
    Armstrong and Kolesár (2020), Quantitative Economics 11(1). Kolesár and Rothe (2018), American
    Economic Review 108(8).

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
    method = choose_method(design, se, ("nn", *SANDWICHES))
    notes: list[str] = []
    if isinstance(bound, str):
        net, bounds, notes = bounds_by_rule(design, bound, kernel, criterion, level)
    else:
        bounds = _check_bounds(bound, cells)
        if bandwidth is None:
            net = net_of_covariates(cells, bounds[0], kernel, criterion, level)
    if bandwidth is None:
        bandwidth = search_bandwidth(net, bounds[0], kernel, criterion, level)
        scope = ", counting the bias of the reduced form only" if cells.fuzzy else ""
        notes.append(f"The bandwidth minimises the {criterion} criterion{scope}.")
    specification = Specification.checked(bandwidth, 1, kernel, True)
    fitted = fit(cells, specification)
    jump = jump_of(fitted)
    effect = effect_of(jump)
    if se is None and method == "nn" and _has_unequal_weights(cells):
        nn, hc1 = (jump.std_error(effect.combination, each) for each in ("nn", "hc1"))
        if hc1 > nn:
            method = "hc1"
            notes.append(
                "Unequal weights can make the nn error too small, so the larger hc1 is used."
            )
    return from_jump(
        Estimate,
        design,
        jump,
        effect,
        se=method,
        level=level,
        bandwidth=specification.bandwidth,
        title=f"Honest: {specification}",
        notes=notes + dropped_note(fitted) + cluster_notes(jump),
        max_bias=float(np.abs(effect.combination) @ bounds * jump.worst_case_bias()),
        bound=(bounds[0], bounds[1]) if cells.fuzzy else bounds[0],
        _specification=specification,
    )


def _has_unequal_weights(cells: Cells) -> bool:
    return cells.effective_rows() < cells.total_rows * (1 - 1e-12)


def _check_bounds(bound: object, cells: Cells) -> list[float]:
    if not cells.fuzzy:
        return [check_number("In a sharp design, bound", bound, allow_zero=True)]
    if not isinstance(bound, Sequence | np.ndarray) or len(bound) != 2:
        raise RDError(
            f"A fuzzy design needs two bounds, as bound=(outcome, treatment); got {bound!r}."
        )
    return [check_number("Each bound", value, allow_zero=True) for value in bound]
