"""`rd.report`: a whole analysis of one design."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rdlib._checks.density.result import DensityTest
from rdlib._core.design import Design, check_design
from rdlib._core.estimate import Estimate
from rdlib._core.kernels import KERNELS
from rdlib._core.window import Bandwidth, check_bandwidth
from rdlib._data.columns import column_names
from rdlib._data.errors import WeakFirstStageWarning, check_choice, check_level
from rdlib._report.intervals import Request, intervals_of
from rdlib._report.page import Listing, Page, Picture, Text

_METHODS = (
    "All fits are local linear. The conventional interval uses an HC1 standard error, clustered if "
    "the design is. Where few rows or clusters carry an estimate, its interval has a small-sample "
    "correction, and a note says so. The robust interval is that of Calonico, Cattaneo and "
    "Titiunik (2014), whose MSE-optimal bandwidth is the default for the conventional and BME "
    "intervals too. The honest and BME intervals are those of Kolesár and Rothe (2018). The "
    "quartic rule for the bound is from Armstrong and Kolesár (2020) and the quadratic rule from "
    "Imbens and Wager (2019); the logit rule bounds the curvature through a fitted spline index, "
    "which beyond 25 scores has only as many knots as the data support."
)


@dataclass(frozen=True, repr=False)
class Report:
    """What `rd.report` returns. A notebook displays it, and `Exhibits.report` saves its exhibits.

    Attributes
    ----------
    recommended
        The estimate to report.
    estimates
        Every estimate, by its row's label.
    density
        The density test that the report relies on, or None if no test is informative.
    cautions
        Those of the recommended estimate and of the density test.
    """

    recommended: Estimate
    estimates: Mapping[str, Estimate]
    density: DensityTest | None
    cautions: tuple[str, ...]
    _page: Page

    def to_html(self) -> str:
        """An HTML fragment, with its figures inside it."""
        return self._page.html()

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        return "\n".join(block.text for block in self._page.blocks if isinstance(block, Text))


def report(
    design: Design,
    balance: Iterable[Hashable] = (),
    bound: Any = None,
    bandwidth: Bandwidth | None = None,
    *,
    kernel: str = "triangular",
    level: float = 0.95,
    notes: Iterable[str] = (),
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Report:
    """Estimate the effect in several ways, recommend one, and run the usual checks.

    Parameters
    ----------
    balance
        Columns that should not jump, besides the design's covariates.
    bound
        The bound on the second derivative, or when fuzzy an (outcome, treatment) pair. By default
        a rule of thumb chooses it.
    bandwidth, kernel, level
        For every interval. By default each method chooses its own bandwidth.
    notes
        Remarks on the data, to show with the design's own.
    xlabel, ylabel
        For the main figure, in place of the columns' names.

    Returns
    -------
    A report with `recommended`, `estimates`, `density` and `cautions`.

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> rd.report(lee).recommended == rd.robust(lee)
    True
    """
    # These load matplotlib, which `import rdlib` must not.
    from rdlib._report import checks, effect, tuning

    check_design(design)
    if isinstance(bound, list | tuple) and len(bound) < 2:
        bound = bound[0] if bound else None
    request = Request(
        design,
        bound,
        None if bandwidth is None else check_bandwidth("bandwidth", bandwidth),
        check_choice("kernel", kernel, KERNELS),
        check_level(level),
    )
    page = Page()
    # The report states this warning in its own words, beside the estimates.
    with warnings.catch_warnings(action="ignore", category=WeakFirstStageWarning):
        intervals = intervals_of(request)
        effect.describe_data(page, request, [str(note) for note in column_names(notes)])
        effect.show_pictures(page, request, intervals, xlabel, ylabel)
        effect.show_effect(page, request, intervals)
        page.heading("Checks")
        page.say(
            "A small p-value in any of these is a warning that something besides treatment changes "
            "at the cutoff. Among many checks, about one in twenty falls below 0.05 by chance."
        )
        density = checks.check_density(page, request)
        jumps = checks.Jumps(page, request, intervals)
        jumps.in_other_columns(column_names(balance))
        jumps.in_missing_outcomes()
        jumps.at_false_cutoffs()
        tuning.vary_tuning(page, request, intervals)
    page.heading("Methods")
    page.say(_METHODS)
    cautions = (*intervals.best.cautions, *(density.cautions if density else ()))
    return Report(intervals.best, intervals.results, density, cautions, page)


def exhibits_of(report: Report) -> list[Listing | Picture]:
    return [block for block in report._page.blocks if not isinstance(block, Text)]
