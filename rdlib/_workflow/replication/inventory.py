"""Which of a package's files belong to it, and a record of the last complete run."""

import hashlib
import json
import math
import os
import platform
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any

import psutil

from rdlib._workflow.replication.description import Source, read_description

RECORD = Path("build", "run.json")
OUTPUT_FOLDERS = ("figures", "tables")
CODE = {".py", ".ipynb", ".r", ".do", ".jl", ".sh", ".j2", ".mplstyle", ".typed"}

_GENERATED = {"build", "dist", "external"}  # at the top level only
_PROSE = {".md", ".cff", ".bib"}
_TYPESETTING = re.compile(
    r"\.(tex|sty|cls|bst|pdf|docx|aux|bbl|blg|bcf|fls|fdb_latexmk|toc|lof|lot|nav|snm|dvi|xdv"
    r"|synctex(\.gz)?|run\.xml|idx|ind|ilg|spl|fff|ttt|ent|glo|gls|brf|vrb|thm|loa|tdo"
    r"|png|jpe?g|eps|svg|bak|swp)$|[~#]$"
)
_LOG = re.compile(r"\.(log|out|err)$|(^|[/_.-])logs?([/_.-][^.]*)?(\.txt)?$")
_DESCRIPTIONS = {"deposit.toml", "data/manifest.csv"}
_QUICK_TO_READ = 2**28  # bytes
_REPORTED = ("rd-replication", "numpy", "scipy", "pandas", "matplotlib", "papermill")


def package_files(root: Path) -> Iterator[str]:
    """Every file but hidden ones, environments and generated folders, in a fixed order."""
    for folder, children, files in os.walk(root):
        here = Path(folder)
        children[:] = sorted(
            name
            for name in children
            if not name.startswith(".")
            and name not in ("__pycache__", "node_modules")
            and not (here == root and name in _GENERATED)
            and not any((here / name / sign).exists() for sign in ("pyvenv.cfg", "conda-meta"))
        )
        for name in sorted(files):
            if not name.startswith(".") and (here / name).is_file():
                yield (here / name).relative_to(root).as_posix()


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _input_digest(path: Path) -> str:
    """A notebook's stored outputs are not an input, so only its sources count."""
    if path.suffix == ".ipynb":
        try:
            sources = ["".join(cell["source"]) for cell in json.loads(path.read_bytes())["cells"]]
            return hashlib.sha256(json.dumps(sources).encode()).hexdigest()
        except (ValueError, KeyError, TypeError):
            pass
    return digest(path)


def _is_input(file: str, listed: bool) -> bool:
    """Whether it could change a result, unlike outputs, prose, logs or an earlier deposit."""
    path = PurePosixPath(file)
    if path.parts[0] in (*OUTPUT_FOLDERS, *_GENERATED) or file in _DESCRIPTIONS:
        return False
    if path.suffix in _PROSE or path.name.startswith("LICENSE"):
        return False
    if path.parts[0] == "data":
        return True
    if _TYPESETTING.search(file):
        return False
    return listed or not (path.suffix == ".zip" or _LOG.search(file))


def input_files(root: Path, sources: Sequence[Source], but: Collection[str] = ()) -> list[str]:
    listed = {file for source in sources for file in source.files(root)}
    files = sorted({*package_files(root), *listed} - {read_description(root).manuscript, *but})
    return [file for file in files if _is_input(file, file in listed)]


def digests(root: Path, files: Iterable[str]) -> dict[str, str]:
    return {file: _input_digest(root / file) for file in files}


def stamp(path: Path) -> tuple[int, int] | None:
    """Changes whenever the file is written or deleted."""
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None


class Snapshot:
    """Files as they were before a run. Unless `thorough`, large ones are known by their stamps."""

    def __init__(self, root: Path, files: Sequence[str], thorough: bool) -> None:
        self._root = root
        self._stamps = {file: stamp(root / file) for file in files}
        self.digests = digests(
            root, (f for f in files if thorough or (root / f).stat().st_size < _QUICK_TO_READ)
        )

    def changed(self) -> list[str]:
        written = [f for f, before in self._stamps.items() if stamp(self._root / f) != before]
        now = digests(self._root, (file for file in written if (self._root / file).is_file()))
        return [file for file in written if file not in now or now[file] != self.digests.get(file)]


def versions() -> dict[str, str]:
    return {"Python": platform.python_version()} | {n: metadata.version(n) for n in _REPORTED}


def read_record(root: Path) -> dict[str, Any]:
    try:
        return json.loads((root / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def write_record(
    root: Path, facts: dict[str, Any], written: Iterable[str], seconds: float, jobs: int
) -> None:
    """Record a complete, successful, default run. Repeating it keeps the first one's timing."""
    state = facts | {
        "outputs": {file: digest(root / file) for file in sorted(written)},
        "versions": versions(),
        "lacking": [],
    }
    if not state.items() <= read_record(root).items():
        memory = psutil.virtual_memory().total / 2**30
        machine = f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        machine += f"{memory:.0f} GiB of memory"
        measured = {"minutes": math.ceil(seconds / 60), "jobs": jobs, "machine": machine}
        (root / RECORD).write_text(json.dumps(state | measured, indent=1) + "\n", encoding="utf-8")
