"""SQL that makes DuckDB scan a file. Every option is set, and columns go by their position."""

import csv
import glob
import io
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdlib._data.columns import fold
from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._data.reading.delimited import open_plain, parse_text
from rdlib._data.reading.parquet import named_ranges
from rdlib._data.reading.raw import Options, Raw

_SAMPLE_BYTES = 200_000


class Untidy(Exception):
    """The engine might not see in a file what `read_data` would."""


@dataclass(frozen=True)
class Scan:
    """Files with equal scans are read in one call."""

    function: str
    arguments: str
    names: tuple[str, ...]
    fields: tuple[Any, ...] = ()  # of a Parquet file, as Arrow describes them

    def of(self, files: list[Path]) -> str:
        listed = ", ".join(quoted(glob.escape(str(file.resolve()))) for file in files)
        return f"{self.function}([{listed}], hive_partitioning=false{self.arguments})"


def quoted(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def parquet_scan(file: Path, wanted: Sequence[Hashable]) -> Scan:
    parquet = require("pyarrow.parquet", "duckdb", "Collapsing a Parquet file")
    try:
        schema = parquet.read_schema(file)
    except (OSError, ValueError) as error:
        raise RDError(f"Cannot read {file}, which may be damaged: {error}") from None
    if set(map(fold, named_ranges(schema))) & set(map(fold, wanted)):
        raise Untidy(f"{file.name} holds a wanted column only as pandas' index")
    return Scan("read_parquet", "", tuple(schema.names), tuple(schema))


def text_scan(file: Path, options: Options, hints: list[str]) -> tuple[Scan, Raw]:
    """With the file's first rows, from which `read_data` too would tell its layout."""
    with open_plain(file) as content:
        start = content.read(_SAMPLE_BYTES) + content.readline(_SAMPLE_BYTES)
    with file.open("rb") as content:
        stored = content.read(8)
    compression = "gzip" if stored.startswith(b"\x1f\x8b") else "none"
    if compression == "none" and not start.startswith(stored):
        raise Untidy(f"{file.name} is compressed, but not with gzip")
    if (options.encoding or "utf8").lower().replace("-", "") not in ("utf8", "utf8sig"):
        raise Untidy("it is not in UTF-8")
    try:
        text = start.decode("utf-8-sig")
        while text.count('"') % 2 and "\n" in text:  # the sample ends inside a quoted value
            text = text[: text.rindex('"')].rpartition("\n")[0]
        sample, separator = parse_text(text, options, hints)
    except (UnicodeDecodeError, RDError) as error:
        raise Untidy(f"{file.name} does not start as a table in UTF-8 ({error})") from None
    if separator == " ":
        raise Untidy(f"{file.name} is separated by spaces")
    header = next(csv.reader(io.StringIO(text, newline=None), delimiter=separator))
    if sample.notes or len(header) != sample.frame.shape[1]:
        raise Untidy(f"the first row of {file.name} does not have a name for each column")
    types = ", ".join(f"c{number}: 'VARCHAR'" for number in range(sample.frame.shape[1]))
    arguments = (
        f", auto_detect=false, header=true, columns={{{types}}}, delim={quoted(separator)}, "
        f"quote='\"', escape='\"', comment='', encoding='utf-8', compression='{compression}', "
        "strict_mode=true, null_padding=false, ignore_errors=false"
    )
    return Scan("read_csv", arguments, tuple(sample.frame.columns)), sample


def union(queries: list[str]) -> str:
    """In halves, since a chain of thousands is too deep for DuckDB."""
    if len(queries) == 1:
        return queries[0]
    half = len(queries) // 2
    return f"({union(queries[:half])}) UNION ALL ({union(queries[half:])})"
