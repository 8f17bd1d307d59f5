"""What the runner tells a notebook, and what the notebook hands back."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from rdlib._workflow.replication.ledger import Key, Regenerated

VARIABLE = "RDLIB_RUN"
_RECORDS = "records.json"
_PROGRESS = "progress.txt"


@dataclass(frozen=True)
class Handover:
    folder: str  # where exhibits wait until the notebook has succeeded
    ledger: str | None  # None when parameters were changed
    external: bool

    def as_environment(self) -> dict[str, str]:
        return {VARIABLE: json.dumps(asdict(self))}

    def report_progress(self, text: str) -> None:
        Path(self.folder, _PROGRESS).write_text(text, encoding="utf-8")

    def progress(self) -> str:
        path = Path(self.folder, _PROGRESS)
        return path.read_text(encoding="utf-8") if path.exists() else ""

    @classmethod
    def current(cls) -> "Handover | None":
        return cls(**json.loads(os.environ[VARIABLE])) if VARIABLE in os.environ else None


def read_records(folder: Path) -> dict[Key, Regenerated]:
    path = folder / _RECORDS
    listed = json.loads(path.read_text(encoding="utf-8")) if path.exists() else []
    return {
        (paper, exhibit, entry): Regenerated(**found) for (paper, exhibit, entry), found in listed
    }


def add_records(folder: Path, records: Mapping[Key, Regenerated]) -> None:
    listed = [(key, asdict(found)) for key, found in (read_records(folder) | dict(records)).items()]
    (folder / _RECORDS).write_text(json.dumps(listed), encoding="utf-8")
