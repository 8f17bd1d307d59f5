"""The report's section on subgroups, periods or several cutoffs."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from rdlib._core.design import Design, roles_of, source_of, with_source
from rdlib._core.estimate import Estimate
from rdlib._data.columns import find_column
from rdlib._data.conditions import Condition, is_comparison
from rdlib._data.errors import RDError
from rdlib._data.labels import as_labels
from rdlib._estimators.groups import Groups, by_group
from rdlib._estimators.honest import honest
from rdlib._report.effect import draw_intervals, show_estimates
from rdlib._report.finding import in_words, places_for
from rdlib._report.intervals import ANDERSON_RUBIN, CONVENTIONAL, ROBUST, Intervals
from rdlib._report.page import Page, attempt, show_p
from rdlib._tables.table import show_number

_MOST_GROUPS = 50


def show_groups(page: Page, found: Intervals, by: Hashable | None) -> list[str]:
    """Returns what the finding should say of them. Each of a few cutoffs is a group by default."""
    design, cutoffs = found.request.design, roles_of(found.request.design).cutoffs
    if by is None and (cutoffs is None or not 2 <= source_of(design)[cutoffs].nunique() <= 20):
        return []
    design, column = _with_groups(design, cutoffs if by is None else by)
    page.heading(f"By {column}")
    estimators, failures = _estimators(found), list[str]()
    groups: dict[str, Groups] = {}
    try:
        groups[found.choice] = by_group(design, column, estimators[found.choice])
    except RDError:
        design = _without_failing_groups(design, column, estimators[found.choice], failures)
    for row, estimator in estimators.items():
        what = f"“{row}” by group"
        if row not in groups and (
            each := attempt(failures, what, by_group, design, column, estimator)
        ):
            groups[row] = each
    remarks = [f"That pools every value of {column}."]
    if found.choice in groups:
        results = {_label(level): each for level, each in groups[found.choice].items()}
        show_estimates(page, "groups", results, str(column), f"“{found.choice}” in each group")
        draw_intervals(page, "groups", results)
        remarks += _compare(page, groups, column, failures)
    page.say(*failures)
    return [" ".join([*remarks, *(["Some groups failed; see below."] if failures else [])])]


def _with_groups(design: Design, by: Hashable) -> tuple[Design, Hashable]:
    source = source_of(design)
    if is_comparison(by, source.columns):
        holds = Condition.parse(by, source.columns).holds(source)
        source = source.assign(**{str(by): holds.map({True: "yes", False: "no"})})
        design = with_source(design, source)
    column = find_column(source, by, "--by")
    if not 2 <= column.nunique() <= _MOST_GROUPS:
        raise RDError(
            f"--by needs 2 to {_MOST_GROUPS} groups, and {column.name} has {column.nunique():,}. "
            "It also takes a comparison, such as 'year>2000'."
        )
    return design, column.name


def _estimators(found: Intervals) -> dict[str, Any]:
    """The recommended one, then one whose groups can be compared, then the conventional one."""
    request, estimators = found.request, dict[str, Any]()
    if found.choice == ANDERSON_RUBIN:
        estimators[ANDERSON_RUBIN] = partial(found.under_bound, **found.rule)
    if found.honest_row and (found.choice in found.rules or (request.is_fuzzy and found.is_coarse)):
        options = found.rule | request.options
        estimators[found.honest_row] = partial(honest, bandwidth=request.bandwidth, **options)
    elif found.corrected:
        estimators[ROBUST] = request.robust
    if CONVENTIONAL in found.results and not request.kink:
        width = found.results[CONVENTIONAL].bandwidth
        estimators[CONVENTIONAL] = partial(request.conventional, bandwidth=width)
    return estimators


def _without_failing_groups(
    design: Design, column: Hashable, estimator: Any, failures: list[str]
) -> Design:
    source = source_of(design)
    labels, kept = as_labels(source[column]), np.ones(len(source), dtype=bool)
    for code in labels.present():
        rows, what = labels.codes == code, f"The group {_label(labels.levels[code])}"
        if not attempt(
            failures, what, lambda own: estimator(with_source(design, own)), source[rows]
        ):
            kept &= ~rows
    return design if kept.all() or not kept.any() else with_source(design, source[kept])


def _label(level: object) -> str:
    """The shortest text that gives the level back, so that no two levels share one."""
    if isinstance(level, float) and float(np.float32(level)) == level and level % 1:
        return str(np.float32(level))
    return str(level).removesuffix(".0" if isinstance(level, float) else " 00:00:00")


def _compare(
    page: Page, groups: dict[str, Groups], column: Hashable, failures: list[str]
) -> list[str]:
    groups = {row: each for row, each in groups.items() if row != ANDERSON_RUBIN}
    if not groups:
        return []
    row, main = next(iter(groups.items()))
    cautioned = ", ".join(_label(level) for level, each in main.items() if each.cautions)
    doubt = [f"Do not rely on that: “{row}” has a caution for {cautioned}."] if cautioned else []
    if len(main) > 2:
        p_value = attempt(failures, "The test of equal effects", lambda: main.p_equal)
        if p_value is None:
            return []
        return [
            f"The test that its {len(main)} effects (“{row}”) are equal gives {show_p(p_value)}.",
            *doubt,
        ]
    first, second = main
    differences: dict[str, Estimate] = {n: g.difference(second, first) for n, g in groups.items()}
    what = f"{column} = {_label(second)}, less {column} = {_label(first)}"
    if {first, second} == {"yes", "no"}:
        what = f"where {column}, less where not"
    show_estimates(page, "difference", differences, "method", f"The effect {what}")
    page.say("Between a later period and an earlier one, this is a difference in discontinuities.")
    best, places = differences[row], places_for(list(differences.values()))
    size = show_number(best.estimate, places)
    return [
        f"The difference in effects ({what}; “{row}”) is {size}, with {in_words(best, places)}.",
        *doubt,
    ]
