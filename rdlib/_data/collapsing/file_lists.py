"""Which files a path, a folder or a pattern stands for. Each counts once."""

import glob
import itertools
import re
from pathlib import Path
from urllib.parse import unquote

from rdlib._data.errors import RDError
from rdlib._data.extras import require

Partitions = dict[str, str]  # what folders such as year=2019 say about a file's rows


def list_files(source: str | Path) -> dict[Path, Partitions]:
    path = Path(source).expanduser()
    if path.is_file():
        return {path: {}}
    if path.is_dir():
        root, matches = path, [path]
    else:
        root = Path(*itertools.takewhile(lambda part: not re.search(r"[*?[]", part), path.parts))
        matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    _refuse_table_with_history(root)
    files: dict[Path, Path] = {}
    for match in matches:
        for file in _parquet_files(match) if match.is_dir() else [match]:
            folders = file.relative_to(root).parts[:-1]
            is_marker = _is_private(file.name) and not file.suffix  # such as _SUCCESS
            if not is_marker and not any(map(_is_private, folders)):
                files.setdefault(file.resolve(), file)
    if not files and path.is_dir():
        raise RDError(
            f'{source} holds no Parquet file. For others, give a pattern such as "*.csv".'
        )
    if not files:
        raise RDError(f"There is no file at {source}.")
    for folder in {root / each for f in files.values() for each in f.relative_to(root).parents}:
        _refuse_table_with_history(folder)
    return {file: _partitions(file.relative_to(root)) for file in files.values()}


def is_parquet(file: Path) -> bool:
    with file.open("rb") as content:
        return content.read(4) == b"PAR1" or file.suffix.lower() == ".parquet"


def _is_private(name: str) -> bool:
    """Spark's rule, which keeps out the unfinished copies in _temporary."""
    return name.startswith("_") and "=" not in name


def _parquet_files(folder: Path) -> list[Path]:
    arrow = require("pyarrow", "duckdb", "Collapsing a folder")
    datasets = require("pyarrow.dataset", "duckdb", "Collapsing a folder")
    listing = datasets.dataset(folder.resolve(), schema=arrow.schema([]), ignore_prefixes=["."])
    files = [folder / Path(file).relative_to(folder.resolve()) for file in sorted(listing.files)]
    return [file for file in files if not _is_private(file.name) and is_parquet(file)]


def _refuse_table_with_history(folder: Path) -> None:
    is_iceberg = any(folder.glob("metadata/*.metadata.json"))
    if is_iceberg or (folder / "_delta_log").is_dir() or (folder / ".hoodie").is_dir():
        raise RDError(
            f"{folder} is a Delta, Iceberg or Hudi table, whose files also hold deleted rows. "
            "Open it in Spark, Polars or DuckDB, and pass that frame to rd.collapse."
        )


def _partitions(relative: Path) -> Partitions:
    pairs = (folder.split("=", 1) for folder in relative.parts[:-1] if "=" in folder)
    return {
        unquote(name): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for name, value in pairs
    }
