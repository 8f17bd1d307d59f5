"""Problem sets and hand-ins for the tests to grade."""

import contextlib
import json
from pathlib import Path

import nbformat
import pandas as pd
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from packages import command

from rdlib._workflow.teaching.sets import ProblemSet, without_mark_scheme

MASTERS = sorted((Path(__file__).resolve().parents[1] / "notebooks/assignments").glob("*.ipynb"))


def cell(source, name, *, code=True, points=None, solution=False, task=False):
    marks = {"grade_id": name, "solution": solution, "task": task, "schema_version": 3}
    marks |= {"grade": points is not None and not task, "locked": not solution}
    marks |= {} if points is None else {"points": points}
    return (new_code_cell if code else new_markdown_cell)(source, metadata={"nbgrader": marks})


def write_set(root, name, *cells):
    (root / "notebooks/assignments").mkdir(parents=True, exist_ok=True)
    (root / "deposit.toml").touch()
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    notebook = new_notebook(cells=list(cells), metadata={"kernelspec": kernel})
    nbformat.write(notebook, path := root / f"notebooks/assignments/{name}.ipynb")
    return path


def untouched(master, student_id=""):
    return ProblemSet(master).student_version(student_id)


def solved(master, student_id="", old="", new=""):
    """The student's version with the right answers, or with one change to them."""
    notebook = untouched(master, student_id)
    for own, ours in zip(notebook.cells, ProblemSet(master).master.cells, strict=True):
        if ours.metadata.get("nbgrader", {}).get("solution"):
            lines = without_mark_scheme(ours.source).splitlines()
            own.source = "\n".join(line for line in lines if "SOLUTION" not in line)
    assert any(old in each.source for each in notebook.cells)
    for each in notebook.cells:
        each.source = each.source.replace(old, new)
    return notebook


def hand_in(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        text = content if isinstance(content, str) else json.dumps(content)
        (folder / name).write_text(text, encoding="utf-8")


def grade(root, files, *options, source="in"):
    hand_in(root / "in", files)
    with contextlib.chdir(root):
        result = command("grade", source, *options)
    assert (result.exit_code, "Warning" in result.stdout) == (0, False), result.output
    options = {"keep_default_na": False, "na_values": {"points": [""]}, "dtype": {"student": str}}
    return pd.read_csv(root / "grades.csv", **options).set_index("student")
