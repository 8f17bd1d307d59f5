"""The report's main figure: the window closely, and the whole range beside it."""

import contextlib
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from rdlib import plot
from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import Design, all_rows, cells_of, scale_of, scores_of
from rdlib._core.estimate import Estimate, specification_of
from rdlib._core.window import both_sides
from rdlib._data.errors import RDError
from rdlib._estimators.local_poly import local_poly
from rdlib._report.intervals import ROBUST, Intervals
from rdlib._report.page import Page, Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARGIN = 1.15  # the close view, over the bandwidth
_FEWEST_SCORES = 8  # on a side of that view
_MOST_SCORES = 40  # on a side, up to which each has its own dot


def usual_range(design: Design) -> tuple[float, float]:
    """The distances that hold all the scores, but for a few that lie far beyond the rest."""
    cells = scores_of(design)
    x = cells.x if cells.bulk.mass.sum() < 0.98 * cells.mass.sum() else cells.bulk.x
    return -x[0] or x[-1], x[-1] or -x[0]


def _bins(cells: Cells) -> dict[str, Any]:
    """A dot for each of a few scores; otherwise 8 to 20 bins a side, of whole steps if any."""
    scores = max(len(cells.distances(side)) for side in SIDES)
    if scores <= _MOST_SCORES and (cells.total_rows > 3 * scores or cells.total_rows < 100):
        return {}
    count = np.clip(np.sqrt(cells.total_rows / 2), 8, 20)
    width = max(-cells.x[0], cells.x[-1]) / round(count)
    gaps = np.diff(np.unique(cells.x))
    step = np.median(gaps)
    if np.mean(np.abs(gaps / step - 1) < 0.01) > 0.5:
        return {"bin_width": max(round(width / step), 1) * step}
    return {"bin_width": width * (1 + 1e-6)}


def _two_views(
    figure: "Figure", design: Design, column: Hashable, drawn: Estimate | None, width: Any
) -> None:
    cells, whole = cells_of(design), usual_range(design)
    close = []
    for side, reach in zip(SIDES, both_sides(width), strict=True):
        distances = cells.distances(side)
        wanted = max(_MARGIN * reach, distances[:_FEWEST_SCORES][-1])
        close.append(min(wanted, distances[-1]) or sum(whole))
    views = {"Near the cutoff": tuple(close), "The whole range": whole}
    if sum(close) > 0.8 * sum(whole):
        views = {"": tuple(np.maximum(close, whole))}
    figure.set_size_inches(8 if len(views) > 1 else 6.5, 3.6)
    panels = figure.subplots(1, len(views), squeeze=False, width_ratios=[3, 2][: len(views)])[0]
    for ax, (title, window) in zip(panels, views.items(), strict=True):
        options = {"window": window, "ax": ax} | _bins(cells.within(*window))
        if drawn:
            plot.fit(design, drawn, band=ax is panels[0], **options)
        else:
            plot.dots(design, column, **options)
        ax.set(title=title, ylabel=ax.get_ylabel() if ax is panels[0] else "")
        if scale_of(design).kind in (None, "durations"):  # dates have ticks of their own
            ax.locator_params(axis="x", nbins=6 if ax is panels[0] else 4)


def show_pictures(page: Page, found: Intervals, xlabel: str | None, ylabel: str | None) -> None:
    design, best = found.request.design, found.best
    drawn = found.corrected.conventional if found.choice == ROBUST and found.corrected else best
    specification = specification_of(drawn)

    def outcome(figure: "Figure") -> None:
        has_lines = specification is not None and np.isfinite(drawn.estimate)
        _two_views(figure, design, design.outcome, drawn if has_lines else None, best.bandwidth)
        for ax in figure.axes if xlabel else ():
            ax.set_xlabel(str(xlabel), parse_math=False)
        if ylabel:
            figure.axes[0].set_ylabel(ylabel, parse_math=False)

    def first_stage(figure: "Figure") -> None:
        own, lines = design, None
        if specification and all_rows(design) is not None:
            with contextlib.suppress(RDError):
                sharp = design.replace(outcome=design.treatment, treatment=None)
                lines = local_poly(sharp, best.bandwidth, specification.order, specification.kernel)
                own = sharp
        _two_views(figure, own, design.treatment, lines, best.bandwidth)

    page.heading("The picture")
    page.add(Picture("outcome", outcome))
    fit = "fit before its bias is corrected" if found.choice == ROBUST else "fit"
    page.say(
        "Each dot is a mean, sized by its rows, and filled on the treated side. An arrow marks a "
        f"small one that is off the scale. The lines are the recommended {fit}, in its shaded "
        "window, with a conventional band."
    )
    cells = cells_of(design)
    if hidden := cells.total_rows - cells.within(*usual_range(design)).total_rows:
        page.say(f"Rows with scores far beyond the rest are not drawn: {hidden:,}.")
    if found.request.is_fuzzy:
        page.add(Picture("first_stage", first_stage))
        page.say("The design is fuzzy: the effect is the outcome's change over this one.")
