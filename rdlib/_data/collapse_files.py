"""Handing files to the engine that collapses them: DuckDB if it can read them, or else pandas."""

import glob
import string
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import narwhals as nw
import pandas as pd

from rdlib._data.columns import find_column
from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._data.group_by import Groups, Request, aggregate
from rdlib._data.reading.delimited import open_plain
from rdlib._data.reading.read import read_data

_MISSING = ["", "NA", "N/A", "#N/A", ".", *(f".{letter}" for letter in string.ascii_lowercase)]
_TEXT = {".csv", ".tsv", ".txt"}


def aggregate_files(source: str | Path, request: Request, decimal: str | None) -> Groups:
    path = Path(source).expanduser()
    if path.is_dir():
        files = sorted(path.rglob("*.parquet"))
    else:
        files = [path] if path.is_file() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207
    if not files:
        raise RDError(f"There is no file at {source}.")
    suffixes = {suffix.lower() for suffix in files[0].suffixes[-2:]}
    if not suffixes & {".parquet", *_TEXT}:
        columns = [str(name) for name in (*request.names.values(), *request.by)]
        frames = [read_data(file, columns, decimal=decimal) for file in files]
        return aggregate(pd.concat(frames, ignore_index=True), request)
    if ".parquet" not in suffixes and decimal is None:
        with open_plain(files[0]) as file:
            if b";" in file.readline(10_000):
                raise RDError(
                    f"{files[0].name} is separated by semicolons, so 1.234 or 1,234 could be read "
                    "two ways. Name the decimal mark with decimal= (--decimal)."
                )
    duckdb = require("duckdb", "duckdb", "Collapsing a CSV or Parquet file")
    listed = [glob.escape(str(file)) for file in files]
    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(
            config={"temp_directory": spill, "autoinstall_known_extensions": False}
        ) as database,
    ):
        try:
            if ".parquet" not in suffixes:
                return _aggregate_text(database, listed, request, decimal or ".")
            rows = database.read_parquet(
                listed, union_by_name=len(files) > 1, hive_partitioning=path.is_dir()
            )
            return aggregate(rows, request)
        except duckdb.Error as error:
            cause = " ".join(str(error).partition("\n\n")[0].split())
            raise RDError(
                f"Cannot collapse {source}: {cause} The columns must hold plain, finite numbers. "
                "rd.read_data reads untidier files, in memory."
            ) from None


def _aggregate_text(database: Any, files: list[str], request: Request, decimal: str) -> Groups:
    options = {
        "header": True,
        "na_values": _MISSING,
        "decimal": decimal,
        "union_by_name": len(files) > 1,
        # Types are guessed from the first rows, so allow neither integers, which later rows may
        # outgrow, nor dates whose day and month could be swapped.
        "auto_type_candidates": ["BOOLEAN", "DOUBLE", "DATE", "VARCHAR"],
        "date_format": "%Y-%m-%d",
    }
    rows = database.read_csv(files, **options)
    header = pd.DataFrame(columns=rows.columns)
    numeric = {find_column(header, name, "collapse").name for name in request.names.values()}
    # Keys are read as text, since a long identifier would lose digits as a float.
    keys = {find_column(header, name, "by").name for name in request.by} - numeric
    if keys:
        rows = database.read_csv(files, dtype=dict.fromkeys(keys, "VARCHAR"), **options)
        rows = nw.from_native(rows).with_columns(nw.col(list(keys)).str.strip_chars()).to_native()
    groups = aggregate(rows, request)
    pairs = zip(request.keys, groups.key_names, strict=True)
    typed = {
        key: _typed(groups.table[key].rename(name), decimal) for key, name in pairs if name in keys
    }
    return replace(groups, table=groups.table.assign(**typed))


def _typed(text: pd.Series, decimal: str) -> pd.Series:
    """A key as numbers, if a float can hold every value."""
    text = text.mask(text.isin(_MISSING))
    numbers = pd.to_numeric(text.str.replace(decimal, "."), errors="coerce")
    is_exact = numbers.count() == text.count() and not (numbers.abs() >= 2**53).any()
    if not is_exact:
        return text
    spellings = text.groupby(numbers).unique()
    for same in spellings[spellings.map(len) > 1]:
        raise RDError(
            f"Key {text.name!r} holds both {same[0]!r} and {same[1]!r}, which are one number. "
            "If they are one group, spell them alike; if two, make them text that is not a number."
        )
    return numbers
