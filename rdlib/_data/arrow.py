"""Arrow's columns as pandas', keeping zones, Periods, categories and every digit."""

import json
from typing import Any

import numpy as np
import pandas as pd


def period_frequency(field: Any) -> str | None:
    """Of a column of pandas' Periods, which are stored as whole numbers."""
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return str(field.type.freq)
    metadata = getattr(field, "metadata", None) or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def from_arrow(column: Any, field: Any = None) -> pd.Series:
    """The `field` of a table's schema may know more than its column does."""
    frequency = period_frequency(column if field is None else field)
    if frequency is None and not str(column.type).startswith(("int", "uint")):
        return column.to_pandas(date_as_object=False)
    column = column.combine_chunks() if hasattr(column, "chunks") else column
    column = getattr(column, "storage", column)
    values = column.fill_null(0).to_numpy()
    missing = column.is_null().to_numpy(zero_copy_only=False)
    if frequency is None:
        return whole_numbers(values, missing)
    return pd.Series(pd.PeriodIndex.from_ordinals(values, freq=frequency)).mask(missing)


def whole_numbers(values: Any, missing: Any) -> pd.Series:
    """With NaN for what is missing, unless floats would lose digits."""
    if not missing.any():
        return pd.Series(np.array(values))
    if np.abs(values[~missing].astype(float)).max(initial=0) < 2**53:
        return pd.Series(np.where(missing, np.nan, values))
    return pd.Series(pd.arrays.IntegerArray(np.array(values), np.array(missing)))
