"""The columns that `collapse` needs, from a frame of any library."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from rdlib._data import times
from rdlib._data.collapsing.request import Coding, Request
from rdlib._data.columns import as_numbers, find_column
from rdlib._data.errors import RDError
from rdlib._data.frames import as_frame
from rdlib._data.labels import Labels, as_labels

SINGLE_ERROR = 6e-8


def for_pandas(source: Any, request: Request) -> Any:
    """A table in memory goes the way of a `Design` if it has text, or types that engines lack."""
    frame = nw.from_native(source, pass_through=True)
    if isinstance(frame, nw.DataFrame) and not isinstance(source, pd.DataFrame):
        header = pd.DataFrame(columns=frame.columns)
        names = [find_column(header, name, "collapse").name for name in request.columns]
        frame = frame.select(list(dict.fromkeys(names)))
        is_plain = all(each.is_numeric() for each in frame.schema.dtypes())
        if not is_plain or frame.implementation.is_pyarrow():  # whose Periods look like numbers
            return as_frame(frame.to_native(), "source")
    return as_frame(source, "source") if isinstance(source, Mapping) else source


def time_labels(column: pd.Series) -> Labels | None:
    """The distinct times in order, if the column holds times."""
    if (found := times.as_times(column)) is None:
        return None
    kind, values = found
    labels = as_labels(values)
    if kind != "times of day":
        return labels
    return replace(labels, levels=pd.Index(times.as_clock(pd.Series(labels.levels))))


def cleaned(data: pd.DataFrame, request: Request) -> tuple[pd.DataFrame, Coding]:
    """The columns as a `Design` would read them. Keys and times become codes."""
    columns, coding = {}, Coding()
    for name in request.columns:
        column = find_column(data, name, "collapse")
        labels = time_labels(column) if name == request.names["x"] else None
        if name not in request.names.values():
            labels = as_labels(column)
        if labels is None:
            values = column.to_numpy() if column.dtype == np.float32 else as_numbers(column)
        else:
            values, coding.levels[name] = labels.as_floats(), labels.levels
        columns[column.name] = values
    return pd.DataFrame(columns), coding


def select_columns(
    source: Any, request: Request, coding: Coding
) -> tuple[Any, list[Hashable], float | None]:
    """The columns under the names of their roles; the keys' own names; and the relative rounding
    error of the score, which is None if it holds times."""
    try:
        frame = nw.from_native(source).lazy()
    except TypeError:
        raise RDError(
            f"source must be a path or a data frame, not a {type(source).__name__}."
        ) from None
    schema, columns, error = frame.collect_schema(), {}, None
    header = pd.DataFrame(columns=list(schema))
    stored: dict[Hashable, Any] = {
        name: coding.stored_as.get(name) or find_column(header, name, "collapse").name
        for name in request.columns
    }
    for role, name in request.names.items():
        stored_type = schema[stored[name]]
        is_number = name not in coding.levels and (
            stored_type.is_numeric() or stored_type == nw.Boolean
        )
        if role == "x" and not is_number:
            column = nw.col(stored[name])
            columns[role] = column.cast(nw.Datetime("us")) if stored_type == nw.Date else column
            continue
        if not is_number:
            held = "times" if name in coding.levels else stored_type
            raise RDError(f"Column {name!r} holds {held}. Convert it to numbers.")
        columns[role] = nw.col(stored[name]).cast(nw.Float64)
        if role == "x":
            error = SINGLE_ERROR if stored_type == nw.Float32 else 1e-14
    columns |= {
        key: nw.col(stored[name]) for key, name in zip(request.keys, request.by, strict=True)
    }
    key_names = [name if coding.stored_as else stored[name] for name in request.by]
    return frame.select(**columns), key_names, error
