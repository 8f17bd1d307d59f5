"""The window, the bins and the times of the score in `collapse`."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from rdlib._data import times
from rdlib._data.collapsing.request import MAX_LINES, Request
from rdlib._data.errors import RDError
from rdlib._data.scores import Scale, scale_of_times


def _scale(column: pd.Series) -> tuple[Scale, pd.Series]:
    if (found := scale_of_times(column, None)) is None:
        raise RDError(
            f"Column {column.name!r} is not stored as numbers, nor as times that rdlib knows, "
            "such as text in the form 1950-04-03. Convert it first."
        )
    return found


def times_and_ranks(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Times as a cell table holds them, and their ranks."""
    if column.isna().all():
        return column, column
    scale, values = _scale(column)
    if values.nunique() < column[values.notna()].nunique():
        raise RDError(f"Column {column.name!r} spells one time in two ways. Convert it first.")
    ranks = values.rank(method="dense")
    if scale.kind == "times of day":
        return times.as_clock(values), ranks
    return values if scale.kind == "periods" else values.dt.as_unit("us"), ranks


def _check_order(window: Any, low: Any, high: Any) -> None:
    if not low <= high:
        raise RDError(f"window must be the lowest and then the highest score, not {window!r}.")


def inside(window: Any, error: float, running: Hashable) -> Any:
    if not all(isinstance(edge, Real) for edge in window):
        raise RDError(f"{running} holds numbers, so the window must be two numbers.")
    low, high = window[0] - error * abs(window[0]), window[1] + error * abs(window[1])
    _check_order(window, low, high)
    return nw.col("x").is_between(low, high)  # which lets in the edges, however rounded


def during(request: Request, frame: Any, zone: Any, levels: pd.Index | None) -> Any:
    """The window of a score of times. Engines compare dates and durations, but no others."""
    stored_type, running = frame.collect_schema()["x"], request.names["x"]
    if stored_type == nw.Datetime:
        scale = Scale(running, "dates", zone=zone)
    elif stored_type == nw.Duration:
        scale = Scale(running, "durations")
    else:
        stored = levels
        if stored is None:
            distinct = frame.select("x").drop_nulls().unique().head(MAX_LINES + 1).collect()
            stored = pd.Index(distinct["x"].to_list())
        if len(stored) > MAX_LINES:
            raise RDError(f"{running} has over {MAX_LINES:,} values. Convert it to numbers.")
        scale, values = _scale(pd.Series(stored, name=running))
    low, high = (scale.moment(edge, "each edge of the window") for edge in request.window)
    _check_order(request.window, low, high)
    if stored_type == nw.Datetime:
        if zone is not None:
            low, high = (edge.tz_convert(stored_type.time_zone) for edge in (low, high))
        return nw.col("x").is_between(low.to_pydatetime(), high.to_pydatetime())
    if stored_type == nw.Duration:
        return nw.col("x").is_between(low.to_pytimedelta(), high.to_pytimedelta())
    inside = (values.dt.start_time if scale.kind == "periods" else values).between(low, high)
    assert stored is not None
    kept = stored[inside] if levels is None else np.flatnonzero(inside).astype(float)
    return nw.col("x").is_in(kept.tolist())


def bin_of(cutoff: float, width: float, error: float) -> Any:
    """A number for each bin. The cutoff has bin 0 to itself, since either side may claim it."""
    position, slack = (nw.col("x") - cutoff) / width, 1e-9 + error * nw.col("x").abs() / width
    return (position + slack).floor() + 0.5 * (position.abs() > slack).cast(nw.Float64)
