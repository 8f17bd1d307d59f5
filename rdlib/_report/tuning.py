"""The report's section on how the finding depends on the bandwidth and the bound."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rdlib import plot
from rdlib._checks.sweeps import sensitivity
from rdlib._core.design import cells_of
from rdlib._core.window import both_sides, show_bandwidth
from rdlib._report.intervals import Intervals
from rdlib._report.page import Listing, Page, Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def vary_tuning(page: Page, found: Intervals) -> None:
    request, width = found.request, found.best.bandwidth
    page.heading("Sensitivity")
    page.say("A finding is more credible if it survives other tuning choices.")
    if np.isfinite(width).all():
        text = "The conventional interval, at half to twice the bandwidth of "
        text += f"{show_bandwidth(width, 4)}:"
        widths = [multiple * np.array(width)[()] for multiple in np.geomspace(0.5, 2, 21)]
        own = both_sides(width)[0]
    else:
        x = cells_of(request.design).x
        text, own = "The conventional interval, on a quarter of the range up to all:", None
        widths = list(np.linspace(0.25, 1, 16) * max(-x[0], x[-1]))
    _sweep(page, found, "bandwidth", text, own, bandwidths=widths, estimator=request.conventional)
    if found.bounded and np.ravel(bound := found.results[found.bounded].bound or 0)[0]:
        text = (
            f"The row “{found.bounded}”, at a thirtieth to three times its bound on the curvature:"
        )
        multiples = np.geomspace(1 / 30, 3, 9 if request.is_fuzzy else 15)
        bounds = [multiple * np.array(bound)[()] for multiple in multiples]
        own = np.ravel(bound)[0]
        _sweep(page, found, "bound", text, own, bounds=bounds, estimator=found.under_bound)


def _sweep(page: Page, found: Intervals, x: str, text: str, own: Any, **options: Any) -> None:
    """`own` is the value in use."""
    rows = sensitivity(found.request.design, **options)
    rows = rows[rows["problem"] == ""]
    column = "bandwidth_left" if rows[x].isna().any() else x
    if rows[column].nunique() < 2:
        page.say(f"The {x} cannot be varied: the window would hold too few scores or clusters.")
        return

    def draw(figure: "Figure") -> None:
        figure.set_figheight(3)
        ax = plot.sensitivity(rows, column, ax=figure.subplots())
        if x == "bound":
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
        _keep_near(ax, found)
        if own is not None:
            ax.axvline(own, color="grey", linewidth=0.9, linestyle="-", label="In use")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)

    table = rows.set_index(column)[["estimate", "std_error", "conf_low", "conf_high"]]
    page.say(text)
    page.add(Listing(f"sensitivity_{x}", table, shown=False))
    page.add(Picture(f"sensitivity_{x}", draw))


def _keep_near(ax: "Axes", found: Intervals) -> None:
    """Show at most three lengths beyond the recommended interval, or else a finite one."""
    for result in (found.best, *found.results.values()):
        if 0 < (length := result.conf_high - result.conf_low) < np.inf:
            low, high = ax.get_ylim()
            reach = min(result.conf_low, 0) - 3 * length, max(result.conf_high, 0) + 3 * length
            ax.set_ylim(max(low, reach[0]), min(high, reach[1]))
            return
