import contextlib
import io
import re
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from packages import rdlib

from rdlib._workflow.teaching.release import student_version, with_student_id

MASTERS = sorted((Path(__file__).resolve().parents[2] / "notebooks/assignments").glob("*.ipynb"))
# A typical mistake in each set, and the tests that must catch it.
MISTAKES = {
    "1": ("np.floor(", "np.trunc(", "test_binned"),
    "2": ('variance="var"', 'variance="std"', "test_cells"),
    "3": ("bound / 2 * near", "bound * near", "test_worst_bias test_interval"),
    "4": ("index[index.index < cutoff]", "index[index.index <= cutoff]", "test_logit_bound"),
}


def solution(master, old="", new=""):
    notebook = nbformat.read(master, 4)
    assert any(old in cell.source for cell in notebook.cells)
    for cell in notebook.cells:
        cell.source = cell.source.replace(old, new)
    return notebook


def grade(folder, submissions, *options):
    for (student, master), notebook in submissions.items():
        (folder / "in" / student).mkdir(parents=True, exist_ok=True)
        text = notebook if isinstance(notebook, str) else nbformat.writes(notebook)
        (folder / "in" / student / master.name).write_text(text, encoding="utf-8")
    result = rdlib(folder, "grade", "in", *options)
    assert result.returncode == 0, result.stderr
    return pd.read_csv(folder / "grades.csv", index_col="student", keep_default_na=False)


@pytest.mark.parametrize(
    "master",
    [MASTERS[0], *(pytest.param(each, marks=pytest.mark.slow) for each in MASTERS[1:])],
    ids=lambda path: path.stem,
)
def test_the_solution_earns_all_the_blank_none_and_a_mistake_its_own_points(tmp_path, master):
    old, new, failed = MISTAKES[master.name[0]]
    notebooks = {
        "right": solution(master),
        "blank": student_version(master),
        "wrong": solution(master, old, new),
    }
    grades = grade(tmp_path, {(student, master): each for student, each in notebooks.items()})
    assert grades.loc["right", "points"] == grades.loc["right", "out_of"] >= 10
    assert grades.loc["blank", "points"] == 0
    assert grades.loc["wrong", "failed"] == failed
    assert (grades["note"] == "").all()


@pytest.mark.slow
def test_copied_broken_and_endless_submissions_lose_only_their_own_points(tmp_path):
    master, scope = MASTERS[0], {}
    for cell in with_student_id(solution(master), "ann").cells[:5]:
        if cell.cell_type == "code":
            with contextlib.redirect_stdout(io.StringIO()):
                exec(cell.source, scope)
    anns_number = solution(master, "### END SOLUTION\nnaive", f"naive = {scope['naive']}")
    no_tests = student_version(master)
    no_tests.cells = [cell for cell in no_tests.cells if not cell.metadata.nbgrader.get("grade")][
        :3
    ]
    with_helper = solution(master, "np.floor(", "helper(")
    with_helper.cells.insert(3, nbformat.v4.new_code_cell("helper = np.floor"))
    submissions = {
        "ann": anns_number,
        "bob": with_student_id(nbformat.from_dict(anns_number), "ann"),
        "deleted": no_tests,
        "helper": with_helper,
        "endless": solution(master, "pair = elections", "while True: pass\npair = elections"),
        "killed": solution(master, "pair = elections", "import os; os._exit(1)\npair = elections"),
        "not json": "{",
    }
    grades = grade(
        tmp_path,
        {(student, master): each for student, each in submissions.items()},
        "--timeout",
        15,
    )
    assert grades["points"].to_dict() == {
        "ann": 10,
        "bob": 9,
        "deleted": 0,
        "endless": 8,
        "helper": 10,
        "killed": 8,
        "not json": 0,
    }
    assert grades.loc[["killed", "not json"], "note"].str.contains("stopped early").all()
    assert "may hold marks" in rdlib(tmp_path, "grade", "in").stderr


@pytest.mark.slow
def test_student_versions_hold_no_solution_and_the_key_is_executed(tmp_path):
    result = rdlib(tmp_path, "assignments", "--student", "ann")
    assert result.returncode == 0, result.stderr
    assert len(MASTERS) == 4
    for master in MASTERS:
        cells = nbformat.read(tmp_path / "build/assignments/student/ann" / master.name, 4).cells
        shown = {line.strip() for cell in cells for line in cell.source.splitlines()}
        secret = set()
        for cell in nbformat.read(master, 4).cells:
            blocks = re.findall(r"### BEGIN .+?### END [A-Z ]+", cell.source, flags=re.DOTALL)
            if cell.cell_type == "markdown" and cell.metadata.nbgrader.solution:
                blocks = [cell.source]
            secret |= {
                line.strip()
                for block in blocks
                for line in block.splitlines()
                if len(line.strip()) > 3
            }
        assert len(secret) > 20
        assert not secret & shown
        assert "student_id: str = 'ann'" in shown
        assert not any(cell.get("outputs") for cell in cells)
        assert "**Goals.**" in cells[0].source
        assert "**Prerequisites.**" in cells[0].source
        assert "image/png" in (tmp_path / "build/assignments/key" / master.name).read_text(
            encoding="utf-8"
        )
