"""Correct work earns its points however it arrives, and nothing is passed over in silence."""

import os
import shutil
import zipfile

import pytest
from classes import grade, hand_in, solved, untouched
from nbformat.v4 import new_code_cell
from packages import command


def without_metadata(notebook):
    for cell in notebook.cells:
        cell.metadata = {}
    return notebook


def typed_answer(master, student_id):
    """Right for this id's sample only."""
    return solved(master, student_id, "size**0.5", repr(len(student_id) ** 0.5))


@pytest.mark.parametrize(
    "lose", [lambda notebook: notebook, without_metadata], ids=["kept", "lost"]
)
def test_what_a_student_adds_is_kept_and_the_tests_stay_ours(master, tmp_path, lose):
    imports = solved(master, "", "size**0.5", "math.sqrt(size) * one")
    given = imports.cells[2]
    given.source = f"from google.colab import drive\n{given.source}\nimport math\none = size / size"
    helper = solved(master, "", "2 * x", "double(x)")
    helper.cells.insert(0, new_code_cell("double = lambda x: x + x"))
    new_cell = untouched(master)
    new_cell.cells.insert(5, new_code_cell("root = size**0.5"))
    edited = solved(master, "", "size**0.5", "1")
    edited.cells[2].source = edited.cells[2].source.replace("len(student_id)", "1")
    edited.cells[5].source = "assert root > 0 or True"
    deleted = solved(master, "", "2 * x", "x")
    del deleted.cells[7], deleted.cells[5], deleted.cells[3]
    work = {"imports": imports, "helper": helper, "cell": new_cell, "edit": edited, "del": deleted}
    grades = grade(tmp_path, {f"{name}/PS1.ipynb": lose(each) for name, each in work.items()})
    assert grades["points"].to_dict() == {"imports": 5, "helper": 5, "cell": 2, "edit": 3, "del": 2}


LAYOUTS = {
    "flat": ["Copy_of_2_other.ipynb", "mine.ipynb.txt"],
    "Canvas": ["doeann_12345_678_1_roots-1.ipynb", "roebob_LATE_12346_679_PS1.ipynb"],
    "Moodle": [
        "Ann D_4711_assignsubmission_file_/a.ipynb",
        "Bø_4712_assignsubmission_file_a.ipynb",
    ],
    "Gradescope": [f"assignment_1_export/submission_{n}/a.ipynb" for n in (7, 8)],
    "wrapped": ["downloads/a.ipynb", "downloads/b.ipynb"],
    "dated": ["ps1_2026_10_ann.ipynb", "ps1_2026_10_bobby.ipynb"],
    "folders": ["class/ann/a.ipynb", "class/bobby/week 1/a.ipynb"],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("source", ["in", "in.zip"])
def test_each_layout_uses_the_right_id(master, tmp_path, layout, source):
    work = (typed_answer(master, name) for name in ("ann", "bobby"))
    hand_in(tmp_path / "in", dict(zip(LAYOUTS[layout], work, strict=True)) | {"__MACOSX/._a": "x"})
    shutil.make_archive(tmp_path / "in", "zip", tmp_path / "in")
    grades = grade(tmp_path, {}, source=source)
    assert grades[["points", "note"]].to_dict("split")["data"] == [[5, ""], [5, ""]]
    assert grades.index.tolist() == ["ann", "bobby"]


def test_ids_that_need_a_look_are_flagged(master, tmp_path):
    files = {
        "nameless_11_21_a.ipynb": solved(master),
        "twin_12_22_a.ipynb": solved(master, "same"),
        "other_13_23_a.ipynb": solved(master, "Same"),
        "again_14_100_a-1.ipynb": solved(master, "again"),
        "again_14_99_a.ipynb": solved(master, "again", "2 * x", "x"),
        "again_14_101_handout.ipynb": untouched(master, "again"),
        "copier/a.ipynb": typed_answer(master, "ann"),
    }
    grades = grade(tmp_path, files)
    assert grades["points"].to_dict() == {
        "nameless_11": 5,
        "same": 5,
        "Same": 5,
        "again": 5,
        "copier": 3,
    }
    for student, flag in {
        "nameless_11": "Missing id",
        "same": "Shared id: other_13",
        "again": "Second submission: again_14_100_a-1.ipynb is counted",
        "copier": "Conflicting ids: 'ann' and 'copier'",
    }.items():
        assert flag in grades.loc[student, "note"]


def test_a_file_that_cannot_be_graded_is_listed_as_that(master, tmp_path):
    (tmp_path / "in/nobody").mkdir(parents=True)
    files = {"good/a.ipynb": solved(master), "good/a.pdf": "%PDF", "cut/1_roots.ipynb": '{"cells'}
    files |= {"pdf/work.pdf": "%PDF", "foreign/a.ipynb": {"cells": [new_code_cell("1 + 1")]}}
    grades = grade(tmp_path, files | {"zip/a.zip": "no zip", "loose.docx": "x"})
    failed = grades.drop(["good", "nobody"])
    assert sorted(failed.index) == ["cut", "foreign", "loose.docx", "pdf", "zip"]
    assert failed["points"].isna().all()
    assert failed["note"].str.startswith("Could not grade").all()
    assert grades.loc[["good", "nobody"], "note"].tolist() == ["", "No submission."]


def test_broken_and_endless_work_loses_only_its_own_points_each_with_a_reason(master, tmp_path):
    faults = {
        "endless": ("root = size**0.5", "while True: print(1)"),
        "killed": ("def twice", "import os; os._exit(1)\ndef twice"),
        "syntax": ("size**0.5", "size**"),
        "asks": ("size**0.5", "input()"),
    }
    files = {f"{name}/a.ipynb": solved(master, "", *fault) for name, fault in faults.items()}
    grades = grade(tmp_path, files, "--timeout", 3)
    assert grades["points"].to_dict() == {"asks": 3, "endless": 3, "killed": 2, "syntax": 3}
    assert "took over 3 seconds" in grades.loc["endless", "reasons"]
    assert "SyntaxError" in grades.loc["syntax", "reasons"]
    assert "stopped early: it crashed at `import os" in grades.loc["killed", "note"]


@pytest.mark.parametrize(
    "name", ["../a.ipynb", "/a.ipynb", "b\\..\\..\\a.ipynb", "C:a.ipynb", "huge"]
)
def test_a_zip_is_checked_before_it_is_unpacked(master, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rdlib._workflow.teaching.unpacking.LARGEST_FILE", 1000)
    with zipfile.ZipFile("in.zip", "w") as archive:
        archive.writestr(name, "0" * (1001 if name == "huge" else 1))
    assert "is not unpacked" in command("grade", "in.zip").stderr
    assert not (tmp_path / "grades.csv").exists()


def test_sections_and_a_shared_prefix_are_not_students(master, tmp_path):
    places = ["mon/{}", "mon/{}", "tue/{}", *["ps_101_11_{}"] * 3]
    ids = ["a" * length for length in range(1, 7)]
    files = {
        f"{p.format(i)}.ipynb": typed_answer(master, i) for p, i in zip(places, ids, strict=True)
    }
    assert grade(tmp_path, files)["points"].to_dict() == dict.fromkeys(ids, 5)


def test_ids_typed_as_expressions_and_a_group(master, tmp_path):
    typed = {"123": "str(123)", "s7": '("s7")', "s4": '"s4";', "mine": "my_id"}
    files = {}
    for number, (student, line) in enumerate(typed.items()):
        work = files[f"submission_{number}/a.ipynb"] = typed_answer(master, student)
        work.cells[1].source = f'my_id = "mine"\nstudent_id = {line}'
    people = "  - {':name': Ann, ':sid': s99}\n  - {':name': Bo, ':sid': s7}"
    files["submission_metadata.yml"] = f"submission_1:\n  ':submitters':\n{people}"
    grades = grade(tmp_path, files)
    assert grades["points"].to_dict() == dict.fromkeys(typed, 5)
    assert grades.loc["s7", "note"] == "Group submission: Ann s99, Bo s7. They share this row."


def test_work_in_a_test_or_a_given_line_counts_and_an_unused_edit_is_named(master, tmp_path):
    above = solved(master, "", "root = size**0.5", "pass")
    above.cells[5].source = f"root = size**0.5\n{above.cells[5].source}"
    longer = solved(master, "", "size**0.5", "size")
    longer.cells[2].source += " ** 0.5"
    edited = solved(master, "", "size = my_sample()", "size = other = 1\nsize = 2")
    files = {"above/a.ipynb": above, "longer/a.ipynb": longer, "edited/a.ipynb": edited}
    files |= {"tie/final.ipynb": solved(master), "tie/old.ipynb": solved(master, "", "2 * x", "x")}
    hand_in(tmp_path / "in", files)
    for path in (tmp_path / "in/tie").iterdir():
        os.utime(path, (0, 0))
    grades = grade(tmp_path, {})
    assert grades["points"].to_dict() == {"above": 5, "longer": 5, "edited": 3, "tie": 5}
    assert "was not used: `size = 2`" in grades.loc["edited", "note"]


def test_one_students_two_ids_do_not_turn_everyones_folders_into_sections(master, tmp_path):
    files = {f"ann/{typed}.ipynb": solved(master, typed) for typed in ("101", "110")}
    files |= {"bob/a.ipynb": solved(master, "102"), "cy/a.ipynb": solved(master)}
    assert grade(tmp_path, files).index.tolist() == ["ann", "bob", "cy"]
