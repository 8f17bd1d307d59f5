"""The report's check that the scores do not bunch."""

import contextlib
from typing import TYPE_CHECKING

import numpy as np

from rdlib import plot
from rdlib._checks.density.choose import density_test
from rdlib._checks.density.counts import is_coarse
from rdlib._checks.density.result import DensityTest
from rdlib._core.design import Design, all_rows, scores_of
from rdlib._core.window import both_sides
from rdlib._data.errors import RDError
from rdlib._report.flags import in_flags
from rdlib._report.intervals import Intervals
from rdlib._report.page import (
    FAILS,
    NO_MEANING,
    NOT_RUN,
    PASSES,
    UNCLEAR,
    Page,
    Picture,
    Verdict,
    attempt,
    show_p,
)
from rdlib._report.pictures import usual_range

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DENSITY = "Density of the score"


def check_density(page: Page, found: Intervals) -> tuple[DensityTest | None, Verdict]:
    """One test of the scores, on every row that has one, whatever else the design uses."""
    if found.request.rows_by_construction:
        why = "Every score has as many rows by construction, so the rows cannot show bunching."
        return None, Verdict(_DENSITY, NO_MEANING, why)
    page.heading(_DENSITY, 3)
    page.say("If units can steer their score, they pile up on the favoured side.")
    scores, test = _test_of_scores(page, found.request.design)

    def histogram(figure: "Figure") -> None:
        widths = [*both_sides(found.best.bandwidth), *np.ravel((test and test.bandwidth) or 0)]
        window = np.minimum(2 * max(widths), usual_range(scores))
        figure.set_figheight(3.2)
        plot.density(scores, test, window=tuple(window), ax=figure.subplots())

    page.add(Picture("density", histogram))
    if test is None:
        return None, Verdict(_DENSITY, NOT_RUN, "The test could not be computed; see below.")
    rejects, p = test.p_value < 1 - found.request.level, show_p(test.p_value)
    page.say(f"{repr(test).splitlines()[0].rpartition(':')[0]} gives {p}.")
    page.say(*(in_flags(note) for note in test.notes if note not in scores.notes))
    if test.cautions and not rejects:
        return None, Verdict(_DENSITY, UNCLEAR, "The score is heaped, so no test is informative.")
    if test.cautions:
        why = f"The cutoff stands out ({p}), but rounding may be why."
        return test, Verdict(_DENSITY, UNCLEAR, why)
    if rejects:
        why = f"There is a sign of bunching ({p}). Units may sort; try --donut."
        # The bias-corrected test is weak against a deep hole, so the default one says how grave.
        plain = attempt([], "", density_test, scores) or test
        return test, Verdict(_DENSITY, FAILS, why, min(test.p_value, plain.p_value))
    return test, Verdict(_DENSITY, PASSES, f"There is no sign of bunching ({p}).")


def _test_of_scores(page: Page, design: Design) -> tuple[Design, DensityTest | None]:
    has_rows, failures = all_rows(design) is not None, list[str]()
    unused = {"outcome": None, "treatment": None, "covariates": ()} if has_rows else {}
    scores = design.replace(cluster=None, absorb=(), donut=0, **unused)
    if design.donut:
        page.say("This check puts the donut's rows back, since they are the ones in question.")
    test = attempt(failures, "The density test", density_test, scores)
    if not test and has_rows and design.weights is not None:  # a coarse score's test counts rows
        page.say("This check leaves out the weights.")
        scores, failures = scores.replace(weights=None), []
        test = attempt(failures, "The density test", density_test, scores)
    if not test and not is_coarse(scores_of(scores)):  # as when one side is far the shorter
        with contextlib.suppress(RDError):
            test, failures = density_test(scores, "local-poly"), []
    if test and test.method == "mccrary" and not scores.weights and not test.cautions:
        with contextlib.suppress(RDError):
            corrected = density_test(scores, "local-poly")
            test = test if corrected.cautions else corrected
    page.say(*failures)
    return scores, test
