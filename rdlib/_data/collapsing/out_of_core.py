"""Parquet and text files as a DuckDB relation that holds what `read_data` would give.

Plain numbers are converted by DuckDB. For other text, and for types that only pandas knows, the
distinct values go through `read_data`'s own interpreter and are joined back.
"""

import tempfile
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data.arrow import from_arrow, period_frequency
from rdlib._data.collapsing.columns import time_labels
from rdlib._data.collapsing.file_lists import Partitions, is_parquet
from rdlib._data.collapsing.group_by import aggregate
from rdlib._data.collapsing.request import MAX_LINES, Coding, Groups, Request
from rdlib._data.collapsing.scans import Scan, Untidy, parquet_scan, quoted, text_scan, union
from rdlib._data.collapsing.sql_numbers import as_number_in_sql, without_codes_in_sql
from rdlib._data.columns import as_numbers, find_column, has_column
from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._data.labels import as_labels
from rdlib._data.reading.raw import Options, Raw
from rdlib._data.reading.values import Interpreter


@dataclass
class _Rows:
    """A query that gives the wanted columns as stored, under the names v0, v1 and so on."""

    query: str
    fields: dict[Hashable, list[Any]] = field(default_factory=dict)  # None stands for text
    sample: Raw = field(default_factory=lambda: Raw(pd.DataFrame()))


def aggregate_out_of_core(
    files: dict[Path, Partitions], request: Request, options: Options
) -> Groups:
    duckdb = require("duckdb", "duckdb", "Collapsing a Parquet file or a large text file")
    rows = _stored_rows(files, request, options)
    with tempfile.TemporaryDirectory() as spill:
        config = {"temp_directory": spill, "autoinstall_known_extensions": False}
        with duckdb.connect(config=config) as database:
            try:
                database.execute("SET TimeZone = 'UTC'")
                relation, coding = _as_read(database, rows, request, options)
                return aggregate(relation, request, coding)
            except (duckdb.Error, OSError) as error:
                cause = " ".join(str(error).partition("\n\n")[0].split())
                raise Untidy(cause.rpartition("Error: ")[2].rstrip(".")) from None


def _stored_rows(files: dict[Path, Partitions], request: Request, options: Options) -> _Rows:
    rows, names = _Rows(""), request.columns
    batches: dict[tuple[Scan, Any], list[Path]] = defaultdict(list)
    for file, partitions in files.items():
        if is_parquet(file):
            scan = parquet_scan(file, names)
        else:
            scan, sample = text_scan(file, options, [str(name) for name in names])
            if not batches or sample.semicolons > rows.sample.semicolons:
                rows.sample = sample
        batches[scan, tuple(partitions.items())].append(file)

    terms: dict[Hashable, list[str]] = {name: [] for name in names}
    for scan, partitions in batches:
        # Each column of this frame holds the SQL for the column of that name, and its type.
        stored = zip(range(len(scan.names)), scan.fields or [None] * len(scan.names), strict=True)
        header = pd.DataFrame([[(f"#{j + 1}", each) for j, each in stored]], columns=scan.names)
        for key, value in partitions:
            if not has_column(header, key):
                header[key] = [(quoted(value), None)]
        for name in names:
            term = "NULL"
            if has_column(header, name):
                term, kind = find_column(header, name, "collapse").iloc[0]
                rows.fields.setdefault(name, []).append(kind)
            terms[name].append(term)
    for name in names:
        if name not in rows.fields:
            find_column(header, name, "collapse")  # which raises, with the columns that there are
    queries = []
    for number, ((scan, _), paths) in enumerate(batches.items()):
        selected = ", ".join(f"{terms[name][number]} AS v{j}" for j, name in enumerate(names))
        queries.append(f"SELECT {selected} FROM {scan.of(paths)}")
    rows.query = union(queries)
    return rows


def _as_read(database: Any, rows: _Rows, request: Request, options: Options) -> tuple[Any, Coding]:
    coding, selected, joins = Coding(), [], []
    for j, name in enumerate(request.columns):
        stored, is_value = f"v{j}", name in request.names.values()
        kind, arrow_field = _kind(name, rows.fields[name])
        term = without_codes_in_sql(stored, options) if kind == "numbers" else stored
        if kind == "times of day":  # to which DuckDB may add an offset of zero
            term = f"{stored}::TIME"
        if kind == "dates" and getattr(arrow_field.type, "tz", None):
            coding.zones[name] = arrow_field.type.tz
        if kind == "text" and is_value and has_column(rows.sample.frame, name):
            number = as_number_in_sql(stored, name, rows.sample, options)
            kind, term = ("numbers", number) if number else (kind, term)
        if kind in ("text", "coded"):
            distinct = database.sql(f"SELECT DISTINCT {stored} FROM ({rows.query})")
            distinct = distinct.filter(f"{stored} IS NOT NULL").limit(MAX_LINES + 1)
            table, levels = _lookup(
                distinct, name, arrow_field, is_value, Interpreter(rows.sample, options)
            )
            database.register(f"lookup{j}", table)
            joins.append(f"LEFT JOIN lookup{j} ON {stored} = lookup{j}.stored")
            term = f"lookup{j}.meaning"
            if levels is not None:
                coding.levels[name] = levels
        selected.append(f"{term} AS v{j}")
    relation = database.sql(f"SELECT {', '.join(selected)} FROM ({rows.query}) {' '.join(joins)}")
    coding.stored_as = {name: f"v{j}" for j, name in enumerate(request.columns)}
    return relation, coding


def _kind(name: Hashable, fields: list[Any]) -> tuple[str, Any]:
    """How a column is stored, which must be alike in all files; and one file's Arrow field."""
    types = require("pyarrow.types", "duckdb", "Collapsing a file")

    def kind(each: Any) -> tuple[str, str]:
        if each is None or types.is_string(each.type) or types.is_large_string(each.type):
            return "text", ""
        if types.is_dictionary(each.type):
            return "coded", str(each.type.value_type).removeprefix("large_")
        if period_frequency(each) or types.is_duration(each.type):
            return "coded", period_frequency(each) or str(each.type)
        if types.is_timestamp(each.type) or types.is_date(each.type):
            return "dates", str(getattr(each.type, "tz", None))
        if (
            types.is_integer(each.type)
            or types.is_floating(each.type)
            or types.is_decimal(each.type)
        ):
            return "numbers", ""
        return "times of day" if types.is_time(each.type) else "other", str(each.type)

    kinds = {kind(each): each for each in fields if each is None or not types.is_null(each.type)}
    if len(kinds) > 1:
        raise Untidy(f"column {name!r} is of different types in different files")
    return next(((kind[0], each) for kind, each in kinds.items()), ("numbers", None))


def _lookup(
    distinct: Any, name: Hashable, arrow_field: Any, is_value: bool, interpreter: Interpreter
) -> tuple[Any, pd.Index | None]:
    """A table from stored values to their numbers, or else to their positions among the levels."""
    arrow = require("pyarrow", "duckdb", "Collapsing a file")
    stored = arrow.table(distinct).column(0)
    if len(stored) > MAX_LINES:
        raise Untidy(f"column {name!r} has over {MAX_LINES:,} values that are not plain numbers")
    if arrow_field is None:
        column = stored.to_pandas()
    elif arrow.types.is_dictionary(arrow_field.type):
        column = stored.to_pandas().astype("category")
    else:
        typed = stored if period_frequency(arrow_field) else stored.cast(arrow_field.type)
        column = from_arrow(typed, arrow_field)
    try:
        column = interpreter.convert(column.rename(name))
        labels = time_labels(column) if is_value else as_labels(column)
        meaning = as_numbers(column) if labels is None else labels.as_floats()
    except RDError as error:  # whose row numbers are not the file's
        raise Untidy(f"column {name!r} has text that is unclear, or is not a number") from error
    table = arrow.table({"stored": stored, "meaning": arrow.array(meaning, from_pandas=True)})
    return table, None if labels is None else labels.levels
