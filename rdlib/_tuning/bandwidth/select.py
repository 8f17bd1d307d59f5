"""`select_bandwidth`: data-driven bandwidths for a local linear fit."""

import math
from dataclasses import replace
from typing import Any

from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import Design, cells_of, refuse
from rdlib._core.jump import effect_of, jump_of
from rdlib._core.kernels import KERNELS
from rdlib._core.one_side import OneSide
from rdlib._core.results import choose_method
from rdlib._core.variance import sandwich
from rdlib._data.errors import check_choice
from rdlib._tuning.bandwidth.cross_validation import cross_validated_bandwidth
from rdlib._tuning.bandwidth.ik import adjust_for_covariates, ik_bandwidth, pilot_fit, reach
from rdlib._tuning.bandwidth.plug_in import SELECTORS, PlugIn


def select_bandwidth(design: Design, method: str = "ik", kernel: str = "triangular") -> Any:
    """A half-width for `local_poly` with order 1.

    These bandwidths balance bias against variance, so a conventional interval at one of them
    covers somewhat less often than it claims. `honest` makes its own choice.

    Parameters
    ----------
    design
        Sharp or fuzzy.
    method
        "ik": the plug-in rule of Imbens and Kalyanaraman (2012), sharp or fuzzy. If it would
        leave a side with too few scores for a line, it is widened to reach three.
        "cv": one-sided cross-validation on the half of each side nearest the cutoff (Ludwig and
        Miller 2007; Imbens and Lemieux 2008). In a fuzzy design, the smaller of the outcome's
        and the treatment's.
        "mserd", "cerrd" or another of `robust`'s selectors: the main bandwidth that it would
        choose.
    kernel
        "triangular", "uniform" or "epanechnikov".

    Returns
    -------
    A number; or from the selectors "two" and "comb2", the pair (left, right).

    References
    ----------
    Imbens and Kalyanaraman (2012), Review of Economic Studies 79(3).

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> round(rd.select_bandwidth(lee), 4)
    29.3873
    """
    cells = cells_of(design)
    check_choice("method", method, ("ik", "cv", *SELECTORS))
    check_choice("kernel", kernel, KERNELS)
    if method in SELECTORS:
        sides = [OneSide(cells, side, kernel) for side in SIDES]
        se = choose_method(design, None, ("nn",))
        return PlugIn(cells, sides, se).bandwidths(1, 0, method)[0]
    if method == "cv":
        refuse(design, "Cross-validation", "cluster")
        cells = adjust_for_covariates(cells)
        variables = [cells.variable(index) for index in range(1 + cells.fuzzy)]
        return min(cross_validated_bandwidth(variable, kernel) for variable in variables)
    cells = adjust_for_covariates(cells)
    bandwidth = ik_bandwidth(cells, kernel)
    if cells.clusters and math.isfinite(bandwidth):
        bandwidth = cells.donut + (bandwidth - cells.donut) * _design_effect(cells) ** (1 / 5)
    if any(bandwidth <= cells.distances(side, 2)[1] for side in SIDES):
        return max(reach(cells, side) for side in SIDES)
    return bandwidth


def _design_effect(cells: Cells) -> float:
    """The factor by which clustering multiplies the variance of the pilot estimate."""
    pilot = pilot_fit(cells)
    jump = jump_of(pilot)
    combination, loadings = effect_of(jump).combination, jump.parts[0].loadings
    rows, residual = replace(pilot.cells, clusters=()), pilot.residuals @ combination
    independent = sandwich(rows, loadings, residual, combination, pilot.n_parameters, "hc0").value
    return jump.variance(combination, "hc0").value / independent if independent else 1.0
