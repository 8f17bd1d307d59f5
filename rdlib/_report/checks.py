"""The report's checks that nothing but treatment changes at the cutoff."""

import contextlib
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from rdlib import plot
from rdlib._checks.density.choose import density_test
from rdlib._checks.density.result import DensityTest
from rdlib._checks.sweeps import balance, placebo_cutoffs
from rdlib._core.design import Design, all_rows
from rdlib._data.errors import RDError
from rdlib._estimators.local_poly import local_poly
from rdlib._estimators.robust import robust
from rdlib._report.intervals import ROBUST, Intervals, Request
from rdlib._report.page import Listing, Page, Picture, attempt


def check_density(page: Page, request: Request) -> DensityTest | None:
    """One test of the scores, on every row that has one, whatever else the design uses."""
    design, failures = request.design, list[str]()
    page.heading("Density of the score", 3)
    page.say("If units can steer their score, they pile up on the favoured side.")
    unused = (
        {} if all_rows(design) is None else {"outcome": None, "treatment": None, "covariates": ()}
    )
    scores = design.replace(cluster=None, absorb=(), donut=0, **unused)
    if design.donut:
        page.say("This check puts the donut's rows back, since they are the ones in question.")
    test = attempt(failures, "The density test", density_test, scores)
    if (
        not test and unused and design.weights is not None
    ):  # the test for a coarse score counts rows
        page.say("This check leaves out the weights.")
        scores, failures = scores.replace(weights=None), []
        test = attempt(failures, "The density test", density_test, scores)
    if test and test.method == "mccrary" and not scores.weights:
        with contextlib.suppress(RDError):
            corrected = density_test(scores, "local-poly")
            test = test if corrected.cautions else corrected
    page.say(*failures)
    if test:
        verdict = f"is {'a' if test.p_value < 1 - request.level else 'no'} sign of bunching"
        verdict = "cannot be taken at face value" if test.cautions else verdict
        page.say(f"{repr(test).splitlines()[0]}, which {verdict}.")
        page.say(*(note for note in test.notes if note not in scores.notes))
    page.add(Picture("density", lambda figure: plot.density(scores, test, ax=figure.subplots())))
    return test


class Jumps:
    """Tests for jumps where there should be none, made as the recommended estimate was."""

    def __init__(self, page: Page, request: Request, intervals: Intervals) -> None:
        self._page, self._design, self._level = page, request.design, request.level
        self._kind = "robust" if intervals.choice == ROBUST else "conventional"
        self._options: dict[str, Any] = request.options | (
            {"estimator": robust, "bandwidth": request.bandwidth}
            if intervals.choice == ROBUST
            else {"estimator": local_poly, "bandwidth": intervals.best.bandwidth}
        )

    def in_other_columns(self, columns: Sequence[Hashable]) -> None:
        self._page.heading("Balance", 3)
        self._page.say("Variables that were fixed before treatment should not jump.")
        if columns := [*self._design.covariates, *columns]:
            tests = balance(self._design, columns, **self._options)
            self._show("balance", tests, "column", "Jumps in other variables")
        else:
            self._page.say(
                "No such variables were named, so this check did not run. Name them with --balance."
            )

    def in_missing_outcomes(self) -> None:
        page, design, rows = self._page, self._design, all_rows(self._design)
        page.heading("Missing outcomes", 3)
        page.say(
            "If treatment changes whose outcome is recorded, the sides compare different people."
        )
        if rows is None:
            page.say(
                "A cell table does not say which outcomes were missing, so this check did not run."
            )
        elif not (lacking := rows[design.outcome].isna())[rows[design.running].notna()].any():
            page.say("Every row that has a score has an outcome.")
        else:
            label = f"{design.outcome} is missing"
            kept = ("weights", "counts", "cluster", "treated", "donut", "unit")
            options = {name: getattr(design, name) for name in kept}
            everyone = Design(
                rows.assign(**{label: lacking}), None, design.running, design.cutoff, **options
            )
            tests = balance(everyone, [label], **self._options)
            self._show(
                "missing_outcomes", tests, "column", "The jump in the share of missing outcomes"
            )

    def at_false_cutoffs(self) -> None:
        self._page.heading("Placebo cutoffs", 3)
        self._page.say(
            "The outcome should not jump at the median score of either side. Each test uses that "
            "side's rows only."
        )
        tests = placebo_cutoffs(self._design, **self._options)
        tests["cutoff"] = [
            f"{cutoff:.8g}" if isinstance(cutoff, float) else str(cutoff).removesuffix(" 00:00:00")
            for cutoff in tests["cutoff"]
        ]
        self._show("placebo_cutoffs", tests, "cutoff", "Jumps where there should be none")

    def _show(self, name: str, tests: pd.DataFrame, label: str, caption: str) -> None:
        page, done = self._page, tests[tests["problem"] == ""].set_index(label)
        if len(done):
            table = done[["estimate", "std_error", "p_value", "bandwidth", "n_obs"]]
            page.add(Listing(name, table.astype({"n_obs": int}), caption, {"": -1, "p_value": 3}))
            rejected = (done["p_value"] < 1 - self._level).sum()
            page.say(f"Of these {len(done)} {self._kind} tests, {rejected} reject.")
            for text, rows in done[done["cautions"] != ""].groupby("cautions", sort=False):
                page.say(f"Caution, for {', '.join(rows.index)}: {text}")
        for _, row in tests[tests["problem"] != ""].iterrows():
            page.say(f"{row[label]} could not be tested. {row['problem']}")
