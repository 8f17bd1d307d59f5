"""Every table in a data file, as far as it can be read without its author's options."""

import json
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from rdlib._data.errors import RDError
from rdlib._data.reading.raw import Options, SeveralTablesError, check_size
from rdlib._data.reading.read import interpret, load


def read_tables(path: Path) -> list[pd.DataFrame]:
    """Raises RDError if the file cannot be read."""
    with warnings.catch_warnings(action="ignore"):
        if path.suffix.lower() == ".zip":
            return [table for _, member in members_of(path) for table in _if_readable(member)]
        if path.suffix.lower() in (".json", ".jsonl", ".ndjson", ".feather", ".arrow"):
            return [_by_pandas(path)]
        try:
            return [_one_table(path, None)]
        except SeveralTablesError as several:
            return [_one_table(path, name) for name in several.names]


def _if_readable(path: Path) -> list[pd.DataFrame]:
    try:
        return read_tables(path)
    except RDError:
        return []


def _by_pandas(path: Path) -> pd.DataFrame:
    try:
        if path.suffix.lower() in (".feather", ".arrow"):
            return pd.read_feather(path)
        if path.suffix.lower() == ".json":
            return pd.DataFrame(json.loads(path.read_bytes()))
        return pd.read_json(path, lines=True)
    except (ValueError, TypeError, ImportError, OSError) as error:
        raise RDError(f"Cannot read {path.name} as a table: {error}") from None


def _one_table(path: Path, sheet: str | None) -> pd.DataFrame:
    raw = load(path, Options(sheet=sheet), ())
    for guess in (Options(), Options(decimal="," if raw.semicolons else ".", day_first=True)):
        try:
            return interpret(raw, guess, None)
        except RDError:
            continue
    return raw.frame.reset_index(drop=True)


def members_of(path: Path) -> Iterator[tuple[str, Path]]:
    """Each file of a zip in turn, unpacked under a name of our own choosing."""
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
            for entry in archive.infolist():
                if not entry.is_dir():
                    check_size(entry.file_size)
                    member = Path(folder, "member" + "".join(Path(entry.filename).suffixes[-2:]))
                    member.write_bytes(archive.read(entry))
                    yield entry.filename, member
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError) as error:
        raise RDError(f"Cannot open {path.name}: {error}") from None
