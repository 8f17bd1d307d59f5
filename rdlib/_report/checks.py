"""The report's tests for jumps where there should be none."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rdlib._checks.composition import composition_test
from rdlib._checks.sweeps import balance, placebo_cutoffs
from rdlib._core.design import Design, all_rows, cells_of, roles_of
from rdlib._core.estimate import tuning_columns
from rdlib._data.errors import RDError, plural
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


class Jumps:
    """Robust tests if the score allows those. Otherwise they use the recommended window."""

    def __init__(self, page: Page, found: Intervals) -> None:
        self._page, self._found, self._request = page, found, found.request
        self._design, self._width = found.request.design, found.best.bandwidth
        self._is_robust = bool(found.corrected) and (found.request.kink or not found.is_coarse)
        self._kind = "robust" if self._is_robust else "conventional"
        self._estimator: Any = found.request.robust
        if not self._is_robust:
            self._width = found.request.bandwidth or self._width
            self._estimator = partial(found.request.conventional, bandwidth=self._width)

    def in_other_columns(self, columns: Sequence[Hashable]) -> Verdict:
        design = self._design
        effects = [labels.name for labels in cells_of(design).effects]
        columns = [c for c in dict.fromkeys([*design.covariates, *columns]) if c not in effects]
        if not columns and effects and self._request.is_series:
            return Verdict(_BALANCE, NO_MEANING, "With one row a score, fixed effects cannot mix.")
        effects = [] if self._request.is_series else effects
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

    def _of_effect(self, name: Hashable) -> dict[Any, Any]:
        request = self._request
        row = {"column": str(name), "cautions": "", "problem": ""}
        order = request.order + 1 if self._is_robust else request.order  # which corrects the bias
        try:
            p_value, rows = composition_test(
                self._design, name, self._width, order, request.kernel, int(request.kink)
            )
        except RDError as reason:
            return row | {"problem": str(reason)}
        found = {"column": f"{name} (all levels)", "p_value": p_value, "n_obs": rows}
        return row | found | tuning_columns(self._width, None)

    def in_missing_outcomes(self) -> Verdict:
        design, rows = self._design, all_rows(self._design)
        if self._request.is_series:
            return Verdict(_MISSING, NO_MEANING, "The rows are not units that could drop out.")
        if rows is None:
            return Verdict(_MISSING, NOT_RUN, "A cell table does not say which were missing.")
        if not (lacking := rows[design.outcome].isna())[rows[design.running].notna()].any():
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
            plain = partial(self._request.conventional, bandwidth=self._width)
            tests = balance(everyone, [label], estimator=plain)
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
        estimator, kind, request = self._estimator, self._kind, self._request
        if not self._is_robust and self._found.choice != CONVENTIONAL:
            bound = float(np.ravel(self._found.best.bound or 0)[0])
            estimator = partial(honest, bound=bound, bandwidth=request.bandwidth, **request.options)
            kind = "honest"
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
            widths += (
                ["bandwidth_left", "bandwidth_right"] if done[widths].isna().any(axis=None) else []
            )
            table = done.reindex(columns=["estimate", "std_error", "p_value", *widths, "n_obs"])
            caption, digits = f"{check}: {kind} tests", {"": -1, "p_value": 3}
            page.add(Listing(name, table.astype({"n_obs": int}), caption, digits))
            for text, rows in done[done["cautions"] != ""].groupby("cautions", sort=False):
                page.say(f"Caution, for {', '.join(rows.index)}: {in_flags(str(text))}")
        for _, row in tests[tests["problem"] != ""].iterrows():
            page.say(f"{row[label]} could not be tested. {in_flags(row['problem'])}")
        return _verdict(check, done, len(tests) - len(done), 1 - self._request.level)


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
    doubt = "Among so many, chance may be why."
    if np.isnan(adjusted):
        doubt = "Their cautions may be why."
    return Verdict(check, UNCLEAR, f"{seen} {doubt}{rest}")
