"""Grade a folder of submissions."""

import contextlib
import json
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
import psutil
from tqdm import tqdm

from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._workflow.replication.execution import start_python

COLUMNS = ["student", "assignment", "points", "out_of", "by_hand", "failed", "note"]
_CELL_LIMITS = 4  # a whole notebook may take this many times the limit for a cell
_START_UP = 30  # seconds


def grade(
    masters: dict[str, Path], folder: Path, workers: int, timeout: int
) -> tuple[pd.DataFrame, list[Path]]:
    """A row for each student and each assignment that anyone handed in, and the notebooks that
    belong to none. `folder` has a folder for each student, named by their id."""
    require("nbgrader", "teaching", "Grading")
    notebooks = [
        p
        for p in sorted(folder.rglob("*.ipynb"))
        if not any(part.startswith(".") for part in p.relative_to(folder).parts)
    ]
    students = sorted(
        path for path in folder.iterdir() if path.is_dir() and not path.name.startswith(".")
    )
    handed_in: dict[tuple[str, str], list[Path]] = {}
    for path in notebooks:
        # The name may have gained a suffix, as in "1_plots (1).ipynb".
        names = [name for name in masters if path.stem.startswith(name)]
        if names and path.parent != folder:
            handed_in.setdefault(
                (path.relative_to(folder).parts[0], max(names, key=len)), []
            ).append(path)
    if not handed_in:
        raise RDError(
            f"{folder} has no submissions. Each goes in STUDENT_ID/, named as one of: "
            f"{', '.join(masters)}."
        )
    cases = [
        (s.name, name)
        for s in students
        for name in masters
        if any(key[1] == name for key in handed_in)
    ]
    running: list[subprocess.Popen[str]] = []

    def row(case: tuple[str, str]) -> dict[str, Any]:
        paths, (tests, by_hand) = handed_in.get(case, []), _points(masters[case[1]])
        earned: dict[str, float] = {}
        note = "No submission." if not paths else "Several notebooks; keep one and grade again."
        if len(paths) == 1:
            earned, note = _run(masters[case[1]], paths[0], case[0], timeout, running)
            note = note if earned.keys() < tests.keys() else ""
        points = {name: min(earned.get(name) or 0, most) for name, most in tests.items()}
        failed = " ".join(name for name in tests if points[name] < tests[name])
        return dict(
            zip(
                COLUMNS,
                (*case, sum(points.values()), sum(tests.values()), by_hand, failed, note),
                strict=True,
            )
        )

    with ThreadPoolExecutor(workers) as pool:
        try:
            rows = list(tqdm(pool.map(row, cases), total=len(cases), leave=False, disable=None))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in running:
                _end(process)
    graded = {path for paths in handed_in.values() for path in paths}
    return pd.DataFrame(rows), [path for path in notebooks if path not in graded]


def _points(master: Path) -> tuple[dict[str, float], float]:
    """The points of each automatic test, and the total for written answers."""
    marks = [
        cell.metadata.get("nbgrader", {}) for cell in nbformat.read(master, as_version=4).cells
    ]
    graded = [each for each in marks if each.get("grade")]
    tests = {each["grade_id"]: each["points"] for each in graded if not each.get("solution")}
    return tests, sum(each["points"] for each in graded) - sum(tests.values())


def _run(
    master: Path,
    submission: Path,
    student: str,
    timeout: int,
    running: "list[subprocess.Popen[str]]",
) -> tuple[dict[str, float], str]:
    """The points earned, and why the run ended if it did so early."""
    with tempfile.TemporaryDirectory(prefix="rdlib-") as name:
        folder = Path(name)
        job = {
            "master": str(master),
            "submission": str(submission.resolve()),
            "student_id": student,
            "timeout": timeout,
        }
        (folder / "job.json").write_text(json.dumps(job), encoding="utf-8")
        with (folder / "log.txt").open("w") as log, (folder / "marks.txt").open("w") as marks:
            running.append(
                process := start_python("rdlib._workflow.teaching.marker", folder, {}, marks, log)
            )
            try:
                process.wait(_CELL_LIMITS * timeout + _START_UP)
                last = (folder / "log.txt").read_text(errors="replace").strip().rpartition("\n")[2]
                note = f"It stopped early: {last.partition(':')[0].rpartition('.')[2][:80]}."
            except subprocess.TimeoutExpired:
                _end(process)
                note = "It ran out of time."
        earned: dict[str, float] = {}
        for line in (folder / "marks.txt").read_text(errors="replace").splitlines():
            with contextlib.suppress(ValueError, TypeError):
                earned |= json.loads(line)
        return earned, note


def _end(process: "subprocess.Popen[str]") -> None:
    """Kill a marker that is still running, with its kernel and whatever that started."""
    if process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            for child in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
        process.kill()
        process.wait()
