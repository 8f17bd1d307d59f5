"""Users' tables as pandas frames: from Polars, Arrow and mappings too."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from rdlib._data.arrow import from_arrow, whole_numbers
from rdlib._data.errors import RDError


def as_frame(table: Any, name: str) -> pd.DataFrame:
    """A frame that later changes to the table cannot reach."""
    if isinstance(table, pd.DataFrame):
        copies_on_write = int(pd.__version__.partition(".")[0]) >= 3  # then a copy costs nothing
        frame = table.copy(deep=not copies_on_write)
    elif isinstance(table, Mapping):
        frame = _from_mapping(table, name)
    else:
        frame = _from_library(table, name)
    if not len(frame):
        raise RDError(f"{name} has no rows. Check the filter that made it.")
    return frame


def _from_mapping(table: Mapping[Any, Any], name: str) -> pd.DataFrame:
    columns = {}
    for key, values in table.items():
        if not isinstance(values, pd.Series):
            values = nw.from_native(values, series_only=True, pass_through=True)
        if isinstance(values, nw.Series):
            values = _as_series(values)
        elif type(values).__module__.startswith("pyarrow"):
            values = from_arrow(values)
        if np.ndim(values) != 1:
            raise RDError(f"In {name}, {key!r} must be a column with one value for each row.")
        columns[key] = pd.Series(values)
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{key!r} has {len(column):,}" for key, column in columns.items())
        raise RDError(f"The columns of {name} differ in length: {lengths}.")
    labelled = [values.index for values in table.values() if isinstance(values, pd.Series)]
    if not all(index.equals(labelled[0]) for index in labelled):
        raise RDError(f"The Series in {name} have different indexes. Join them into one DataFrame.")
    return pd.DataFrame(
        {key: each.reset_index(drop=True) for key, each in columns.items()}, copy=True
    )


def _from_library(table: Any, name: str) -> pd.DataFrame:
    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise RDError(f"{name} is a lazy frame. Collect it first, or reduce it with rd.collapse.")
    if not isinstance(frame, nw.DataFrame):
        raise RDError(
            f"{name} must be a pandas DataFrame, a Polars or Arrow table, or a mapping of "
            f"columns, not a {type(table).__name__}."
        )
    columns = {}
    for column in frame.columns:
        # A column that pandas has no type for must not stop the use of the others.
        with suppress(Exception):
            field = table.schema.field(column) if frame.implementation.is_pyarrow() else None
            columns[column] = _as_series(frame[column], field)
    return pd.DataFrame(columns)


def _as_series(column: Any, field: Any = None) -> pd.Series:
    if column.implementation.is_pyarrow():  # narwhals would drop zones, and fill in categories
        return from_arrow(column.to_native(), field)
    if column.dtype.is_integer() and column.null_count():
        return whole_numbers(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    try:
        return column.to_pandas()
    except ImportError:  # Polars converts through pyarrow
        return pd.Series(column.to_numpy())
