"""Local polynomial regression with a conventional interval."""

from rdlib._core.design import Design, cells_of
from rdlib._core.effect import report
from rdlib._core.estimate import Estimate
from rdlib._core.fit import Specification, fit
from rdlib._core.variance import METHODS, choose_method
from rdlib._data.errors import check_level


def local_poly(
    design: Design,
    bandwidth: float,
    order: int = 1,
    kernel: str = "triangular",
    separate: bool = True,
    se: str = "hc1",
    *,
    level: float = 0.95,
) -> Estimate:
    """Estimate the effect at the cutoff by weighted least squares, ignoring any bias.

    In a fuzzy design the estimate is the jump in the outcome over the jump in the treatment,
    which is two-stage least squares with eligibility as the instrument.

    Parameters
    ----------
    bandwidth
        Half-width of the closed window; `math.inf` uses all the data.
    order
        Degree of the polynomial in the running variable.
    kernel
        "triangular", "uniform" or "epanechnikov".
    separate
        Whether each side has its own polynomial, or the two differ only by a step.
    se
        "hc0" or "hc1": robust to heteroskedasticity, and to clustering if the design has
        clusters. "nn": nearest neighbours. "plugin": the asymptotic formula in section 7.2 of
        Imbens and Wooldridge's lecture. "crv", "crv2", "crv-bm": clustered by the running
        variable. Kolesár and Rothe (2018) advise against these three, because they do not guard
        against misspecification and are too small when scores are few.

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> round(rd.local_poly(lee, bandwidth=10).estimate, 3)
    5.937
    """
    cells = cells_of(design)
    specification = Specification.checked(bandwidth, order, kernel, separate)
    level = check_level(level)
    se, notes = choose_method(design, se, METHODS)
    fitted = fit(cells, specification)
    return report(
        design, fitted, specification, se=se, level=level, title="Conventional", notes=notes
    )
