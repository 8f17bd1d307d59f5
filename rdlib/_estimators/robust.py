"""Robust bias-corrected inference (Calonico, Cattaneo and Titiunik 2014)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdlib._core.cells import SIDES
from rdlib._core.design import Design, cells_of
from rdlib._core.effect import dropped_note, effect_of_jump, stage_fields
from rdlib._core.estimate import Estimate
from rdlib._core.fit import Specification, check_donut, fit
from rdlib._core.intervals import interval
from rdlib._core.kernels import KERNELS
from rdlib._core.one_side import OneSide, SideFit
from rdlib._core.variance import Default, choose_method, cluster_notes
from rdlib._data.columns import Floats
from rdlib._data.errors import OptionError, check_choice, check_integer, check_level, check_number
from rdlib._tuning.bandwidth.plug_in import SELECTORS, robust_bandwidths

_DEFAULT_SE = Default("nn")


@dataclass(frozen=True, kw_only=True, repr=False)
class RobustEstimate(Estimate):
    """The bias-corrected estimate with its robust standard error and interval.

    Attributes
    ----------
    conventional
        The estimate before correction, with its own standard error and interval.
    bias_bandwidth
        The half-width of the window in which the bias is estimated.
    """

    conventional: Estimate
    bias_bandwidth: float

    def _lines(self) -> dict[str, str]:
        plain = self.conventional._lines()
        return super()._lines() | {
            "bias bandwidth": f"{self.bias_bandwidth:.5g}",
            "uncorrected": f"{plain['estimate']} (standard error {plain['standard error']})",
        }


@dataclass(frozen=True)
class _Linear:
    """A jump that is a weighted sum on each side, and the fits whose residuals go with it."""

    loadings: list[Floats]
    fits: list[SideFit]
    jump: Floats  # of each variable

    def error(self, combination: Floats) -> float:
        pairs = zip(self.loadings, self.fits, strict=True)
        return math.sqrt(sum(f.side.variance(loadings, combination, f) for loadings, f in pairs))


def robust(
    design: Design,
    bandwidth: float | None = None,
    bias_bandwidth: float | None = None,
    order: int = 1,
    deriv: int = 0,
    kernel: str = "triangular",
    se: str = _DEFAULT_SE,
    selector: str = "mserd",
    *,
    level: float = 0.95,
) -> RobustEstimate:
    """Subtract an estimate of the bias, and widen the interval for the noise that this adds.

    The bias comes from a polynomial of one order more. The theory needs many distinct scores near
    the cutoff; for a coarse score prefer `honest`.

    Parameters
    ----------
    bandwidth, bias_bandwidth
        By default both come from `selector`. Given only the first, the second equals it.
    order, deriv
        The polynomial's degree, and the derivative whose jump is wanted: 1 for a kink design,
        for which order 2 is usual.
    se
        "nn", "hc0" or "hc1". If the design has clusters, the default gives way to "hc1".
    selector
        "mserd" minimises the mean squared error, and "cerrd" the interval's coverage error.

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
    se, notes = choose_method(design, se, ("nn", "hc0", "hc1"))
    notes = [*design.notes, *notes]
    sides = [OneSide(cells, side, kernel, se) for side in SIDES]
    if bandwidth is None:
        bandwidth, chosen, how = robust_bandwidths(sides, order, deriv, selector)
        both = "bandwidths are" if bias_bandwidth is None else "bandwidth is"
        notes.append(f"The {both} from {how}.")
        bias_bandwidth = chosen if bias_bandwidth is None else bias_bandwidth
    specification = Specification.checked(bandwidth, order, kernel, True)
    h = specification.bandwidth
    b = (
        h
        if bias_bandwidth is None
        else check_number("bias_bandwidth", bias_bandwidth, allow_inf=True)
    )
    check_donut(cells, min(h, b))

    net = np.eye(1 + cells.fuzzy)
    if cells.covariates is not None or cells.cluster is not None:
        pooled = fit(cells, specification)
        notes += dropped_note(pooled) + cluster_notes(pooled)
        if pooled.slopes is not None:
            net = np.hstack([net, -pooled.slopes.T])
    plain, corrected = _two_jumps(sides, h, b, order, deriv)
    effect = effect_of_jump(
        net @ plain.jump, np.abs(cells.mean[:, -1]).max() / min(h, np.ptp(cells.x)) ** deriv
    )
    combination, window = effect.combination @ net, cells.within(h, h)
    target = "" if deriv == 0 else " kink" if deriv == 1 else f" jump in derivative {deriv}"

    def fields(linear: _Linear, title: str) -> dict[str, Any]:
        estimate = effect.value + float(combination @ (linear.jump - plain.jump))
        error = linear.error(combination)
        limits = dict(
            zip(("conf_low", "conf_high", "p_value"), interval(estimate, error, level), strict=True)
        )
        remarks, stages = list(notes), {}
        if cells.fuzzy:
            stages = stage_fields(
                net @ linear.jump, map(linear.error, net), remarks, warn=linear is corrected
            )
        return {
            "estimate": estimate,
            "std_error": error,
            "level": level,
            "bandwidth": h,
            "n_left": window.n_rows("left"),
            "n_right": window.n_rows("right"),
            "method": f"{title}{target}: {specification}, {se} standard error",
            "notes": tuple(remarks),
            "_summary": design._summary,
            **limits,
            **stages,
        }

    conventional = Estimate(
        **fields(plain, "Conventional"), _specification=None if deriv else specification
    )
    return RobustEstimate(
        **fields(corrected, "Robust bias-corrected"), conventional=conventional, bias_bandwidth=b
    )


def _two_jumps(
    sides: list[OneSide], h: float, b: float, order: int, deriv: int
) -> tuple[_Linear, _Linear]:
    """The jump before and after correction. Both sets of loadings span the wider window."""
    mains = [side.fit(h, order) for side in sides]
    curves = [side.fit(b, order + 1) for side in sides]
    plain, corrected, jumps = [], [], np.zeros((2, len(sides[0].values)))
    for side, main, curve in zip(sides, mains, curves, strict=True):
        factor, constant = (
            side.direction * side.cells.sign * math.factorial(deriv),
            main.leading_bias(deriv),
        )
        loadings = np.zeros((2, max(main.stop, curve.stop)))
        loadings[:, : main.stop] = factor * main.loadings(deriv)
        loadings[1, : curve.stop] -= factor * constant * curve.loadings(order + 1)
        plain.append(loadings[0])
        corrected.append(loadings[1])
        jumps += factor * main.coefficient(deriv)
        jumps[1] -= factor * constant * curve.coefficient(order + 1)
    return _Linear(plain, mains, jumps[0]), _Linear(corrected, curves, jumps[1])
