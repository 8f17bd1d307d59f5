"""Honest intervals under bounded misspecification error."""

import itertools

import numpy as np
from scipy import special

from rdlib._core.cautions import variation_cautions
from rdlib._core.design import Design, cells_of, refuse
from rdlib._core.estimate import Estimate
from rdlib._core.fit import Fit, fit
from rdlib._core.inference import thin_sides
from rdlib._core.jump import jump_of
from rdlib._core.results import build
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_level, plural

MAX_SUPPORT = 2000
_FEW_ROWS = 10


def bme(
    design: Design,
    bandwidth: Bandwidth,
    order: int = 1,
    separate: bool = True,
    *,
    level: float = 0.95,
) -> Estimate:
    """An interval that is honest if the polynomial errs no more at the cutoff than elsewhere.

    It is the union of the intervals for estimate ± (error at one score on the left) ± (error at
    one on the right), over all scores in the window (Kolesár and Rothe 2018, Proposition 2). It
    suits a sharp design with few distinct scores and many rows at each, and need not be centred
    on the estimate. The kernel is uniform, and `max_bias` is the estimate of equation (10).

    Parameters
    ----------
    design
        Sharp, without covariates, fixed effects, weights or clusters.
    bandwidth
        Half-width of the window, which may hold up to 2,000 scores.
    order, separate
        As in `local_poly`.
    level
        Of the interval.

    Returns
    -------
    An `Estimate`.

    References
    ----------
    Kolesár and Rothe (2018), American Economic Review 108(8).

    Examples
    --------
    >>> import rdlib as rd
    >>> spells = rd.datasets.load("lalive").query("period and not female")
    >>> result = rd.bme(rd.Design(spells, "duration", "age", cutoff=50), bandwidth=1)
    >>> round(result.conf_low, 1), round(result.conf_high, 1)
    (-23.1, 46.7)
    """
    refuse(design, "bme", "treatment", "covariates", "absorb", "weights", "cluster")
    specification = Specification.checked(bandwidth, order, "uniform", separate)
    level = check_level(level)
    fitted = fit(cells_of(design), specification)
    cells = fitted.cells
    if len(cells) > MAX_SUPPORT:
        raise RDError(
            f"The window holds {len(cells):,} distinct scores, and bme's limit is {MAX_SUPPORT:,}: "
            "it is meant for a coarse running variable. Use rd.honest, or narrow the bandwidth."
        )
    if cells.count.sum() <= fitted.n_parameters:
        raise RDError("The polynomial fits every row exactly. Widen the bandwidth.")
    jump = jump_of(fitted)
    estimate, errors = float(jump.value[0]), fitted.residuals[:, 0]
    covariance = _joint_covariance(fitted, jump.parts[0].loadings)
    centres, deviations = _candidates(estimate, errors, covariance, cells.split)
    margin = special.ndtri((1 + level) / 2) * deviations
    ratios = centres / np.maximum(deviations, 1e-150)
    cautions = thin_sides(jump) + variation_cautions(cells, covariance[-1, -1], jump)
    if thin := int((cells.count < _FEW_ROWS).sum()):
        cautions.append(
            f"This interval relies on many rows at every score, but {plural(thin, 'score')} in "
            f"the window had fewer than {_FEW_ROWS}. Prefer rd.honest."
        )
    p_value = min(1, 2 * special.ndtr(min(-ratios.min(), ratios.max())))
    return build(
        Estimate,
        design,
        estimate=estimate,
        std_error=np.sqrt(covariance[-1, -1]),
        limits=(float((centres - margin).min()), float((centres + margin).max()), float(p_value)),
        level=level,
        bandwidth=specification.bandwidth,
        method=f"Bounded misspecification error: {specification}",
        max_bias=float(sum(np.abs(part).max() for part in np.split(errors, [cells.split]))),
        notes=[],
        cautions=cautions,
        _specification=specification,
    )


def _joint_covariance(fitted: Fit, loadings: Floats) -> Floats:
    """The covariance of each score's specification error and, last, of the estimate.

    It is the sandwich of their stacked influence functions, times N / (N - 1).
    """
    cells = fitted.cells
    # The effect of one row of each cell (columns) on minus the fitted values, and on the jump.
    through_fit = np.vstack([-fitted.columns.T @ fitted.columns, loadings / cells.count])
    # A row's deviation from its cell's mean also moves that mean; the cell's own error does not.
    through_both = through_fit + np.eye(len(cells) + 1, len(cells)) / cells.count
    within = through_both * cells.within_squares(np.ones(1)) @ through_both.T
    between = through_fit * (cells.count * fitted.residuals[:, 0] ** 2) @ through_fit.T
    n = cells.count.sum()
    return (within + between) * n / (n - 1)


def _candidates(
    estimate: float, errors: Floats, covariance: Floats, split: int
) -> tuple[Floats, Floats]:
    """Centre and standard deviation for every pair of scores and of signs."""
    left, right = np.arange(split)[:, None], np.arange(split, len(errors))[None, :]
    centres, variances = [], []
    for a, b in itertools.product((-1, 1), repeat=2):
        centres.append(estimate + a * errors[left] + b * errors[right])
        own = covariance[-1, -1] + covariance[left, left] + covariance[right, right]
        cross = (
            a * covariance[left, -1] + b * covariance[right, -1] + a * b * covariance[left, right]
        )
        variances.append(own + 2 * cross)
    return np.ravel(centres), np.sqrt(np.maximum(np.ravel(variances), 0))
