"""The numbers that a notebook hands back for the ledger."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from rdlib._workflow.replication.ledger import Key, Regenerated

_RECORDS = "records.json"


def read_records(folder: Path) -> dict[Key, Regenerated]:
    return read_file(folder / _RECORDS)


def read_file(path: Path) -> dict[Key, Regenerated]:
    listed = json.loads(path.read_text(encoding="utf-8")) if path.exists() else []
    return {
        (paper, exhibit, entry): Regenerated(**found) for (paper, exhibit, entry), found in listed
    }


def add_records(folder: Path, records: Mapping[Key, Regenerated]) -> None:
    listed = [(key, asdict(found)) for key, found in (read_records(folder) | dict(records)).items()]
    (folder / _RECORDS).write_text(json.dumps(listed), encoding="utf-8")


def kept_records(results: Path, notebook: str) -> Path:
    """Where a notebook's records stay after the run, for `rdlib ledger`."""
    return results / "build" / "records" / f"{notebook}.json"


def keep_records(folder: Path, target: Path) -> None:
    if (folder / _RECORDS).exists():
        target.parent.mkdir(exist_ok=True)
        (folder / _RECORDS).replace(target)
