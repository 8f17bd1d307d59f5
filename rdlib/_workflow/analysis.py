"""`rdlib analyze`: run the notebook own_data on a user's file, and put the report in place."""

import itertools
import re
import tempfile
from pathlib import Path
from typing import Any

from rdlib._data.errors import RDError
from rdlib._data.handover import Handover
from rdlib._data.locations import shipped_folder
from rdlib._workflow.replication.collecting import VERDICTS, exhibit_files
from rdlib._workflow.replication.execution import Job, run_jobs
from rdlib._workflow.replication.package import Package, read_notebook

_LISTING = "build/files.txt"  # what the analysis in a folder wrote


def default_folder(file: Path) -> Path:
    """A folder that does not exist yet."""
    stem = f"{file.name.lstrip('.').partition('.')[0]}-rd"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(Path(name) for name in names if not Path(name).exists())


def analyze(parameters: dict[str, Any], out: Path, timeout: int) -> Path | None:
    """Write the report. Returns the folder to which any earlier results were moved."""
    out = out.resolve()
    around = Package.around(out)
    if (out / VERDICTS).exists() or (around.root == out and not around.shipped):
        raise RDError(f"{out} holds a replication package's exhibits. Choose another --out.")
    notebook = read_notebook("own_data", shipped_folder() / "notebooks" / "own_data.ipynb")
    out.parent.mkdir(parents=True, exist_ok=True)
    # Beside the destination, so that files are moved and never half copied.
    with tempfile.TemporaryDirectory(
        prefix=".staging-", dir=out if out.is_dir() else out.parent
    ) as staging:
        job = Job(
            notebook, parameters, Handover(str(Path(staging, "run")), None, False), report=True
        )
        if problem := run_jobs([job], 1, timeout)[0]:
            raise RDError(f"The analysis failed, and nothing was written: {problem}")
        moves = {file: file for file in exhibit_files(job.folder)}
        moves |= {
            "build/own_data.ipynb": "executed.ipynb",
            "build/index.html": "page.html",
            _LISTING: "files.txt",
        }
        (job.folder / "files.txt").write_text("\n".join(moves) + "\n", encoding="utf-8")
        earlier = _set_aside(out, list(moves), Path(parameters["data_file"]))
        for target, source in moves.items():
            (out / target).parent.mkdir(parents=True, exist_ok=True)
            (job.folder / source).replace(out / target)
    return earlier


def _set_aside(out: Path, coming: list[str], data_file: Path) -> Path | None:
    """Keep whatever would be replaced or left stale, since its notebook may have been edited."""
    listed = (
        (out / _LISTING).read_text(encoding="utf-8").splitlines()
        if (out / _LISTING).exists()
        else []
    )
    ours = [file for file in listed if re.fullmatch(r"(build|figures|tables)/\w[\w.-]*", file)]
    present = [file for file in dict.fromkeys([*coming, *ours]) if (out / file).exists()]
    if any((out / file).samefile(data_file) for file in present):
        raise RDError(
            f"The results would displace the input {data_file.name}. Choose another --out."
        )
    if not present:
        return None
    folders = (out / "earlier" / str(number) for number in itertools.count(1))
    folder = next(each for each in folders if not each.exists())
    for file in present:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (out / file).replace(folder / file)
    return folder
