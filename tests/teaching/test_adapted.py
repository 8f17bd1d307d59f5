"""An instructor's own set is marked as nbgrader marks it."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import nbgrader
import pytest
from classes import cell, grade, hand_in, solved, untouched, write_set

TASK = "Draw it.\n=== BEGIN MARK SCHEME ===\nAxes.\n=== END MARK SCHEME ==="
PARTIAL = """score = 0
for x in (1, 2):
    try:
        score += square(x) == x * x
    except Exception:
        pass
float(score)"""
SQUARE = "def square(x):\n    ### BEGIN SOLUTION\n    return x * x\n    ### END SOLUTION"
CHANGES = {
    "right": ("", ""),
    "half": ("return x * x", "return x"),
    "warns": ("return x * x", "import warnings; warnings.warn(str(x)); return x * x"),
}
EXPECTED = {"blank": 0, "half": 1, "right": 7, "warns": 0}


@pytest.fixture
def adapted(tmp_path):
    path = write_set(
        tmp_path,
        "squares",
        cell("offset = int(open('offset.txt').read())", "data"),
        cell(SQUARE, "square", solution=True),
        cell(PARTIAL, "partial", points=2),
        cell("### AUTOTEST square(3 + offset)\n### HASHED AUTOTEST square(4)", "auto", points=5),
        cell(TASK, "task", code=False, points=3, task=True),
    )
    (path.parent / "offset.txt").write_text("2")
    return path


def test_partial_credit_autotests_and_tasks(adapted, tmp_path):
    right = solved(adapted)
    work = {"blank": untouched(adapted)}
    for name, change in CHANGES.items():
        work[name] = nbformat.from_dict(right)
        work[name].cells[1].source = right.cells[1].source.replace(*change)
    grades = grade(tmp_path, {f"{name}/squares.ipynb": each for name, each in work.items()})
    assert grades["points"].to_dict() == EXPECTED
    assert grades[["out_of", "by_hand"]].drop_duplicates().values.tolist() == [[7, 3]]
    assert "partial credit of 1" in grades.loc["half", "reasons"]
    assert "printed a warning" in grades.loc["warns", "reasons"]


@pytest.mark.slow
def test_nbgraders_autograde_gives_those_marks(adapted, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)  # for alembic

    def run(*arguments):
        command = [sys.executable, "-m", "nbgrader", *arguments]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr

    shutil.copytree(adapted.parent, tmp_path / "source/ps")
    shutil.copy(Path(nbgrader.__file__).parent / "docs/source/user_guide/autotests.yml", tmp_path)
    run("generate_assignment", "ps")
    for name in EXPECTED:
        notebook = nbformat.read(tmp_path / "release/ps/squares.ipynb", 4)
        if name in CHANGES:
            notebook.cells[1].source = SQUARE.replace(*CHANGES[name])
        hand_in(tmp_path / "submitted", {f"{name}/ps/squares.ipynb": notebook})
    run("autograde", "ps")
    run("export", "--to", "theirs.csv")
    with (tmp_path / "theirs.csv").open() as file:
        assert {row["student_id"]: float(row["score"]) for row in csv.DictReader(file)} == EXPECTED
    assert grade(tmp_path, {}, source="submitted")["points"].to_dict() == EXPECTED
