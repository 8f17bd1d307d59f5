"""What the runner tells a notebook, and the progress that the notebook reports."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

VARIABLE = "RDLIB_RUN"
_PROGRESS, _MODULES = "progress.txt", "modules.txt"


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

    def report_module(self, name: str) -> None:
        """An optional package that rdlib has loaded, which the package's lock must then have."""
        if Path(self.folder).is_dir() and name not in self.modules():
            with Path(self.folder, _MODULES).open("a", encoding="utf-8") as file:
                file.write(f"{name}\n")

    def modules(self) -> list[str]:
        path = Path(self.folder, _MODULES)
        return path.read_text(encoding="utf-8").split() if path.exists() else []

    @classmethod
    def current(cls) -> "Handover | None":
        return cls(**json.loads(os.environ[VARIABLE])) if VARIABLE in os.environ else None
