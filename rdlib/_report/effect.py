"""The report's table of estimates, and its account of the data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rdlib import plot
from rdlib._core.estimate import Estimate
from rdlib._report.finding import places_for
from rdlib._report.flags import in_flags
from rdlib._report.intervals import Intervals
from rdlib._report.page import Listing, Page, Picture
from rdlib._report.request import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "bandwidth", "n_obs"]
_EXPLODING = 6  # times the median length
_FUZZY_COLUMNS = ["treatment_bound", "first_stage", "first_stage_std_error"]


def describe_data(page: Page, request: Request, notes: Sequence[str]) -> None:
    lines = [*dict.fromkeys(notes), *(line.strip() for line in repr(request.design).splitlines())]
    page.heading("The data")
    page.say(*map(in_flags, lines), request.kind)
    if request.is_binary and not request.kink:
        page.say("The outcome is binary, so an effect is a change in probability.")


def show_estimates(
    page: Page, name: str, results: Mapping[str, Estimate], label: str, caption: str
) -> None:
    """A table, with each row's own cautions under it."""
    table = pd.concat(result.tidy() for result in results.values()).set_axis(list(results))
    columns = list(_COLUMNS)
    if table["bound"].notna().any() or name == "estimates":
        columns.append("bound")
    if table["first_stage"].notna().any():
        columns += _FUZZY_COLUMNS
    if table["bandwidth"].isna().any():
        columns += ["bandwidth_left", "bandwidth_right"]
    if table["gap_low"].notna().any():
        columns += ["gap_low", "gap_high"]
    digits = {"": places_for(list(results.values())), "p_value": 3}
    digits |= dict.fromkeys(["bandwidth", "bandwidth_left", "bandwidth_right", "bound"], -1)
    digits |= dict.fromkeys(_FUZZY_COLUMNS, -1)
    page.add(Listing(name, table[columns].rename_axis(label), caption, digits))
    for row, result in results.items():
        if result.cautions:
            page.say(f"Caution, for the row “{row}”: {in_flags(' '.join(result.cautions))}")


def _without_exploding(results: Sequence[Estimate]) -> tuple[float, float] | None:
    """Limits for the axis, if some interval is far longer than most."""
    ends = np.array([(each.conf_low, each.conf_high) for each in results])
    lengths = ends[:, 1] - ends[:, 0]
    if not len(finite := lengths[np.isfinite(lengths) & (lengths > 0)]):
        return None
    ordinary = lengths <= _EXPLODING * np.quantile(finite, 0.5, method="lower")
    low, high = min(ends[ordinary].min(), 0), max(ends[ordinary].max(), 0)
    return None if ordinary.all() else (low - 0.3 * (high - low), high + 0.3 * (high - low))


def draw_intervals(page: Page, name: str, results: Mapping[str, Estimate]) -> None:
    def side_by_side(figure: "Figure") -> None:
        figure.set_figheight(0.9 + 0.3 * len(results))
        ax = figure.subplots()
        if limits := _without_exploding(list(results.values())):
            ax.set_xlim(limits)
        plot.intervals(results, ax=ax)

    page.add(Picture(name, side_by_side))


def show_effect(page: Page, found: Intervals) -> None:
    request = found.request
    what = "The change in slope" if request.kink else "Treated minus untreated"
    page.heading("The intervals")
    caption = f"{what} at the cutoff, with {100 * request.level:g}% intervals"
    show_estimates(page, "estimates", found.results, "method", caption)
    if request.design.cluster is not None and found.corrected and not request.kink:
        page.say(
            "The rows follow two conventions for clustering. The robust row, like rdrobust, treats "
            "a cluster's two sides as independent. The others, like a regression, allow for their "
            "covariance. Under the robust row's convention, the uncorrected estimate has the "
            f"standard error {found.corrected.conventional.std_error:.4g}."
        )
    draw_intervals(page, "intervals", found.results)
    known = (*request.design.notes, *found.best.cautions)
    page.say(*found.failures)
    if notes := [in_flags(note) for note in found.best.notes if note not in known]:
        page.say(f"On the row “{found.choice}”: {' '.join(notes)}")
