"""Intervals side by side, and against a bandwidth or a bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rdlib._core.estimate import Estimate
from rdlib._data.columns import Floats, find_column
from rdlib._data.errors import RDError
from rdlib.plot._canvas import ACCENT, DARK, GREY, PALE, axes, literal

_EXPLODING = 6  # times the median length
_AXIS_LABELS = {
    "bandwidth": "Bandwidth",
    "bandwidth_left": "Bandwidth on the left",
    "bound": "Bound on the second derivative",
}


def _edges(low: Floats, high: Floats, others: Floats) -> tuple[float, float] | None:
    """Axis limits, if an interval is infinite or far longer than most. They hold zero, the other
    intervals, and those of the `others` that are not as far out."""
    lengths = high - low
    finite = lengths[np.isfinite(lengths) & (lengths > 0)]
    longest = _EXPLODING * np.quantile(finite, 0.5, method="lower") if len(finite) else np.inf
    if not (np.isinf(lengths) | (lengths > longest)).any():
        return None
    ordinary = np.isfinite(lengths) & (lengths <= longest)
    values, others = [0.0, *low[ordinary], *high[ordinary]], others[np.isfinite(others)]
    values += list(
        others[(others > min(values) - longest / 2) & (others < max(values) + longest / 2)]
    )
    margin = 0.15 * (max(values) - min(values)) or 1.0
    return min(values) - margin, max(values) + margin


def intervals(estimates: Mapping[str, Estimate], *, ax: Axes | None = None) -> Axes:
    """Plot one labelled interval per estimate, from the top down, with zero marked.

    A set that has no end, or is over six times as long as most, runs to the edge and ends in an
    arrow.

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
    if edges := _edges(ends[:, 0], ends[:, 1], np.append(ends, centres)):
        ax.set_xlim(edges)
        beyond = ends[:, 0] < edges[0], ends[:, 1] > edges[1]
        for is_open, edge, arrow in zip(beyond, edges, "<>", strict=True):
            open_rows = pieces[is_open, 0]
            ax.plot(
                [edge] * len(open_rows), open_rows, arrow, color=DARK, markersize=5, clip_on=False
            )
        ends = np.clip(ends, *edges)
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
        Any with `estimate`, `conf_low` and `conf_high` will do. A limit that is infinite, or far
        beyond the others, runs off the axis.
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
    ends = limits.to_numpy()
    if edges := _edges(ends[:, 0], ends[:, 3], np.append(ends, table["estimate"])):
        ax.set_ylim(edges)
    if edges and np.isinf(ends).any():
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
