"""Handing files to the engine that collapses them.

`read_data` defines what a file holds. DuckDB takes Parquet and large text files, but only as long
as it is sure to see the same; otherwise they too are read in memory.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rdlib._data.collapsing.file_lists import Partitions, is_parquet, list_files
from rdlib._data.collapsing.group_by import aggregate
from rdlib._data.collapsing.out_of_core import aggregate_out_of_core
from rdlib._data.collapsing.request import Groups, Request
from rdlib._data.collapsing.scans import Untidy
from rdlib._data.columns import find_column, has_column
from rdlib._data.errors import RDError
from rdlib._data.reading.delimited import read_delimited
from rdlib._data.reading.raw import Options, Raw, largest_size
from rdlib._data.reading.read import interpret, load, reader_for

SMALL_TEXT = 1_000_000  # bytes


def aggregate_files(source: str | Path, request: Request, options: Options) -> Groups:
    files = list_files(source)
    size = sum(file.stat().st_size for file in files)
    is_large_text = size > SMALL_TEXT and all(reader_for(f) is read_delimited for f in files)
    if not is_large_text and not all(map(is_parquet, files)):
        return aggregate(_read(files, request, options), request)
    try:
        return aggregate_out_of_core(files, request, options)
    except Untidy as error:
        if size > largest_size():
            raise RDError(
                f"{source} is too large for memory, so it must be tidy, and it is not: {error}."
            ) from None
    return aggregate(_read(files, request, options), request)


def _read(files: dict[Path, Partitions], request: Request, options: Options) -> pd.DataFrame:
    """All the files are interpreted together, so that they cannot be read in different ways."""
    names = [str(name) for name in request.columns]
    raws = []
    for file, partitions in files.items():
        raw = load(file, options, names, may_be_empty=len(files) > 1)
        lacking = {
            key: value for key, value in partitions.items() if not has_column(raw.frame, key)
        }
        raw.frame = raw.frame.assign(**lacking)
        raws.append(raw)
    raw = raws[0] if len(raws) == 1 else _stacked(raws, names)
    frame = interpret(raw, options, names, strict=[str(name) for name in request.names.values()])
    return frame.set_axis(raw.frame.index)  # so that a message names the file's own row


def _stacked(raws: Sequence[Raw], names: Sequence[str]) -> Raw:
    """Rows are numbered straight through. Those of a file that lacks a column miss its value."""
    stack, parts, rows = Raw(pd.DataFrame(), semicolons=any(raw.semicolons for raw in raws)), [], 0
    for raw in raws:
        stack.unreadable |= raw.unreadable
        stack.faults |= raw.faults
        if len(raw.frame):
            own = {
                name: find_column(raw.frame, name, "collapse")
                for name in names
                if has_column(raw.frame, name)
            }
            parts.append(pd.DataFrame(own, raw.frame.index).set_axis(raw.frame.index + rows))
            rows = parts[-1].index[-1]
            stack.faults |= {
                name: raw.faults[each.name] for name, each in own.items() if each.name in raw.faults
            }
    if not parts:
        raise RDError("None of the files has a row of data.")
    stack.frame = pd.concat(parts)
    return stack
