"""Feedback, written answers, and the instructor's marks."""

import pandas as pd
import pytest
from classes import grade, solved, untouched
from nbformat.v4 import new_code_cell, new_markdown_cell
from packages import command


@pytest.fixture
def files(master, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    below = untouched(master, "=1+1")
    below.cells.append(new_markdown_cell("<script>In a cell of my own</script>"))
    wrong = solved(master, "007", "size**0.5", "size")
    wrong.cells[8:8] = [new_code_cell("%whos"), new_code_cell("%history")]
    grade(tmp_path, {"a.ipynb": wrong, "b.ipynb": below, "c.ipynb": untouched(master, "../blank")})
    return tmp_path / "grades-files"


def test_feedback_has_their_work_and_a_hint_and_nothing_hidden(files):
    assert sorted(path.name for path in files.glob("feedback/*")) == [
        "007.html",
        "1_1.html",
        "blank.html",
    ]
    page = (files / "feedback/007.html").read_text()
    assert [
        text
        for text in ("root = size", "0 of 2", "Halve the power", "3 of 3", "= &#39;007&#39;")
        if text not in page
    ] == []
    assert [text for text in ("SECRET", "4321", "** 0.5", "curvature") if text in page] == []


def test_answers_are_gathered_with_the_rubric_and_stay_text(files):
    page = (files / "written/1_roots-why.html").read_text()
    for text in (
        "ever more slowly",
        "All for curvature",
        "&lt;script&gt;In a cell",
        "Blank: 1 of 3",
    ):
        assert text in page
    assert "<script" not in page
    assert ",'=1+1," in (files / "marks.csv").read_text()


def test_marks_that_a_spreadsheet_saved_reach_the_totals_and_the_pages(files):
    marks = pd.read_csv(files / "marks.csv", dtype=str).set_index("student")
    marks.loc["007", ["mark", "comment"]] = "2,5", "Très <b>bien"
    marks = marks.rename({"007": "7"}).assign(mine="x")[::-1]
    marks.to_csv(files / "marks.csv", sep=";", encoding="cp1252")
    assert "no mark yet: 1" in command("marks", files / "marks.csv").stdout
    totals = pd.read_csv(files / "totals.csv", dtype=str, keep_default_na=False)
    assert totals[["student", "total", "out_of"]].values.tolist() == [
        ["../blank", "0", "9"],
        ["007", "5.5", "9"],
        ["'=1+1", "", "9"],
    ]
    page = (files / "feedback/007.html").read_text(encoding="utf-8")
    assert "5.5 of 9" in page and "Très &lt;b&gt;bien" in page
    for old, new, message in [("2,5", "4.5", "from 0 to 4"), ("7;", "8;", "is by 007, not 8")]:
        text = (files / "marks.csv").read_text(encoding="cp1252")
        (files / "other.csv").write_text(text.replace(old, new), encoding="utf-8")
        assert message in command("marks", files / "other.csv").stderr


def test_grading_again_overwrites_no_marks(files):
    assert "may hold marks" in command("grade", "in").stderr
    (files / "marks.csv").write_text("mine")
    (files.parent / "grades.csv").unlink()
    assert "grades-files-2" in command("grade", "in").stdout
    assert (files / "marks.csv").read_text() == "mine"


def test_the_files_of_two_markers_add_up(files):
    marks = pd.read_csv(files / "marks.csv", dtype=str).set_index("student")
    for student, mark in (("007", "1"), ("'=1+1", "2")):
        own = marks.copy()
        own.loc[student, ["mark", "comment"]] = mark, f"Worth {mark}"
        own.to_csv(files / "own.csv")
        assert command("marks", files / "own.csv").exit_code == 0
    assert pd.read_csv(files / "totals.csv")["written"].tolist() == [0, 1, 2]
    assert "Worth 1" in (files / "feedback/007.html").read_text(encoding="utf-8")
