"""Local polynomial regression with a conventional interval."""

import math
from dataclasses import dataclass

import numpy as np

from rdlib._core.cells import SIDES
from rdlib._core.design import Design, check_design, window_of
from rdlib._core.estimate import Estimate
from rdlib._core.fit import fit
from rdlib._core.jump import Jump, effect_of, jump_of
from rdlib._core.kernels import boundary_constants
from rdlib._core.results import choose_method, dropped_note, from_jump
from rdlib._core.rounding import at_midpoints, true_jump
from rdlib._core.variance import BY_SCORE, Variance, check_residuals
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_level

METHODS = ("hc1", "hc0", "hc2", "hc3", "nn", "plugin", *BY_SCORE)


def local_poly(
    design: Design,
    bandwidth: Bandwidth,
    order: int = 1,
    kernel: str = "triangular",
    separate: bool = True,
    se: str | None = None,
    *,
    level: float = 0.95,
    rounded_down: float | None = None,
) -> Estimate:
    """Estimate the effect at the cutoff by weighted least squares, ignoring any bias.

    The regression is y = τ 1{treated} + polynomial(x) + covariates, with kernel weights. In a
    fuzzy design the estimate is the jump in the outcome over the jump in the treatment, which is
    two-stage least squares with eligibility as the instrument.

    Parameters
    ----------
    design
        Sharp or fuzzy, with any options.
    bandwidth
        Half-width of the closed window, or a pair (left, right); `math.inf` uses all the data.
    order
        Degree of the polynomial in the running variable.
    kernel
        "triangular", "uniform" or "epanechnikov".
    separate
        Whether each side has its own polynomial, or the two differ only by a step.
    se
        "hc0" to "hc3": robust to heteroskedasticity, and to clustering if the design has
        clusters, when the last two are CR2 and CR3. The default is "hc1"; but if few rows or
        clusters carry the estimate, it is "hc2" or "hc3" with a t critical value. "nn": nearest
        neighbours. "plugin": the asymptotic formula in section 7.2 of Imbens and Wooldridge's
        lecture. "crv", "crv2", "crv-bm": clustered by the running variable. Kolesár and Rothe
        (2018) advise against these three, because they do not guard against misspecification and
        are too small when scores are few.
    level
        Of the interval.
    rounded_down
        The width to which the score is rounded down, such as 1 for age in years. The effect is then
        that at the true cutoff (Dong 2015), and the window is measured to each cell's middle.

    Returns
    -------
    Estimate

    References
    ----------
    Imbens and Lemieux (2008), Journal of Econometrics 142(2).

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> round(rd.local_poly(lee, bandwidth=10).estimate, 3)
    5.937
    """
    check_design(design)
    specification = Specification.checked(bandwidth, order, kernel, separate)
    level = check_level(level)
    method = choose_method(design, se, METHODS)
    if rounded_down is not None:
        design = at_midpoints(design, rounded_down)
    window = window_of(design, specification.bandwidth)
    fitted = fit(window, specification)
    jump = jump_of(fitted) if rounded_down is None else true_jump(fitted, rounded_down)
    if se == "plugin":
        jump = _Asymptotic(
            jump.value, jump.parts, specification=specification, rows=window.total_rows
        )
    return from_jump(
        Estimate,
        design,
        jump,
        effect_of(jump),
        se=method,
        by_default=se is None,
        level=level,
        bandwidth=specification.bandwidth,
        title=f"Conventional: {specification}",
        notes=dropped_note(fitted),
        _specification=specification if rounded_down is None else None,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Asymptotic(Jump):
    """A jump whose variance is C Σ σ² / (N f h) over the sides, whatever its loadings: section 7.2
    of Imbens and Wooldridge's lecture, whose 4 is the uniform kernel's C."""

    specification: Specification
    rows: int

    def variance(self, combination: Floats, method: str) -> Variance:
        specification, fitted = self.specification, self.parts[0].fit
        widths = specification.widths
        if specification.order != 1 or not specification.separate or math.isinf(sum(widths)):
            raise RDError(
                "se='plugin' is the asymptotic variance of a local linear fit: it needs order=1, "
                "separate=True and a finite bandwidth. Use se='hc1' otherwise."
            )
        check_residuals(fitted.cells, fitted.n_parameters)
        density, total = self.rows / sum(widths), 0.0  # N f
        for side, bandwidth in zip(SIDES, widths, strict=True):
            lines = fitted.adjusted.take(fitted.cells.side(side))
            gaps = (lines.mean - fitted.coefficient(side, 0)) @ combination
            noise = np.sum(lines.squared_errors(gaps, combination)) / lines.total_rows
            total += noise / (density * bandwidth)
        return Variance(boundary_constants(specification.kernel)[1] * total)
