"""Run one submission. This has a process of its own, which the grader can end at any time.

The job is job.json in the working directory. Standard output carries a line of JSON for each test
as it is marked, so that whatever happens later, the points earned so far are kept.
"""

import copy
import json
import logging
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbgrader.preprocessors import Execute
from nbgrader.utils import determine_grade, is_grade, is_solution

from rdlib._workflow.replication.worker import OwnKernel
from rdlib._workflow.teaching.release import with_student_id


def _grade_id(cell: Any) -> str:
    return cell.metadata.get("nbgrader", {}).get("grade_id", "")


def assemble(master: Any, submission: Any) -> Any:
    """The master notebook with the student's answers, and any code cells that they added.

    Everything else is the master's, so editing or deleting a test changes nothing.
    """
    known = {_grade_id(cell) for cell in master.cells}
    answers: dict[str, str] = {}
    before: dict[str, list[Any]] = {}
    added: list[Any] = []
    for cell in submission.cells:
        if (name := _grade_id(cell)) and name in known and name not in answers:
            answers[name], before[name], added = cell.source, added, []
        elif cell.cell_type == "code":
            added.append(nbformat.v4.new_code_cell(cell.source))
    notebook = copy.deepcopy(master)
    notebook.cells = []
    for cell in master.cells:
        notebook.cells += [*before.get(_grade_id(cell), []), cell]
        if is_solution(cell):  # never fall back on the master's own solution
            cell.source = answers.get(_grade_id(cell), "")
    return notebook


class _Marker(Execute):
    def on_cell_executed(self, **details: Any) -> None:
        super().on_cell_executed(**details)
        cell = details["cell"]
        if is_grade(cell) and not is_solution(cell):
            # nbgrader takes any warning for a failure, which would punish harmless ones.
            cell.outputs = [output for output in cell.outputs if output.output_type == "error"]
            print(json.dumps({_grade_id(cell): determine_grade(cell)[0]}), flush=True)

    def output(self, outs: Any, msg: Any, display_id: Any, cell_index: int) -> Any:
        """Keep errors only, so that a loop that prints cannot fill the memory."""
        return (
            super().output(outs, msg, display_id, cell_index)
            if msg["msg_type"] == "error"
            else None
        )


def main() -> None:
    logging.disable(logging.CRITICAL)
    job = json.loads(Path("job.json").read_text(encoding="utf-8"))
    master, submission = (
        nbformat.read(job[name], as_version=4) for name in ("master", "submission")
    )
    notebook = with_student_id(assemble(master, submission), job["student_id"])
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        marker = _Marker(
            timeout=job["timeout"], kernel_manager_class=OwnKernel, kernel_name="python3"
        )
        marker.preprocess(notebook, {"metadata": {"path": scratch}})
