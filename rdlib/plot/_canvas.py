"""What every plot shares: the style, the axes and the cutoff."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateFormatter
from matplotlib.ticker import MaxNLocator

from rdlib._core.design import Design, scale_of, scores_of

DARK, ACCENT, GREY, PALE = "#1f4e79", "#b4531a", "#555555", "#dfe6ee"
MOST_DOTS = 120  # up to which each score gets its own


def use_style() -> None:
    """Make rdlib's journal style the default for the figures that follow.

    Examples
    --------
    >>> import matplotlib, rdlib as rd
    >>> with matplotlib.rc_context():  # which undoes it afterwards
    ...     rd.plot.use_style()
    """
    plt.style.use(Path(__file__).with_name("journal.mplstyle"))


def axes(ax: Axes | None) -> Axes:
    return plt.subplots()[1] if ax is None else ax


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def position(design: Design, x: Any) -> Any:
    """Distances from the cutoff, back on the running variable's own scale."""
    scale, score = scale_of(design), scores_of(design).cutoff + x
    if scale.kind is None:
        return score
    if scale.kind == "durations":  # matplotlib has no axis for these
        return score + scale.origin.total_seconds() / scale.seconds
    moments = scale.moments(score)
    if scale.kind == "times of day":
        return pd.Timestamp("2000-01-01") + moments
    return moments


def _boundary(design: Design) -> float:
    """The cutoff; but if a coarse score takes that value, halfway to its neighbour across it."""
    cells = scores_of(design)
    last, first = cells.x[cells.split - 1 : cells.split + 1]
    is_coarse = cells.score_codes[-1] < MOST_DOTS
    return float(last + first) / 2 if is_coarse and 0 in (last, first) else 0.0


def mark_cutoff(ax: Axes, design: Design) -> None:
    scale = scale_of(design)
    ax.axvline(position(design, _boundary(design)), color=GREY, linewidth=0.9, linestyle=":")
    if scale.kind is None:
        if not (scores_of(design).score % 1).any() and ax.get_xscale() == "linear":
            ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    elif scale.kind == "times of day":
        ax.xaxis.set_major_formatter(
            DateFormatter("%H:%M:%S" if scale.unit == "seconds" else "%H:%M")
        )
    elif scale.kind != "durations":
        ticks = AutoDateLocator(scale.zone, minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ticks, scale.zone))
    ax.set_xlabel(
        literal(f"{scale.name} ({scale.unit})" if scale.kind == "durations" else scale.name)
    )
