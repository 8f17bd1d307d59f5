"""Honest intervals under a bound on the second derivative."""

from collections.abc import Sequence

from rdlib._core.design import Design, cells_of
from rdlib._core.estimate import Estimate
from rdlib._core.fit import fit
from rdlib._core.jump import effect_of, jump_of
from rdlib._core.kernels import KERNELS
from rdlib._core.results import choose_method, dropped_note, from_jump
from rdlib._core.variance import SANDWICHES
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.errors import check_choice, check_level
from rdlib._tuning.bandwidth.honest_search import CRITERIA, search_bandwidth
from rdlib._tuning.curvature.knots import Knots
from rdlib._tuning.curvature.rules import choose_bounds, net_of_covariates


def honest(
    design: Design,
    bound: float | Sequence[float] | str = "quartic",
    bandwidth: Bandwidth | None = None,
    kernel: str = "triangular",
    criterion: str = "mse",
    se: str | None = None,
    *,
    knots: Knots = None,
    level: float = 0.95,
) -> Estimate:
    """A local linear estimate whose interval allows for the largest possible bias.

    The interval is estimate ± cv(max_bias / std_error) * std_error, where cv(r) is the `level`
    quantile of |N(r, 1)|. It covers the effect whenever the second derivative of the conditional
    mean is at most `bound` in size on each side, be the running variable discrete or continuous
    (Kolesár and Rothe 2018, Proposition 1). In a fuzzy design it is the delta method's, which
    needs a strong first stage; `anderson_rubin` does not.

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
        has unequal weights that make it the larger; and "hc2" if covariates are many. If few rows
        or clusters carry the estimate, the default takes a t critical value. With clusters,
        "hc2" and "hc3" are CR2 and CR3.
    knots
        For the "logit" and "probit" bounds, as in `binary_index`.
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
    bounds, net, notes = choose_bounds(design, bound, knots, kernel, criterion, level)
    if bandwidth is None:
        net = net or net_of_covariates(cells, bounds[0], kernel, criterion, level)
        bandwidth = search_bandwidth(net, bounds[0], kernel, criterion, level)
        scope = ", counting the bias of the reduced form only" if cells.fuzzy else ""
        notes.append(f"The bandwidth minimises the {criterion} criterion{scope}.")
    specification = Specification.checked(bandwidth, 1, kernel, True)
    fitted = fit(cells, specification)
    jump = jump_of(fitted)
    return from_jump(
        Estimate,
        design,
        jump,
        effect_of(jump),
        se=method,
        by_default=se is None,
        bounds=bounds,
        by_rule=isinstance(bound, str),
        level=level,
        bandwidth=specification.bandwidth,
        title=f"Honest: {specification}",
        notes=notes + dropped_note(fitted),
        _specification=specification,
    )
