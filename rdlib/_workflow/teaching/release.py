"""`rdlib assignments`: the folder for students, and the instructor's key."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import nbformat

from rdlib._data.errors import RDError
from rdlib._data.handover import Handover
from rdlib._data.locations import shipped_folder
from rdlib._workflow.deposit.zips import own_wheel
from rdlib._workflow.replication.execution import Job, run_jobs
from rdlib._workflow.replication.package import Package, read_notebook
from rdlib._workflow.teaching.sets import ProblemSet, problem_sets
from rdlib._workflow.teaching.starting import START


def release(
    package: Package, students: Sequence[str], out: Path, workers: int, timeout: int
) -> None:
    """Write out/student/ (a folder for each student, if any are named) and out/key/."""
    sets = list(problem_sets(package).values())
    for student in students:
        if not re.fullmatch(r"\w[\w.@-]*", student):
            raise RDError(
                f"{student!r} cannot name a folder. Use letters, digits and . _ @ - in an id."
            )
    versions = {name: [each.student_version(name) for each in sets] for name in students or [""]}
    _write_key(sets, out, workers, timeout)
    wheel_name, wheel = own_wheel(set((shipped_folder() / "notebooks" / "assignments").rglob("*")))
    for student, notebooks in versions.items():
        folder = out / "student" / student
        folder.mkdir(parents=True, exist_ok=True)
        (folder / wheel_name).write_bytes(wheel)
        (folder / "README.md").write_text(START.format(wheel=wheel_name), encoding="utf-8")
        for each, notebook in zip(sets, notebooks, strict=True):
            nbformat.write(notebook, folder / each.path.name)
            for file in each.files(notebook):
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(each.path.parent / file, folder / file)


def _write_key(sets: Sequence[ProblemSet], out: Path, workers: int, timeout: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=out) as staging:
        jobs = []
        for each in sets:
            handover = Handover(str(Path(staging, each.name).resolve()), None, False)
            jobs.append(Job(read_notebook(each.name, each.path), {}, handover))
        for job, problem in zip(jobs, run_jobs(jobs, workers, timeout), strict=True):
            if problem:
                raise RDError(f"The solution to {job.notebook.path.name} fails: {problem}")
        (out / "key").mkdir(exist_ok=True)
        for job in jobs:
            (job.folder / "executed.ipynb").replace(out / "key" / job.notebook.path.name)
            (job.folder / "page.html").replace(out / "key" / f"{job.notebook.name}.html")
