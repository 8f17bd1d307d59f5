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
from rdlib._data.errors import (
    RDError,
    WeakFirstStageWarning,
    check_choice,
    check_flag,
    check_integer,
    check_level,
)
from rdlib._report.dependence import check_dependence
from rdlib._report.finding import state_finding
from rdlib._report.intervals import intervals_of
from rdlib._report.page import Listing, Page, Picture, Text
from rdlib._report.request import Request
from rdlib._tuning.bandwidth.plug_in import SELECTORS

_METHODS = (
    "The conventional interval uses an HC1 standard error, clustered if the design is. Where few "
    "rows or clusters carry an estimate, its interval has a small-sample correction. The robust "
    "interval is that of Calonico, Cattaneo and Titiunik (2014), whose bandwidth is the default "
    "for the conventional and BME intervals too. The honest and BME intervals are those of Kolesár "
    "and Rothe (2018), and the Anderson-Rubin set that of Noack and Rothe (2024). The quartic rule "
    "for the bound K is from Armstrong and Kolesár (2020) and the quadratic rule from Imbens and "
    "Wager (2019); the logit rule bounds the curvature through a fitted spline index, which beyond "
    "25 scores has only as many knots as the data support."
)
_GRAVE = 0.01  # the p-value below which a failed check is one of the report's cautions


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
        Those of the recommended estimate, and the checks that fail at the 1% level.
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
    order: int | None = None,
    kink: bool = False,
    selector: str | None = None,
    by: Hashable | None = None,
    notes: Iterable[str] = (),
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Report:
    """Estimate the effect in several ways, recommend one, and run the usual checks.

    A fuzzy design gets the Anderson-Rubin set. A sharp one gets the honest interval if there is a
    bound or the score is coarse, and otherwise the robust one, as a kink always does.

    Parameters
    ----------
    design
        Sharp or fuzzy, with any options.
    balance
        Columns that should not jump, besides the design's covariates.
    bound
        The bound on the second derivative, or when fuzzy an (outcome, treatment) pair. By default
        a rule of thumb chooses it.
    bandwidth, kernel, level
        For every interval. By default each method chooses its own bandwidth.
    order
        Of the conventional, robust and BME fits: by default 1, and for a kink 2.
    kink
        Whether the effect is a change in slope.
    selector
        For the robust interval's bandwidth, as in `robust`.
    by
        A column of groups, or a comparison such as "year>2000". Each group gets an effect, and
        they are compared. By default the groups are the cutoffs, if a column gives 2 to 20.
    notes
        Remarks on the data, to show with the design's own.
    xlabel, ylabel
        For the main figure, in place of the columns' names.

    Returns
    -------
    A report with `recommended`, `estimates`, `density` and `cautions`.

    References
    ----------
    The notebook which_interval, which measures how often each interval covers.

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> rd.report(lee).recommended == rd.robust(lee)
    True
    """
    # These load matplotlib, which `rd.Design` and the estimators must not.
    from rdlib._report import checks, effect, groups, pictures, score_checks, tuning

    request = _checked(design, bound, bandwidth, kernel, level, order, kink, selector)
    body, page = Page(), Page()
    # The report states this warning in its own words, beside the estimates.
    with warnings.catch_warnings(action="ignore", category=WeakFirstStageWarning):
        found = intervals_of(request)
        pictures.show_pictures(body, found, xlabel, ylabel)
        effect.show_effect(body, found)
        remarks = groups.show_groups(body, found, by)
        effect.describe_data(body, request, [str(note) for note in column_names(notes)])
        body.heading("Checks")
        density, verdict = score_checks.check_density(body, found)
        jumps = checks.Jumps(body, found)
        verdicts = [verdict, jumps.in_other_columns(column_names(balance))]
        verdicts += [jumps.in_missing_outcomes(), jumps.at_false_cutoffs()]
        verdicts += check_dependence(found)
        tuning.vary_tuning(body, found)
        state_finding(page, found, remarks, verdicts)
    body.heading("Methods")
    body.say(f"The conventional and robust fits have order {request.order}. {_METHODS}")
    grave = (f"{each.check}: {each.detail}" for each in verdicts if each.p_value < _GRAVE)
    cautions = (*found.best.cautions, *grave)
    return Report(found.best, found.results, density, cautions, Page(page.blocks + body.blocks))


def _checked(
    design: Design,
    bound: Any,
    bandwidth: Bandwidth | None,
    kernel: str,
    level: float,
    order: int | None,
    kink: bool,
    selector: str | None,
) -> Request:
    check_design(design)
    if isinstance(bound, list | tuple) and len(bound) < 2:
        bound = bound[0] if bound else None
    if check_flag("kink", kink) and bound is not None:
        raise RDError("A bound is for the honest intervals, which are for jumps and not kinks.")
    if selector is not None and bandwidth is not None:
        raise RDError("A selector chooses the bandwidth, so give one or the other.")
    if order is None:
        order = 2 if kink else 1
    return Request(
        design,
        bound,
        None if bandwidth is None else check_bandwidth("bandwidth", bandwidth),
        check_choice("kernel", kernel, KERNELS),
        check_level(level),
        check_integer("order", order, 1 if kink else 0),
        bool(kink),
        check_choice("selector", "mserd" if selector is None else selector, SELECTORS),
    )


def exhibits_of(report: Report) -> list[Listing | Picture]:
    return [block for block in report._page.blocks if not isinstance(block, Text)]
