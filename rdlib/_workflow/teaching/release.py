"""Student versions and the instructor's key, from problem sets in nbgrader's format."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbformat

from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._data.handover import Handover
from rdlib._data.locations import shipped_folder
from rdlib._workflow.replication.execution import Job, run_jobs
from rdlib._workflow.replication.package import Package, read_notebook

_STEPS = (
    "LockCells",
    "ClearSolutions",
    "ClearOutput",
    "ClearHiddenTests",
    "ClearMarkScheme",
    "ComputeChecksums",
)


def problem_sets(package: Package) -> dict[str, Path]:
    """The package's own, or else those that ship with rdlib."""
    for root in (package.root, shipped_folder()):
        if paths := sorted((root / "notebooks" / "assignments").glob("*.ipynb")):
            return {path.stem: path for path in paths}
    raise RDError("There are no problem sets in notebooks/assignments.")


def with_student_id(notebook: Any, student_id: str) -> Any:
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            line = f"student_id: str = {student_id!r}"
            lines = cell.source.splitlines()
            cell.source = "\n".join(
                line if re.match(r"student_id\b", each) else each for each in lines
            )
    return notebook


def student_version(path: Path, student_id: str = "") -> Any:
    steps = require("nbgrader.preprocessors", "teaching", "Making assignments")
    notebook, resources = nbformat.read(path, as_version=4), {"nbgrader": {"notebook": path.stem}}
    if student_id:
        with_student_id(notebook, student_id)
    for name in _STEPS:
        notebook, resources = getattr(steps, name)().preprocess(notebook, resources)
    return notebook


def release(
    package: Package, students: Sequence[str], out: Path, workers: int, timeout: int
) -> None:
    """Write out/student/ (a folder for each student, if any are named) and out/key/."""
    paths = problem_sets(package)
    for student in students:
        if not re.fullmatch(r"\w[\w.@-]*", student):
            raise RDError(
                f"{student!r} cannot name a folder. Use letters, digits and . _ @ - in an id."
            )
    versions = {
        out / "student" / student / path.name: student_version(path, student)
        for student in students or [""]
        for path in paths.values()
    }
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=out) as staging:
        handovers = {
            name: Handover(str(Path(staging, name).resolve()), None, False) for name in paths
        }
        jobs = [Job(read_notebook(name, path), {}, handovers[name]) for name, path in paths.items()]
        for job, problem in zip(jobs, run_jobs(jobs, workers, timeout), strict=True):
            if problem:
                raise RDError(f"The solution to {job.notebook.path.name} fails: {problem}")
        (out / "key").mkdir(exist_ok=True)
        for job in jobs:
            (job.folder / "executed.ipynb").replace(out / "key" / job.notebook.path.name)
            (job.folder / "page.html").replace(out / "key" / f"{job.notebook.name}.html")
    for target, notebook in versions.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, target)
