"""Parquet files."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data.extras import require
from rdlib._data.frames import whole_numbers
from rdlib._data.reading.labelled import ValueLabels, assemble
from rdlib._data.reading.raw import Options, Raw, check_size


def read_parquet(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    with require("pyarrow.parquet", "parquet", "Reading Parquet files").ParquetFile(path) as file:
        check_size(file.metadata.num_rows * file.metadata.num_columns * 2)  # 8 bytes, read twice
        schema = file.schema_arrow

        def decode(name: str) -> tuple[pd.Series, ValueLabels]:
            return from_arrow(file.read([name]).column(name), schema.field(name)), {}

        # pandas stores an index that has no name as a column with this one.
        names = [name for name in schema.names if not name.startswith("__index_level_")]
        return assemble([(name, partial(decode, name)) for name in names], options)


def period_frequency(field: Any) -> str | None:
    """Of a column of pandas' Periods, which are stored as whole numbers."""
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def from_arrow(column: Any, field: Any) -> pd.Series:
    types = require("pyarrow.types", "parquet", "Reading Parquet files")
    frequency = period_frequency(field)
    if frequency is None and not types.is_integer(field.type):
        return column.to_pandas(date_as_object=False)
    column = column.combine_chunks()
    column = getattr(column, "storage", column)
    values, missing = (
        column.fill_null(0).to_numpy(),
        column.is_null().to_numpy(zero_copy_only=False),
    )
    if frequency is None:
        return whole_numbers(values, missing)
    return pd.Series(pd.PeriodIndex.from_ordinals(values, freq=frequency)).mask(missing)
