"""Robust bias-corrected inference (Calonico, Cattaneo and Titiunik 2014)."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from rdlib._core.cells import SIDES, Cells
from rdlib._core.covariates import Covariates, is_crowded
from rdlib._core.design import Design, cells_of
from rdlib._core.estimate import Estimate, number_format
from rdlib._core.fit import Fit, fit
from rdlib._core.jump import Effect, Jump, Part, check_identified, effect_of, jump_of
from rdlib._core.kernels import KERNELS
from rdlib._core.one_side import OneSide, leading_bias
from rdlib._core.results import choose_method, dropped_note, from_jump
from rdlib._core.variance import SANDWICHES
from rdlib._core.window import (
    Bandwidth,
    Specification,
    both_sides,
    check_bandwidth,
    check_donut,
    show_bandwidth,
)
from rdlib._data.errors import (
    OptionError,
    check_choice,
    check_flag,
    check_integer,
    check_level,
    check_number,
)
from rdlib._tuning.bandwidth.plug_in import SELECTORS, PlugIn, Tuning


@dataclass(frozen=True, kw_only=True, repr=False)
class RobustEstimate(Estimate):
    """The bias-corrected estimate with its robust standard error and interval.

    Attributes
    ----------
    conventional
        The estimate before correction, with its own standard error and interval.
    bias_bandwidth
        The half-width of the window in which the bias is estimated, or the pair (left, right).
    """

    conventional: Estimate
    bias_bandwidth: Bandwidth

    def _lines(self) -> dict[str, str]:
        plain, show = self.conventional, number_format(self.conventional)
        return super()._lines() | {
            "bias bandwidth": show_bandwidth(self.bias_bandwidth, 5),
            "uncorrected": f"{show(plain.estimate)} (standard error {show(plain.std_error)})",
        }


def robust(
    design: Design,
    bandwidth: Bandwidth | None = None,
    bias_bandwidth: Bandwidth | None = None,
    order: int = 1,
    deriv: int = 0,
    kernel: str = "triangular",
    se: str | None = None,
    selector: str = "mserd",
    *,
    level: float = 0.95,
    bias_order: int | None = None,
    rho: float | None = None,
    regularization: float = 1,
    scale: float = 1,
    mass_points: bool | int = True,
    neighbours: int = 3,
) -> RobustEstimate:
    """Subtract an estimate of the bias, and widen the interval for the noise that this adds.

    On each side a polynomial of order p at bandwidth h gives Σ a y. Its leading bias is
    β Σ a x^(p+1), where the coefficient β comes from a polynomial of order q at bandwidth b.
    The theory needs many distinct scores near the cutoff; for a coarse score prefer `honest`.

    Parameters
    ----------
    design
        Sharp or fuzzy, with any options.
    bandwidth, bias_bandwidth
        h and b: each a number, or a pair (left, right). By default both come from `selector`.
        Given only the first, the second equals it.
    order, deriv
        The polynomial's degree, and the derivative whose jump is wanted: 1 for a kink design,
        for which order 2 is usual.
    kernel
        "triangular", "uniform" or "epanechnikov".
    se
        "nn", or "hc0" to "hc3". By default "nn", or "hc1" if the design has clusters. With
        clusters, "hc2" and "hc3" are CR2 and CR3. The default is "hc2" if covariates are many, and
        takes a t critical value if few rows or clusters carry the estimate.
    selector
        "mserd" minimises the jump's mean squared error, "msetwo" that of each side's limit with a
        bandwidth of its own, and "msesum" that of their sum. "msecomb1" is the smaller of "mserd"
        and "msesum", and "msecomb2" the median of all three. With "cer" for "mse", h shrinks to
        minimise the interval's coverage error.
    level
        Of the interval.
    bias_order
        q. By default p + 1.
    rho
        h / b, which then sets b.
    regularization
        The weight of the term that keeps a chosen bandwidth finite if the bias seems to be zero.
    scale
        Multiplies the effect, such as by one over the known change of slope in a kink design.
    mass_points
        Whether the selector allows for tied scores. False repeats papers from before 2020. A
        number is how many distinct scores its pilot windows must reach, in place of ten.
    neighbours
        For the "nn" standard error.

    Returns
    -------
    RobustEstimate

    References
    ----------
    Calonico, Cattaneo and Titiunik (2014), Econometrica 82(6).

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> result = rd.robust(lee)
    >>> round(result.conventional.estimate, 2), round(result.estimate, 2)
    (6.35, 5.91)
    """
    cells, level = cells_of(design), check_level(level)
    order, deriv = check_integer("order", order, 0), check_integer("deriv", deriv, 0)
    if deriv > order:
        raise OptionError(f"deriv={deriv} needs a polynomial of order {deriv} or more.")
    check_choice("kernel", kernel, KERNELS)
    check_choice("selector", selector, SELECTORS)
    q = order + 1 if bias_order is None else check_integer("bias_order", bias_order, order + 1)
    tuning, scale = _checked(regularization, mass_points, neighbours), _checked_scale(scale)
    if rho is not None and bias_bandwidth is not None:
        raise OptionError("Give bias_bandwidth= or rho=, not both.")
    method, notes = choose_method(design, se, ("nn", *SANDWICHES)), []
    if method != "nn" and neighbours != 3:
        raise OptionError(f"neighbours= is for the nn standard error, and this one is {method}.")
    sides = [OneSide(cells, side, kernel) for side in SIDES]
    if bandwidth is None:
        bandwidth, chosen, how = PlugIn(cells, sides, method, tuning).bandwidths(
            order, deriv, selector, q
        )
        if bias_bandwidth is None and rho is None:
            bias_bandwidth = chosen
            notes.append(f"The bandwidths are from {how}.")
        else:
            notes.append(f"The bandwidth is from {how}.")
    h = check_bandwidth("bandwidth", bandwidth)
    if rho is not None:
        left, right = (width / check_number("rho", rho) for width in both_sides(h))
        bias_bandwidth = left, right
    b = h if bias_bandwidth is None else check_bandwidth("bias_bandwidth", bias_bandwidth)
    check_donut(cells, min(*both_sides(h), *both_sides(b)))
    main = Specification(h, order, kernel, divide_by_bandwidth=True, deriv=deriv, scale=scale)
    of_bias = replace(main, bandwidth=b, order=q)

    if not cells.has_covariates:
        plain, corrected = _side_by_side(sides, main, of_bias)
    else:
        pooled = fit(cells, main)
        notes += dropped_note(pooled)
        check_identified(pooled, pooled.jump_contrast(deriv))
        if is_crowded(pooled) or pooled.lost_terms:
            notes.append(
                "The covariates' effect is too uncertain to be taken as known, as rdrobust takes "
                "it, so they enter the fit for the bias as well."
            )
            plain, corrected = _with_covariates(cells, pooled, main, of_bias)
        else:
            reach = cells.within(*map(max, both_sides(h), both_sides(b)))
            net = Covariates(cells).from_window(pooled, reach).remove(reach)
            sides = [OneSide(net, side, kernel) for side in SIDES]
            plain, corrected = _side_by_side(sides, main, of_bias)

    # A fuzzy effect is linearised about the uncorrected ratio.
    plain, corrected = (replace(j, neighbours=tuning.neighbours) for j in (plain, corrected))
    effect = effect_of(plain, deriv)
    effect = Effect(scale * effect.value, scale * effect.combination)
    if scale != 1:
        notes.append(f"The effect is multiplied by {scale:g}.")
    correction = float(effect.combination @ (corrected.value - plain.value))
    target = {0: "", 1: " kink"}.get(deriv, f" jump in derivative {deriv}")
    shared: dict[str, Any] = {"se": method, "by_default": se is None, "level": level}
    shared |= {"bandwidth": h, "notes": notes}
    conventional = from_jump(
        Estimate,
        design,
        plain,
        effect,
        title=f"Conventional{target}: {main}",
        warns=False,
        _specification=main,
        **shared,
    )
    return from_jump(
        RobustEstimate,
        design,
        corrected,
        replace(effect, value=effect.value + correction),
        title=f"Robust bias-corrected{target}: {main}",
        conventional=conventional,
        bias_bandwidth=b,
        **shared,
    )


def _checked(regularization: float, mass_points: bool | int, neighbours: int) -> Tuning:
    return Tuning(
        check_number("regularization", regularization, allow_zero=True),
        check_flag("mass_points", mass_points)
        if isinstance(mass_points, str) or mass_points in (True, False)
        else check_integer("mass_points", mass_points, 2),
        check_integer("neighbours", neighbours, 1),
    )


def _checked_scale(scale: float) -> float:
    if isinstance(scale, Real) and scale < 0:
        return -check_number("scale", -scale)
    return check_number("The size of scale", scale)


def _side_by_side(
    sides: list[OneSide], main: Specification, of_bias: Specification
) -> tuple[Jump, Jump]:
    """The jump before and after correction, for lines without covariates, as rdrobust has it."""
    order, deriv, cells = main.order, main.deriv, sides[0].cells
    plain_value, bias = np.zeros((2, cells.mean.shape[1]))
    plain_parts, corrected_parts = [], []
    for side, h, b in zip(sides, main.widths, of_bias.widths, strict=True):
        name = side.name
        line = side.fit(h, order, reach=b)
        curve = side.fit(b, of_bias.order, reach=h)
        factor = cells.sign * math.factorial(deriv) * (1 if name == "right" else -1)
        loadings = factor * line.loadings(line.contrast(name, deriv))
        constant = leading_bias(loadings, line.cells.x, order + 1)
        omitted = curve.contrast(name, order + 1)
        plain_value += factor * line.coefficient(name, deriv)
        bias += constant * curve.value(omitted)
        plain_parts.append(Part(loadings, line))
        corrected_parts.append(Part(loadings - constant * curve.loadings(omitted), curve))
    return (
        Jump(plain_value, tuple(plain_parts), weighted_neighbours=False),
        Jump(plain_value - bias, tuple(corrected_parts), weighted_neighbours=False),
    )


def _with_covariates(
    cells: Cells, line: Fit, main: Specification, of_curve: Specification
) -> tuple[Jump, Jump]:
    """The same two jumps from fits that both include the covariates, so the loadings are exact."""
    above, closed = main.order + 1, main.kernel == "uniform"
    curve = fit(cells, of_curve)
    # Residuals come from the fit of higher order, widened if need be to reach every row in use.
    left, right = map(max, main.widths, of_curve.widths)
    wide = (
        curve
        if (left, right) == of_curve.widths
        else fit(cells, replace(of_curve, bandwidth=(left, right)))
    )

    plain = jump_of(line, main.deriv)
    own, value = plain.parts[0].loadings, plain.value.copy()
    loadings = np.zeros(len(wide.cells))
    loadings[wide.cells.span(*main.widths, closed=closed)] = own
    for side in SIDES:
        lines = line.cells.side(side)
        constant = leading_bias(own[lines], line.cells.x[lines], above)
        omitted = curve.contrast(side, above)
        check_identified(curve, omitted)
        value -= constant * curve.value(omitted)
        loadings[wide.cells.span(*of_curve.widths, closed=closed)] -= constant * curve.loadings(
            omitted
        )
    return plain, Jump(value, (Part(loadings, wide),), weighted_neighbours=False, crowded=True)
