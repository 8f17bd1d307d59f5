"""What every plot shares: the style, the axes and the cutoff."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rdlib._core.design import Design, scale_of, scores_of

DARK, ACCENT, GREY, PALE = "#1f4e79", "#b4531a", "#555555", "#dfe6ee"


def use_style() -> None:
    """Make rdlib's journal style the default for the figures that follow."""
    plt.style.use(Path(__file__).with_name("journal.mplstyle"))


def axes(ax: Axes | None) -> Axes:
    return plt.subplots()[1] if ax is None else ax


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def position(design: Design, x: Any) -> Any:
    """Distances from the cutoff, back on the running variable's own scale."""
    return scale_of(design).original(scores_of(design).cutoff + x)


def mark_cutoff(ax: Axes, design: Design) -> None:
    ax.axvline(position(design, 0.0), color=GREY, linewidth=0.9, linestyle=":")
    if (
        scale_of(design).origin is None
        and not (scores_of(design).score % 1).any()
        and ax.get_xscale() == "linear"
    ):
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.set_xlabel(literal(scale_of(design).name))
