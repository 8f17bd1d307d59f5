"""`rdlib archive` with a withheld file."""

import json
import shutil
import zipfile

import nbformat
import pytest
from packages import command, write_notebook
from test_leak_search import ROWS

pytestmark = pytest.mark.usefixtures("no_kernels")

CLEAN = """
import numpy as np, pandas as pd
rows = pd.read_csv("../data/raw/people.csv")
clean = pd.DataFrame({"centred": rows["score"] - 60, "log_pay": np.log(rows["pay"])})
clean.to_csv("../data/derived/clean.csv", index=False)
rows.groupby("region")["pay"].mean().to_csv("../data/derived/means.csv")
print(rows.describe())
"""
MANIFEST = "file,redistribute\ndata/raw/people.csv,no\n"


@pytest.fixture
def paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_notebook(tmp_path, "01_clean", CLEAN)
    (tmp_path / "data/raw").mkdir()
    ROWS.to_csv(tmp_path / "data/raw/people.csv", index=False)
    (tmp_path / "data/manifest.csv").write_text(MANIFEST)
    assert command("replicate").exit_code == 0
    return tmp_path


def refusal(paper):
    result = command("archive")
    assert (result.exit_code, (paper / "dist").exists()) == (1, False)
    return result.stderr


def save_output(paper, text):
    notebook = nbformat.read(paper / "notebooks/01_clean.ipynb", 4)
    notebook.cells[1].outputs = [nbformat.v4.new_output("stream", text=text)]
    nbformat.write(notebook, paper / "notebooks/01_clean.ipynb")


def test_a_sound_deposit_lists_its_files_and_has_no_saved_output(paper):
    save_output(paper, "an old output")
    (paper / "data/manifest.csv").write_text(MANIFEST + "data/derived/means.csv,yes\n")
    listed = command("archive").stdout.partition("Left out")[0].split()[1:]
    with zipfile.ZipFile(paper / "dist/replication.zip") as archive:
        assert archive.namelist() == ["data/published/", "data/raw/", *listed]
        assert b"an old output" not in archive.read("notebooks/01_clean.ipynb")
        assert json.loads(archive.read("data/.derived"))["made"] == ["data/derived/means.csv"]
        readme = archive.read("README.md").decode()
    assert [name for name in listed if "derived/" in name] == ["data/derived/means.csv"]
    for phrase in ("run in this order", "| lee.csv | US House elections", "GPL-3"):
        assert phrase in readme


def test_a_copy_among_the_tables(paper):
    (paper / "tables/scratch").mkdir()
    shutil.copy(paper / "data/raw/people.csv", paper / "tables/scratch/a.csv")
    assert "tables/scratch/a.csv is a copy of data/raw/people.csv" in refusal(paper)
    (paper / "tables/scratch/a.csv").write_text("anything else")
    assert command("replicate").exit_code == 0
    assert "did not write tables/scratch/a.csv" in refusal(paper)


def test_rows_saved_in_a_source_notebook(paper):
    save_output(paper, repr(ROWS.head(3)))
    assert "notebooks/01_clean.ipynb, the output of cell 2: rows 1, 2, 3 of data/" in refusal(paper)


def test_derived_rows_in_an_executed_notebook_until_the_author_allows_it(paper):
    write_notebook(paper, "01_clean", CLEAN, "print(clean.head())")
    assert command("replicate").exit_code == 0
    assert "build/01_clean.ipynb, the output of cell 3: rows 1, 2, 3, 4, 5 of" in refusal(paper)
    (paper / "deposit.toml").write_text('allow = ["build/01_clean.ipynb"]')
    assert "build/01_clean.ipynb: deposit.toml allows it" in command("archive").stdout


def test_a_derived_file_of_rows_that_the_manifest_lets_in(paper):
    write_notebook(paper, "01_clean", CLEAN, "clean[:50].to_csv('../data/derived/some.csv')")
    (paper / "data/manifest.csv").write_text(MANIFEST + "data/derived/some.csv,yes\n")
    assert command("replicate").exit_code == 0
    assert "data/derived/some.csv: rows 1, 2" in refusal(paper)


def test_a_withheld_file_behind_a_link(paper, tmp_path_factory):
    vault = shutil.move(paper / "data/raw", tmp_path_factory.mktemp("vault"))
    (paper / "data/raw").symlink_to(vault)
    (paper / "notes.md").write_text(f"Ask about {ROWS['code'][5]}.")
    assert "notes.md, from line 1: 1 identifier from the column code" in refusal(paper)


def test_a_slip_in_the_name_of_a_withheld_file(paper):
    (paper / "data/manifest.csv").write_text(
        "file,redistribute\ndata/raw,yes\ndata/raw/peple.csv,no\n"
    )
    assert "lets in data/raw/people.csv" in refusal(paper)
