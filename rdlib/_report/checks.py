"""The report's tests for jumps where there should be none."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from rdlib._checks.composition import composition_test
from rdlib._checks.sweeps import balance, placebo_cutoffs
from rdlib._core.design import Design, all_rows, cells_of, roles_of
from rdlib._core.estimate import Estimate, tuning_columns
from rdlib._core.window import check_bandwidth
from rdlib._data.errors import RDError, plural
from rdlib._data.labels import Labels, crossed
from rdlib._estimators.honest import honest
from rdlib._report.flags import in_flags
from rdlib._report.intervals import CONVENTIONAL, Intervals
from rdlib._report.page import (
    FAILS,
    NO_MEANING,
    NOT_RUN,
    PASSES,
    UNCLEAR,
    Listing,
    Page,
    Verdict,
    show_p,
)

_BALANCE, _MISSING, _PLACEBO = "Balance", "Missing outcomes", "Placebo cutoffs"
_FEW_GAPS = 10  # more missing outcomes than this suggest people by rank, and not a series


class Jumps:
    """Robust tests, or honest ones if the score is coarse. Each has its own window."""

    def __init__(self, page: Page, found: Intervals) -> None:
        self._page, self._found, self._request = page, found, found.request
        self._design, self._width = found.request.design, found.best.bandwidth
        self._plain = partial(found.request.conventional, bandwidth=self._width)
        self._kind, self._estimator = "conventional", cast(Any, self._plain)
        if found.corrected and (found.request.kink or not found.is_coarse):
            self._kind, self._estimator = "robust", found.request.robust
        elif found.choice != CONVENTIONAL:
            self._kind, self._estimator = "honest", self._honest

    def _honest(self, design: Design, bound: float | None = None) -> Estimate:
        options: dict[str, Any] = {"bandwidth": self._request.bandwidth, **self._request.options}
        if bound is not None:
            return honest(design, bound, **options)
        try:
            return honest(design, "quartic", **options)
        except RDError:  # too few scores
            return honest(design, "quadratic", **options)

    def in_other_columns(self, columns: Sequence[Hashable]) -> Verdict:
        design = self._design
        labels = {each.name: each for each in cells_of(design).effects}
        columns = [c for c in dict.fromkeys([*design.covariates, *columns]) if c not in labels]
        effects = [name for name in labels if not self._is_by_construction(labels[name])]
        if labels and not columns and not effects:
            return Verdict(
                _BALANCE, NO_MEANING, "The calendar or the panel fixes the effects' shares."
            )
        if not columns and not effects:
            why = "Name variables that were fixed before treatment with --balance."
            return Verdict(_BALANCE, NOT_RUN, why)
        self._page.heading(_BALANCE, 3)
        self._page.say("Variables that were fixed before treatment should not jump.")
        tests = []
        if columns:
            tests = balance(design, columns, estimator=self._estimator).to_dict("records")
        if effects:
            self._page.say(
                "A fixed effect has one test, that the shares of its levels do not jump."
            )
            tests += [self._of_effect(name) for name in effects]
        return self._show(_BALANCE, "balance", pd.DataFrame(tests), "column", self._kind)

    def _is_by_construction(self, labels: Labels) -> bool:
        """As a series' months are, and the units of a balanced panel."""
        if self._request.is_series:
            return _is_calendar(labels)
        return self._request.rows_by_construction == len(labels.present()) and bool(
            crossed(cells_of(self._design).score_codes, labels.codes).max() + 1 == len(labels.codes)
        )

    def _of_effect(self, name: Hashable) -> dict[Any, Any]:
        request = self._request
        row = {"column": str(name), "cautions": "", "problem": ""}
        own = self._found.corrected or self._found.best  # an honest window may be very narrow
        width = check_bandwidth("bandwidth", np.maximum(self._width, own.bandwidth))
        test = partial(composition_test, self._design, name, width, kernel=request.kernel)
        try:  # one order more corrects the bias
            p_value, rows = test(request.order + 1, deriv=int(request.kink))
        except RDError as reason:
            return row | {"problem": str(reason)}
        found = {"column": f"{name} (all levels)", "p_value": p_value, "n_obs": rows}
        return row | found | tuning_columns(width, None)

    def in_missing_outcomes(self) -> Verdict:
        design, rows = self._design, all_rows(self._design)
        if rows is None:
            return Verdict(_MISSING, NOT_RUN, "A cell table does not say which were missing.")
        lacking = rows[design.outcome].isna()
        count = lacking[rows[design.running].notna()].sum()
        if self._request.is_series and count < _FEW_GAPS:
            return Verdict(_MISSING, NO_MEANING, "A few gaps in a series are not attrition.")
        if not count:
            return Verdict(_MISSING, PASSES, "Every row that has a score has an outcome.")
        self._page.heading(_MISSING, 3)
        self._page.say(
            "If treatment changes whose outcome is recorded, the sides compare different people."
        )
        label = f"{design.outcome} is missing"
        kept = ("weights", "counts", "cluster", "treated", "donut", "unit")
        options = {name: getattr(design, name) for name in kept}
        everyone = Design(
            rows.assign(**{label: lacking}), None, design.running, design.cutoff, **options
        )
        tests = balance(everyone, [label], estimator=self._estimator)
        if (tests["problem"] != "").all() or (tests["cautions"] != "").all():
            # Too few are missing for a test in a window of its own.
            tests = balance(everyone, [label], estimator=self._plain)
            if (tests["std_error"] == 0).all() and (tests["estimate"] == 0).all():
                self._page.say("No outcome is missing in the window.")
                return Verdict(_MISSING, PASSES, "No outcome is missing in the window.")
            return self._show(_MISSING, "missing_outcomes", tests, "column", "conventional")
        return self._show(_MISSING, "missing_outcomes", tests, "column", self._kind)

    def at_false_cutoffs(self) -> Verdict:
        self._page.heading(_PLACEBO, 3)
        self._page.say(
            "The outcome should be smooth at the median score of either side. Each test uses that "
            "side's rows only."
        )
        estimator, kind = self._estimator, self._kind
        if kind == "honest":  # the outcome has its bound already
            estimator = partial(estimator, bound=float(np.ravel(self._found.best.bound or 0)[0]))
        tests = placebo_cutoffs(self._design, estimator=estimator)
        tests["cutoff"] = [
            f"{cutoff:.6g}" if isinstance(cutoff, float) else str(cutoff).removesuffix(" 00:00:00")
            for cutoff in tests["cutoff"]
        ]
        if roles_of(self._design).cutoffs is not None:
            self._page.say("These are distances from each row's own cutoff.")
        return self._show(_PLACEBO, "placebo_cutoffs", tests, "cutoff", kind)

    def _show(self, check: str, name: str, tests: pd.DataFrame, label: str, kind: str) -> Verdict:
        page, done = self._page, tests[tests["problem"] == ""].set_index(label)
        if len(done):
            widths = ["bandwidth"]
            if done["bandwidth"].isna().any():
                widths += ["bandwidth_left", "bandwidth_right"]
            table = done.reindex(columns=["estimate", "std_error", "p_value", *widths, "n_obs"])
            caption, digits = f"{check}: {kind} tests", {"": -1, "p_value": 3}
            page.add(Listing(name, table.astype({"n_obs": int}), caption, digits))
            for text, rows in done[done["cautions"] != ""].groupby("cautions", sort=False):
                page.say(f"Caution, for {', '.join(rows.index)}: {in_flags(str(text))}")
        for _, row in tests[tests["problem"] != ""].iterrows():
            page.say(f"{row[label]} could not be tested. {in_flags(row['problem'])}")
        return _verdict(check, done, len(tests) - len(done), 1 - self._request.level)


def _is_calendar(labels: Labels) -> bool:
    """Whether, along a series, each level lasts a while or gives way to the same next one."""
    successions = crossed(labels.codes[:-1], labels.codes[1:]).max() + 1
    levels = len(labels.present())
    return bool(successions <= (2 * levels if levels > 2 else 3))


def _verdict(check: str, tests: pd.DataFrame, untested: int, alpha: float) -> Verdict:
    """A check fails if a test still rejects after Bonferroni's allowance for their number."""
    if tests.empty:
        return Verdict(check, NOT_RUN, "No test could be computed; see below.")
    rejecting = tests[tests["p_value"] < alpha].sort_values("p_value")
    count, rest = plural(len(tests), "test"), f" {untested} could not be run." if untested else ""
    if rejecting.empty:
        smallest = show_p(tests["p_value"].min())
        return Verdict(check, PASSES, f"No rejection in {count} (smallest {smallest}).{rest}")
    named = ", ".join(f"{row} ({show_p(p)})" for row, p in rejecting["p_value"].head(3).items())
    seen = f"{plural(len(rejecting), 'rejection')} in {count}: {named}."
    adjusted = rejecting["p_value"][rejecting["cautions"] == ""].min() * len(tests)
    if adjusted < alpha:
        return Verdict(check, FAILS, f"{seen}{rest}", adjusted)
    doubt = "With several tests, chance may be why."
    if np.isnan(adjusted):
        doubt = "Their cautions may be why."
    return Verdict(check, UNCLEAR, f"{seen} {doubt}{rest}")
