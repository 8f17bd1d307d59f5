"""The report's section on how the finding depends on the bandwidth and the bound."""

from typing import Any

import numpy as np

from rdlib import plot
from rdlib._checks.sweeps import sensitivity
from rdlib._core.window import show_bandwidth
from rdlib._report.intervals import Intervals, Request
from rdlib._report.page import Listing, Page, Picture


def vary_tuning(page: Page, request: Request, intervals: Intervals) -> None:
    def sweep(x: str, introduction: str, **options: Any) -> None:
        rows = sensitivity(request.design, **options, **request.options)
        rows = rows[rows["problem"] == ""]
        column = "bandwidth_left" if rows[x].isna().any() else x
        if rows[column].nunique() < 2:
            page.say(f"There are too few distinct scores to vary the {x}.")
            return
        table = rows.set_index(column)[["estimate", "std_error", "conf_low", "conf_high"]]
        page.say(introduction)
        page.add(Listing(f"sensitivity_{x}", table, shown=False))
        page.add(
            Picture(f"sensitivity_{x}", lambda f: plot.sensitivity(rows, column, ax=f.subplots()))
        )

    page.heading("Sensitivity")
    page.say("A finding is more credible if it survives other tuning choices.")
    width, bounded = intervals.best.bandwidth, intervals.first_honest
    if np.isfinite(width).all():
        sweep(
            "bandwidth",
            "The conventional interval, at half to twice the bandwidth of "
            f"{show_bandwidth(width, 4)}:",
            bandwidths=[multiple * np.array(width)[()] for multiple in np.geomspace(0.5, 2, 21)],
        )
    else:
        page.say("The window takes in all the data, so the bandwidth is not varied.")
    if bounded and np.any(bounded.bound or 0):
        sweep(
            "bound",
            "The honest interval, at a tenth to three times its bound on the curvature:",
            bounds=[multiple * np.array(bounded.bound)[()] for multiple in np.linspace(0.1, 3, 15)],
            bandwidth=request.bandwidth,
        )
    else:
        page.say("There is no honest interval with a positive bound, so the bound is not varied.")
