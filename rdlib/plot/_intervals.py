"""Intervals side by side, and against a bandwidth or a bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rdlib._core.estimate import Estimate
from rdlib._data.columns import find_column
from rdlib._data.errors import RDError
from rdlib.plot._canvas import ACCENT, DARK, GREY, PALE, axes, literal

_AXIS_LABELS = {
    "bandwidth": "Bandwidth",
    "bandwidth_left": "Bandwidth on the left",
    "bound": "Bound on the second derivative",
}


def _edges(values: list[float]) -> tuple[float, float]:
    """Axis limits that leave room beyond zero and every finite value."""
    finite = [0.0, *(value for value in values if np.isfinite(value))]
    margin = 0.15 * (max(finite) - min(finite)) or 1.0
    return min(finite) - margin, max(finite) + margin


def intervals(estimates: Mapping[str, Estimate], *, ax: Axes | None = None) -> Axes:
    """Plot one labelled interval per estimate, from the top down, with zero marked.

    A set that has no end, or passes limits already set on `ax`, ends in an arrow at the edge.

    Parameters
    ----------
    estimates
        A mapping from labels to estimates.
    ax
        The Axes to draw on. By default a new figure's.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> ax = rd.plot.intervals({"Robust": rd.robust(lee), "Honest": rd.honest(lee)})
    """
    if not isinstance(estimates, Mapping) or {
        isinstance(e, Estimate) for e in estimates.values()
    } != {True}:
        raise RDError("plot.intervals needs a dictionary from labels to estimates.")
    ax = axes(ax)
    rows, results = np.arange(len(estimates)), list(estimates.values())
    ax.axvline(0, color=GREY, linewidth=0.9, linestyle=":")
    pieces = np.array([(row, *piece) for row in rows for piece in results[row].pieces])
    ends = pieces[:, 1:]
    centres = np.array([result.estimate for result in results])
    if np.isinf(ends).any() and ax.get_autoscalex_on():
        ax.set_xlim(_edges([*ends.ravel(), *centres]))
    if not ax.get_autoscalex_on():
        low, high = sorted(ax.get_xlim())
        for is_open, edge, arrow in ((ends[:, 0] < low, low, "<"), (ends[:, 1] > high, high, ">")):
            if len(open_rows := pieces[is_open, 0]):
                x = [edge] * len(open_rows)
                ax.plot(x, open_rows, arrow, color=DARK, markersize=5, clip_on=False)
        ends = np.clip(ends, low, high)
    ax.hlines(pieces[:, 0], ends[:, 0], ends[:, 1], color=DARK)
    # A thin mark cannot hide a short interval.
    ax.scatter(centres, rows, s=45, marker="|", color=ACCENT, zorder=3)
    ax.set_yticks(rows, [literal(label) for label in estimates])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=6)  # long labels leave the axis short
    ax.set_xlabel("Effect")
    return ax


def sensitivity(table: pd.DataFrame, x: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the estimates and intervals of a table from `rd.sensitivity`.

    Parameters
    ----------
    table
        Any with `estimate`, `conf_low` and `conf_high` will do.
    x
        The column for the horizontal axis: by default "bound" if that varies, and otherwise the
        bandwidth (the left one, of pairs).
    ax
        The Axes to draw on. By default a new figure's.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> rd.plot.sensitivity(rd.sensitivity(lee)).get_xlabel()
    'Bandwidth'
    """
    if x is None:
        x = "bound" if "bound" in table and table["bound"].nunique() > 1 else "bandwidth"
        if x == "bandwidth" and "bandwidth_left" in table and table[x].isna().any():
            x = "bandwidth_left"
    for name in (x, "estimate", "conf_low", "conf_high"):
        find_column(table, name, "plot.sensitivity")
    table = table.sort_values(x)
    if table[x].dropna().duplicated().any():
        raise RDError(f"Several rows share a value of {x}. Plot a part of the table at a time.")
    if table[x].dtype.kind in "mO":  # such as Periods, for which matplotlib has no axis
        table[x] = table[x].infer_objects()
        table[x] = table[x] if table[x].dtype.kind in "iufM" else table[x].map(literal)
    ax = axes(ax)
    limits = table.reindex(columns=["conf_low", "gap_low", "gap_high", "conf_high"]).astype(float)
    if np.isinf(limits).any(axis=None):
        edges = ax.set_ylim(_edges([*limits.to_numpy().ravel(), *table["estimate"]]))
        low, gap_low, gap_high, high = limits.clip(*edges).to_numpy().T
        split = ~np.isnan(gap_low)
        # Sets of different shapes cannot be joined, so each row is a bar.
        shading: dict[str, Any] = {"step": "mid", "color": PALE, "linewidth": 0}
        ax.fill_between(table[x], low, np.where(split, gap_low, high), **shading)
        ax.fill_between(table[x], np.where(split, gap_high, high), high, **shading)
    else:
        ax.fill_between(table[x], table["conf_low"], table["conf_high"], color=PALE, linewidth=0)
    ax.plot(table[x], table["estimate"], color=DARK, linestyle="-", label="Estimate")
    for limit, label in (("conf_low", "Confidence limits"), ("conf_high", None)):
        ax.plot(table[x], table[limit], color=DARK, linewidth=0.8, linestyle="--", label=label)
    ax.axhline(0, color=GREY, linewidth=0.9, linestyle=":")
    ax.set(xlabel=literal(_AXIS_LABELS.get(x, x)), ylabel="Effect")
    if table[x].dtype.kind in "iuf":
        ax.locator_params(axis="x", nbins=5)  # bounds have many digits
    ax.legend()
    return ax
