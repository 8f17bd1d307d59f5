"""Honest intervals under a bound on the second derivative."""

from collections.abc import Callable, Sequence
from typing import Any

from rdlib._core.design import Design, cells_of, check_design
from rdlib._core.estimate import Estimate
from rdlib._core.fit import fit
from rdlib._core.jump import Jump, effect_of, jump_of
from rdlib._core.kernels import KERNELS
from rdlib._core.results import choose_method, dropped_note, from_jump
from rdlib._core.rounding import at_midpoints, true_jump
from rdlib._core.variance import SANDWICHES
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.errors import OptionError, check_choice, check_level
from rdlib._estimators.optimal import optimal_jump
from rdlib._tuning.bandwidth.honest_search import CRITERIA, search_bandwidth, search_each_side
from rdlib._tuning.curvature.knots import Knots
from rdlib._tuning.curvature.rules import choose_bounds, net_of_covariates


def honest(
    design: Design,
    bound: float | Sequence[float] | str = "quartic",
    bandwidth: Bandwidth | str | None = None,
    kernel: str = "triangular",
    criterion: str = "mse",
    se: str | None = None,
    *,
    knots: Knots = None,
    level: float = 0.95,
    rounded_down: float | None = None,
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
        minimises `criterion`; with "each-side", the pair that does.
    kernel
        "triangular", "uniform" or "epanechnikov". "optimal" takes, in place of a local linear fit,
        the weighted sum of outcomes that minimises `criterion` (Imbens and Wager 2019). A
        bandwidth then only limits the scores that may have weight.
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
    rounded_down
        As in `local_poly`. The largest bias then also allows for curvature within each cell.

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
    check_design(design)
    level = check_level(level)
    is_optimal = check_choice("kernel", kernel, (*KERNELS, "optimal")) == "optimal"
    kernel = "triangular" if is_optimal else kernel
    check_choice("criterion", criterion, CRITERIA)
    search: Callable[..., Bandwidth] = search_bandwidth
    if isinstance(bandwidth, str):
        if bandwidth != "each-side":
            raise OptionError(
                f"bandwidth must be a number, a pair or 'each-side', not {bandwidth!r}."
            )
        search, bandwidth = search_each_side, None
    method = choose_method(design, se, ("nn", *SANDWICHES))
    bounds, net, notes = choose_bounds(design, bound, knots, kernel, criterion, level)
    if rounded_down is not None:
        design, net = at_midpoints(design, rounded_down), None
    cells, fields = cells_of(design), dict[str, Any]()
    scope = ", counting the bias of the reduced form only" if cells.fuzzy else ""
    if bandwidth is None or is_optimal:
        net = net or net_of_covariates(cells, bounds[0], kernel, criterion, level)
    if is_optimal:
        assert net is not None
        best = optimal_jump(cells, net, bounds[0], bandwidth, criterion, level, rounded_down or 0)
        jump: Jump = best
        fields = {"bandwidth": best.bandwidth, "_weights": best.weights}
        title = "Honest, optimal: minimax linear weights"
        notes.append(f"The weights minimise the {criterion} criterion{scope}.")
    else:
        if bandwidth is None:
            assert net is not None
            bandwidth = search(net, bounds[0], kernel, criterion, level)
            notes.append(f"The bandwidth minimises the {criterion} criterion{scope}.")
        specification = Specification.checked(bandwidth, 1, kernel, True)
        fitted = fit(cells, specification)
        jump = jump_of(fitted) if rounded_down is None else true_jump(fitted, rounded_down)
        fields = {"bandwidth": specification.bandwidth}
        fields |= {"_specification": specification} if rounded_down is None else {}
        title, notes = f"Honest: {specification}", notes + dropped_note(fitted)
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
        title=title,
        notes=notes,
        **fields,
    )
