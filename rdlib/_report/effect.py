"""The report's sections on the data and the effect."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rdlib import plot
from rdlib._report.intervals import CONVENTIONAL, Intervals, Request
from rdlib._report.page import Listing, Page, Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = [
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "p_value",
    "bandwidth",
    "n_obs",
    "bound",
]
_FUZZY_COLUMNS = ["treatment_bound", "first_stage", "first_stage_std_error"]


def describe_data(page: Page, request: Request, notes: Sequence[str]) -> None:
    page.heading("The data")
    page.say(*dict.fromkeys(notes), *(line.strip() for line in repr(request.design).splitlines()))
    if request.is_discrete:
        typical = np.median(request.rows_at_scores)
        page.say(f"The score is discrete: the typical value has {typical:,.0f} rows.")
    else:
        page.say("The score is continuous: few rows share a value.")
    if request.is_binary:
        page.say("The outcome is binary, so an effect is a change in probability.")


def show_pictures(
    page: Page, request: Request, intervals: Intervals, xlabel: str | None, ylabel: str | None
) -> None:
    design, conventional = request.design, intervals.results.get(CONVENTIONAL)

    def outcome(figure: "Figure") -> None:
        ax = figure.subplots()
        if conventional:
            plot.fit(design, conventional, ax=ax)
        else:
            plot.dots(design, ax=ax)
        if xlabel:
            ax.set_xlabel(xlabel, parse_math=False)
        if ylabel:
            ax.set_ylabel(ylabel, parse_math=False)

    page.heading("The picture")
    page.say(
        "Each dot is a mean, with an area proportional to the rows behind it. No bin straddles the "
        "cutoff. The lines are the conventional fit, within the shaded window."
    )
    page.add(Picture("outcome", outcome))
    if design.treatment is not None:
        page.say(
            "The design is fuzzy: the effect is the jump above over the jump in treatment below."
        )
        page.add(
            Picture("first_stage", lambda f: plot.dots(design, design.treatment, ax=f.subplots()))
        )


def show_effect(page: Page, request: Request, intervals: Intervals) -> None:
    results, fuzzy = intervals.results, request.design.treatment is not None
    table = pd.concat(result.tidy() for result in results.values()).set_axis(list(results))
    table = table[_COLUMNS + _FUZZY_COLUMNS if fuzzy else _COLUMNS].rename_axis("method")
    scale = min(result.std_error for result in results.values()) or 1
    places = int(np.clip(2 - np.floor(np.log10(scale)), 0, 16))
    digits = {"": places, "p_value": 3, "first_stage": 3, "first_stage_std_error": 3}
    digits |= dict.fromkeys(["bandwidth", "bound", "treatment_bound"], -1)
    caption = f"Treated minus untreated at the cutoff, with {100 * request.level:g}% intervals"

    def side_by_side(figure: "Figure") -> None:
        figure.set_figheight(0.9 + 0.35 * len(results))
        plot.intervals(results, ax=figure.subplots())

    page.heading("The effect")
    page.add(Listing("estimates", table, caption, digits))
    page.add(Picture("intervals", side_by_side))
    for name, result in results.items():
        page.say(*(f"Caution, for the row “{name}”: {c}" for c in result.cautions), strong=True)
    page.say(*intervals.failures)
    _recommend(page, request, intervals, places)


def _recommend(page: Page, request: Request, intervals: Intervals, places: int) -> None:
    best = intervals.best
    page.heading("Which interval to report", 3)
    page.say(
        f"Report the row “{intervals.choice}”: an effect of {best.estimate:z,.{places}f}, with an "
        f"interval from {best.conf_low:z,.{places}f} to {best.conf_high:z,.{places}f}, which "
        f"{'includes' if best.covers(0) else 'excludes'} zero.",
        "Read that row's caution first." if best.cautions else "",
        strong=True,
    )
    page.say(intervals.reason)
    if best.first_stage is not None and best.first_stage_std_error is not None:
        page.say(
            f"Treatment jumps by {best.first_stage:.3f} (standard error "
            f"{best.first_stage_std_error:.3f}), and the outcome by "
            f"{best.reduced_form:z,.{places}f} ({best.reduced_form_std_error:,.{places}f}). The "
            "effect is that on units whose treatment the cutoff changes."
        )
        if best.first_stage**2 < 10 * best.first_stage_std_error**2:
            page.say(
                "That first stage is weak, so the interval to report is not reliable. Report the "
                "jump in the outcome instead.",
                strong=True,
            )
    known = (*request.design.notes, *best.cautions)
    page.say(*(f"Note: {note}" for note in best.notes if note not in known))
