"""The five problem sets, handed out and graded."""

import re
import subprocess
import venv
import zipfile

import classes
import nbformat
import pytest
from classes import MASTERS, grade, solved, untouched, write_set
from packages import command

from rdlib._workflow.teaching.sets import ProblemSet, hint_of, is_test
from rdlib._workflow.teaching.written import questions_of

# A typical mistake in each set, and the tests that must catch it.
MISTAKES = {
    "1": ("np.floor(", "np.trunc(", "test_binned"),
    "2": ('variance="var"', 'variance="std"', "test_cells"),
    "3": ("bound / 2 * near", "bound * near", "test_worst_bias test_interval"),
    "4": ("index[index.index < cutoff]", "index[index.index <= cutoff]", "test_logit_bound"),
    "5": ("/ abs(stage)", "/ stage", "test_usual"),
}


@pytest.mark.parametrize(
    "master",
    [MASTERS[0], *(pytest.param(each, marks=pytest.mark.slow) for each in MASTERS[1:])],
    ids=lambda path: path.stem,
)
def test_the_solution_earns_all_the_blank_none_and_a_mistake_its_own_points(tmp_path, master):
    old, new, failed = MISTAKES[master.name[0]]
    work = {
        "right": solved(master),
        "blank": untouched(master),
        "wrong": solved(master, "", old, new),
    }
    grades = grade(tmp_path, {f"{name}/any.ipynb": each for name, each in work.items()})
    assert grades.loc["right", "points"] == grades.loc["right", "out_of"] >= 10
    assert (grades.loc["blank", "points"], grades.loc["wrong", "failed"]) == (0, failed)
    assert all(f"{name}: " in grades.loc["blank", "reasons"] for name in failed.split())
    assert (grades["note"] == "").all()
    page = (tmp_path / "grades-files/feedback/wrong.html").read_text(encoding="utf-8")
    assert ("Hint:" in page, "wanted" in page, "Rubric" in page) == (True, False, False)


@pytest.mark.parametrize("master", MASTERS, ids=lambda path: path.stem)
def test_every_test_has_a_hint_and_every_question_a_rubric_and_students_get_neither(master):
    ours = ProblemSet(master)
    assert all(hint_of(cell) for cell in filter(is_test, ours.master.cells))
    assert [each.rubric.count("\n- ") for each in questions_of(ours)] == [
        each.out_of for each in questions_of(ours)
    ]
    cells = ours.student_version("ann").cells
    shown = {line.strip() for cell in cells for line in cell.source.splitlines()}
    secret = set()
    for cell in nbformat.read(master, 4).cells:
        blocks = re.findall(r"### BEGIN .+?### END [A-Z ]+", cell.source, flags=re.DOTALL)
        if cell.cell_type == "markdown" and cell.metadata.nbgrader.solution:
            blocks = [cell.source]
        secret |= {line.strip() for block in blocks for line in block.splitlines()}
    assert len(secret) > 20
    assert not [line for line in secret & shown if len(line) > 3]
    assert "student_id: str = 'ann'" in shown
    assert "**Goals.**" in cells[0].source and "**Prerequisites.**" in cells[0].source


def test_work_on_the_first_release_of_a_set_is_still_graded(root, tmp_path):
    old = nbformat.read(root / "tests/released/notebooks" / MASTERS[0].name, 4)
    assert grade(tmp_path, {f"ann/{MASTERS[0].name}": old})["points"].tolist() == [10]


@pytest.mark.slow
def test_the_student_folder_is_enough_in_an_empty_environment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("assignments", "--student", "ann").exit_code == 0
    folder, key = (tmp_path / "build/assignments" / name for name in ("student/ann", "key"))
    for master in MASTERS:
        page = (key / master.name).with_suffix(".html").read_text(encoding="utf-8")
        assert "image/png" in page and "Rubric" in page
    (wheel,) = folder.glob("*.whl")
    assert not [name for name in zipfile.ZipFile(wheel).namelist() if "assignments" in name]
    assert wheel.name in (folder / "README.md").read_text(encoding="utf-8")
    venv.create(tmp_path / "empty", with_pip=True)
    code = [cell.source for cell in solved(MASTERS[0], "ann").cells if cell.cell_type == "code"]
    script = "\n".join([*code, "print(rd.__file__)"])
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("PIP_NO_COMPILE", "0")  # which to pip means that it should not compile
    result = subprocess.run(
        [tmp_path / "empty/bin/python", "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert str(tmp_path / "empty") in result.stdout


def test_a_file_is_handed_out_only_if_its_whole_name_is_there(tmp_path):
    problem_set = ProblemSet(write_set(tmp_path, "1_a", classes.cell("open('data.csv')", "read")))
    for name in ("data.csv", "a.csv", "data.c"):
        problem_set.path.with_name(name).touch()
    assert problem_set.files(problem_set.versions().released) == ["data.csv"]
