"""Lee and Card's (2008) inference, which treats specification error as random."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rdlib._core.cells import Cells, Side
from rdlib._core.design import Design, cells_of, refuse
from rdlib._core.estimate import Estimate
from rdlib._core.fit import Fit, fit
from rdlib._core.inference import CRV_CAUTION
from rdlib._core.jump import effect_of, jump_of
from rdlib._core.results import build, from_jump
from rdlib._core.variance import variance
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_choice, check_flag, check_level

_ONE = np.ones(1)


@dataclass(frozen=True, kw_only=True, repr=False)
class LeeCardEstimate(Estimate):
    """An `Estimate` that also says how well the polynomial fits the outcome's cell means.

    Attributes
    ----------
    specification_variance
        The variance of the specification errors, equation (7); zero if that is negative.
    shrinkage_weight
        The weight on the cutoff cell's own mean, equation (9); None without `shrink`.
    fit_statistic, fit_p_value
        The F test of the polynomial against a separate mean for every score.
    """

    specification_variance: float
    shrinkage_weight: float | None
    fit_statistic: float
    fit_p_value: float

    def _lines(self) -> dict[str, str]:
        lines = super()._lines()
        lines["error variance"] = f"{self.specification_variance:.4g}"
        if self.shrinkage_weight is not None:
            lines["shrinkage weight"] = f"{self.shrinkage_weight:.4f}"
        return lines | {
            "goodness of fit": f"F = {self.fit_statistic:.3f}, p = {self.fit_p_value:.4f}"
        }


def lee_card(
    design: Design,
    bandwidth: Bandwidth,
    order: int = 1,
    separate: bool = True,
    errors: str | None = None,
    shrink: bool = False,
    *,
    level: float = 0.95,
) -> LeeCardEstimate:
    """Inference for a discrete score whose cell means scatter at random about a polynomial.

    The intervals cover on average over new draws of that scatter. For one fixed population they
    often do not (Kolesár and Rothe 2018), so prefer `honest`. The kernel is uniform.

    Parameters
    ----------
    design
        With a discrete score, and without covariates, fixed effects, weights or clusters.
    bandwidth, order, separate
        As in `local_poly`.
    errors
        "identical": the specification error at the cutoff is the same with and without
        treatment, which gives the interval clustered by score, sharp or fuzzy. "independent":
        the two are separate draws, which adds twice their variance, equation (6).
    shrink
        Combine the polynomial with the mean of the cell at the cutoff, equations (8) to (10).
        This assumes independent errors, which are then the default; otherwise they are "identical".
    level
        Of the interval.

    Returns
    -------
    A `LeeCardEstimate`, with the variance of the scatter and a test of fit.

    References
    ----------
    Lee and Card (2008), Journal of Econometrics 142(2). Equation numbers are the working paper's.

    Examples
    --------
    >>> import rdlib as rd
    >>> spells = rd.datasets.load("lalive").query("period and not female")
    >>> round(rd.lee_card(rd.Design(spells, "duration", "age", 50), bandwidth=2).std_error, 2)
    2.45
    """
    refuse(design, "lee_card", "covariates", "absorb", "weights", "cluster")
    specification = Specification.checked(bandwidth, order, "uniform", separate)
    level = check_level(level)
    if errors is None:
        errors = "independent" if shrink else "identical"
    check_choice("errors", errors, ("identical", "independent"))
    if check_flag("shrink", shrink) and errors == "identical":
        raise RDError("The shrinkage estimator assumes errors='independent'.")
    if errors == "independent":
        refuse(design, "Independent specification errors", "treatment")
    fitted = fit(cells_of(design), specification)
    if fitted.cells.count.max() == 1:
        raise RDError(
            "No two rows in the window share a score, so specification error cannot be told from "
            "noise. lee_card is for a discrete running variable; use rd.local_poly or rd.honest."
        )
    jump = jump_of(fitted)
    effect = effect_of(jump)
    clustered = jump.variance(effect.combination, "crv").value
    statistic, fit_p_value = _goodness_of_fit(fitted)
    spread = _specification_variance(fitted)
    fields: dict[str, Any] = {
        "level": level,
        "bandwidth": specification.bandwidth,
        "method": f"Lee and Card, {errors} errors{', shrunk' if shrink else ''}: {specification}",
        "notes": [],
        "specification_variance": spread,
        "shrinkage_weight": None,
        "fit_statistic": statistic,
        "fit_p_value": fit_p_value,
        "_specification": specification,
    }
    if errors == "identical":
        return from_jump(
            LeeCardEstimate, design, jump, effect, se="crv", by_default=False, title="", **fields
        )
    estimate, total = effect.value, clustered + 2 * spread
    if shrink:
        estimate, total, spread, weight = _shrunk(fitted.cells, specification)
        fields |= {
            "specification_variance": spread,
            "shrinkage_weight": weight,
            "_specification": None,
        }
    return build(
        LeeCardEstimate,
        design,
        estimate=estimate,
        std_error=math.sqrt(total),
        cautions=[CRV_CAUTION],
        **fields,
    )


def _cell_variances(cells: Cells) -> Floats:
    """The outcome's variance in each cell; a cell of one row gets the pooled variance."""
    squares, degrees = cells.variable(0).within_squares(_ONE), cells.count - 1
    pooled = squares.sum() / max(degrees.sum(), 1)
    return np.where(degrees > 0, squares / np.maximum(degrees, 1), pooled)


def _specification_variance(fitted: Fit) -> float:
    cells = fitted.cells
    excess = cells.count @ fitted.residuals[:, 0] ** 2 - _cell_variances(cells).sum()
    return max(float(excess / cells.count.sum()), 0.0)


def _goodness_of_fit(fitted: Fit) -> tuple[float, float]:
    cells = fitted.cells.variable(0)
    degrees = len(cells) - fitted.n_parameters, cells.count.sum() - len(cells)
    between = cells.count @ fitted.residuals[:, 0] ** 2 / degrees[0]
    within = cells.within_squares(_ONE).sum() / degrees[1]
    if within == 0:  # without noise, the polynomial either fits exactly or is rejected
        statistic = 0.0 if between <= (1e-10 * np.ptp(cells.mean)) ** 2 else math.inf
    else:
        statistic = float(between / within)
    return statistic, float(special.fdtrc(*degrees, statistic))


def _shrunk(cells: Cells, specification: Specification) -> tuple[float, float, float, float]:
    """The estimate (8), its variance (10), the error variance and the weight (9)."""
    k = cells.split - (cells.sign < 0)
    if cells.x[k] != 0:
        raise RDError(
            f"The shrinkage estimator needs treated rows exactly at the cutoff, but the first "
            f"treated score is {cells.score[k]:g}. Make that the cutoff, with treated='>=' or '<='."
        )
    others = cells.take(np.delete(np.arange(len(cells)), k))
    try:
        rest = fit(others, specification)
        jump = jump_of(rest)
        jump_variance = jump.variance(_ONE, "crv").value
    except RDError as error:
        raise RDError(f"The shrinkage estimator fits without the cutoff's cell. {error}") from None
    side: Side = "right" if cells.sign > 0 else "left"
    # The clustered variance is a quadratic form in the loadings, which gives the covariance too.
    to_limit = rest.loadings(rest.contrast(side, 0))
    limit_variance, sum_variance = (
        variance(rest, loadings, _ONE, "crv").value
        for loadings in (to_limit, to_limit + jump.parts[0].loadings)
    )
    covariance = (sum_variance - limit_variance - jump_variance) / 2
    spread = _specification_variance(rest)
    gap_variance = spread + limit_variance + _cell_variances(cells)[k] / cells.count[k]
    weight = float((spread + covariance) / gap_variance) if gap_variance > 0 else 0.0
    estimate = jump.value[0] + weight * (cells.mean[k, 0] - rest.coefficient(side, 0)[0])
    total = max(jump_variance + 2 * spread - weight**2 * gap_variance, 0.0)
    return float(estimate), float(total), spread, weight
