"""Parquet files."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data.arrow import from_arrow
from rdlib._data.extras import require
from rdlib._data.reading.labelled import ValueLabels, assemble
from rdlib._data.reading.raw import Options, Raw, check_size


def read_parquet(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    with require("pyarrow.parquet", "parquet", "Reading Parquet files").ParquetFile(path) as file:
        check_size(file.metadata.num_rows * file.metadata.num_columns * 2)  # 8 bytes, read twice
        schema = file.schema_arrow
        ranges = {
            name: values
            for name, values in named_ranges(schema).items()
            if len(values) == file.metadata.num_rows
        }

        def decode(name: str) -> tuple[pd.Series, ValueLabels]:
            if name in ranges:
                return pd.Series(ranges[name]), {}
            return from_arrow(file.read([name]).column(name), schema.field(name)), {}

        # pandas' index comes first, unless it has no name.
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        names = sorted(schema.names, key=lambda name: name not in index)
        names = [name for name in (*ranges, *names) if not name.startswith("__index_level_")]
        return assemble([(name, partial(decode, name)) for name in names], options)


def named_ranges(schema: Any) -> dict[str, range]:
    """An evenly spaced index, such as years, which pandas describes instead of storing it."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return {
        str(each["name"]): range(each["start"], each["stop"], each["step"])
        for each in index
        if isinstance(each, dict) and each["name"] not in (None, *schema.names)
    }
