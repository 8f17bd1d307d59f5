"""A paper with a confidential file, from `rdlib new` to the data editor's rebuild."""

import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from packages import rdlib, snapshot, write_notebook

CLEAN = """
import patsy  # which the template's lock lacks
import rdlib as rd
students = rd.read_data("../data/raw/students.dta").drop(columns="pupil_id")
students.to_csv("../data/derived/students.csv", index=False)
rd.Exhibits("clean").number("nStudents", len(students))
students.describe()
"""
PUBLIC = "import rdlib as rd; rd.Exhibits('public').record('Manuscript', 'Text', {'cutoff': 60})"


def make(folder, *arguments):
    return subprocess.run(["make", *arguments], cwd=folder, capture_output=True, text=True)


def statuses(folder):
    return pd.read_csv(folder / "tables/replication.csv")["status"].value_counts().to_dict()


@pytest.mark.slow
def test_from_new_to_a_rebuild_with_and_without_the_withheld_file(tmp_path):
    paper, editor = tmp_path / "my paper", tmp_path / "data editor"
    assert rdlib(tmp_path, "new", paper).returncode == 0
    students = pd.read_csv(paper / "data/sample.csv")
    students["pupil_id"] = [f"P{7919 * row % 100003:06d}" for row in students.index]
    (paper / "data/sample.csv").unlink()
    (paper / "data/raw").mkdir()
    students.to_stata(paper / "data/raw/students.dta", write_index=False)
    manifest = "file,redistribute,access\ndata/raw/students.dta,no,Write to the school board\n"
    (paper / "data/manifest.csv").write_text(manifest)
    write_notebook(paper, "01_clean", CLEAN, "students.head()")
    write_notebook(paper, "04_public", PUBLIC)
    (paper / "data/published/public.csv").write_text(
        "paper,exhibit,entry,printed\nManuscript,Text,cutoff,60\n"
    )
    assert rdlib(paper, "lock", "patsy").returncode == 0

    # The author borrows this environment. The editor's is fresh.
    borrowed = (f"BIN={Path(sys.executable).parent}", "READY=")
    assert make(paper, *borrowed).returncode == 0
    refusal = make(paper, "archive", *borrowed).stderr
    assert "build/01_clean.html" in refusal
    assert "build/01_clean.ipynb, the output of cell 3: rows 1, 2, 3, 4, 5" in refusal
    notebook = nbformat.read(paper / "notebooks/01_clean.ipynb", 4)
    del notebook.cells[-1]
    nbformat.write(notebook, paper / "notebooks/01_clean.ipynb")
    result = make(paper, "all", "archive", *borrowed)
    assert (result.returncode, statuses(paper)) == (0, {"match": 41}), result.stderr

    shutil.unpack_archive(paper / "dist/replication.zip", editor)
    deposited = snapshot(editor)
    assert not [name for name, content in deposited.items() if b"P007919" in content]
    result = make(editor, f"PYTHON={sys.executable}")
    assert (result.returncode, statuses(editor)) == (0, {"not-checked": 40, "match": 1})
    assert "Write to the school board" in result.stdout
    changed = [name for name in deposited if (editor / name).read_bytes() != deposited[name]]
    assert changed == ["tables/replication.csv"]
    assert "incomplete" in make(editor, "archive").stderr

    shutil.copy(paper / "data/raw/students.dta", editor / "data/raw")
    shutil.rmtree(editor / "tables")
    assert make(editor, "all", "archive").returncode == 0
    assert snapshot(editor / "tables") == snapshot(paper / "tables")
