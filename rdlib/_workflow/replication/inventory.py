"""Which of a package's files belong to it, and a record of the last complete run."""

import hashlib
import json
import math
import os
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any

import psutil

RECORD = Path("build", "run.json")
OUTPUT_FOLDERS = ("figures", "tables")

_GENERATED = {"build", "dist", "external"}  # at the top level only
_PROSE = {".md", ".cff", ".bib"}
_DESCRIPTIONS = {"deposit.toml", "data/manifest.csv"}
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


def inputs(root: Path) -> dict[str, str]:
    """Digests of whatever could change a result: not outputs, prose or an earlier deposit."""
    return {
        file: _input_digest(root / file)
        for file in package_files(root)
        if (path := PurePosixPath(file)).parts[0] not in OUTPUT_FOLDERS
        and path.suffix not in _PROSE
        and file not in _DESCRIPTIONS
        and not path.name.startswith("LICENSE")
        and not (path.suffix == ".zip" and path.parts[0] != "data")
    }


def outputs(root: Path) -> dict[str, str]:
    built = [*root.glob("build/[0-9]*.ipynb"), *root.glob("build/[0-9]*.html")]
    files = [file for file in package_files(root) if file.partition("/")[0] in OUTPUT_FOLDERS]
    files += sorted(path.relative_to(root).as_posix() for path in built)
    return {file: digest(root / file) for file in files}


def versions() -> dict[str, str]:
    return {"Python": platform.python_version()} | {n: metadata.version(n) for n in _REPORTED}


def read_record(root: Path) -> dict[str, Any]:
    try:
        return json.loads((root / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def write_record(root: Path, used: dict[str, str], seconds: float, jobs: int) -> None:
    """Record a complete, successful, default run. Repeating it keeps the first one's timing."""
    state = {"inputs": used, "outputs": outputs(root), "versions": versions()}
    if not state.items() <= read_record(root).items():
        memory = psutil.virtual_memory().total / 2**30
        machine = f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        machine += f"{memory:.0f} GiB of memory"
        measured = {"minutes": math.ceil(seconds / 60), "jobs": jobs, "machine": machine}
        (root / RECORD).write_text(json.dumps(state | measured, indent=1) + "\n", encoding="utf-8")
