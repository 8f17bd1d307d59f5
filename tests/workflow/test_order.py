"""Notebooks that depend on each other, and on a file that may be absent.

These run the notebooks' code in this process. test_paper.py does the like with kernels.
"""

import shutil

import pandas as pd
import pytest
from packages import HEADER, command, snapshot, write_notebook

pytestmark = pytest.mark.usefixtures("no_kernels")

CLEAN = """
import pandas as pd
rows = pd.read_csv("../data/raw/people.csv") * scale
rows.to_stata("../data/derived/clean.dta", time_stamp=pd.Timestamp.now())
"""
MAIN = """
import pandas as pd, rdlib as rd
exhibits, rows = rd.Exhibits("main"), pd.read_stata("../data/derived/clean.dta")
exhibits.record("Paper", "Table 1", {"mean": rows["pay"].mean()})
exhibits.table("table_1", rows[["pay"]].mean().to_frame("mean"))
"""
PUBLIC = 'import rdlib as rd; rd.Exhibits("public").record("Paper", "Text", {"pi": 3.14159})'
MANIFEST = "file,redistribute,access\ndata/raw/people.csv,no,Write to the registry\n"


@pytest.fixture
def paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, code in (("2_clean", CLEAN), ("10_main", MAIN), ("11_public", PUBLIC)):
        write_notebook(tmp_path, name, code)
    (tmp_path / "data/raw").mkdir()
    (tmp_path / "data/raw/people.csv").write_text("pay\n1.5\n3.0\n")
    (tmp_path / "data/manifest.csv").write_text(MANIFEST)
    (tmp_path / "data/published/main.csv").write_text(HEADER + "Paper,Table 1,mean,2.25\n")
    (tmp_path / "data/published/public.csv").write_text(HEADER + "Paper,Text,pi,3.14\n")
    assert command("replicate").stdout.startswith("2 printed numbers: 2 match")
    return tmp_path


def statuses():
    return pd.read_csv("tables/replication.csv")["status"].tolist()


def test_a_change_to_the_cleaning_reaches_the_ledger(paper):
    write_notebook(paper, "2_clean", CLEAN, parameters="scale = 2")
    assert "regenerated 4.5" in command("replicate").stderr


@pytest.mark.parametrize("folder", ["data/derived", "data", "notebooks"])
def test_nothing_derived_survives_or_is_lost_and_a_file_with_a_time_archives(paper, folder):
    write_notebook(paper, "2_clean", CLEAN.replace("data/derived", folder))
    write_notebook(paper, "10_main", MAIN.replace("data/derived", folder))
    for _ in range(2):
        assert (command("replicate").exit_code, command("archive").exit_code) == (0, 0)
    write_notebook(paper, "2_clean", "pass")
    result = command("replicate")
    assert "10_main.ipynb failed" in result.stderr
    assert f"did not make {folder}/clean.dta" in result.stdout
    assert (paper / "build/set-aside" / folder / "clean.dta").exists()


def test_a_failure_stops_the_notebooks_after_it(paper):
    write_notebook(paper, "2_clean", "1 / 0")
    result = command("replicate")
    assert (result.exit_code, "11_public.ipynb was not run" in result.stderr) == (1, True)
    assert statuses() == ["not-checked", "not-checked"]
    assert "no complete, successful run" in command("archive").stderr


@pytest.mark.parametrize("deed", ["open(path, 'a').write('4\\n')", "import os; os.remove(path)"])
def test_a_run_that_changes_its_input_fails(paper, deed):
    write_notebook(paper, "2_clean", CLEAN, f"path = '../data/raw/people.csv'\n{deed}")
    message = "data/raw/people.csv is an input, but it changed while 2_clean.ipynb ran"
    assert message in command("replicate").stderr


def test_a_log_of_the_run_is_no_input(paper):
    (paper / "make-log.txt").write_text("started")
    write_notebook(paper, "12_more", "open('../make-log.txt', 'a').write('more')")
    assert (command("replicate").exit_code, command("archive").exit_code) == (0, 0)


def test_changed_parameters_leave_the_derived_files_alone(paper):
    before = snapshot(paper / "data")
    for names in ([], ["clean", "main"]):
        shutil.rmtree(paper / "build/runs", ignore_errors=True)
        assert command("replicate", *names, "-p", "scale", "2").exit_code == 0
        assert next(paper.glob("build/runs/*/tables/table_1.csv")).read_text().endswith("4.5\n")
        assert snapshot(paper / "data") == before


def test_a_partial_run_says_when_what_it_reads_is_stale(paper):
    assert "stale" not in command("replicate", "main").stdout
    write_notebook(paper, "2_clean", CLEAN, parameters="scale = 2")
    assert "2_clean.ipynb has changed since" in command("replicate", "main").stdout


def test_an_input_that_an_author_keeps_in_the_derived_folder_stays(paper):
    (paper / "data/derived/from_stata.csv").write_text("a\n1\n")
    (paper / "data/derived/stray.csv").write_text("a\n1\n")
    (paper / "data/manifest.csv").write_text(MANIFEST + "data/derived/from_stata.csv,yes,\n")
    assert command("replicate").exit_code == 0
    assert sorted(snapshot(paper / "data/derived")) == ["clean.dta", "from_stata.csv"]


@pytest.mark.parametrize(
    "cleaning",
    [
        CLEAN,
        "import glob\n" + CLEAN.replace('"../data/raw/people.csv"', "glob.glob(PATH)[0]"),
        "import os\nif os.path.exists(PATH):\n " + CLEAN.strip().replace("\n", "\n "),
    ],
    ids=["reads", "looks for it", "skips it"],
)
def test_without_the_withheld_file_the_rest_runs_and_nothing_is_destroyed(paper, cleaning):
    write_notebook(paper, "2_clean", cleaning.replace("PATH", "'../data/raw/people.csv'"))
    assert command("replicate").exit_code == 0
    shutil.rmtree(paper / "data/raw")
    before = snapshot(paper)
    result = command("replicate")
    assert (result.exit_code, statuses()) == (0, ["not-checked", "match"])
    assert "How to get it: Write to the registry" in result.stdout
    after = snapshot(paper)
    changed = {file for file in before if after[file] != before[file]}
    assert changed == {"build/index.html", "build/run.json", "tables/replication.csv"}
    assert after["build/earlier-replication.csv"] == before["tables/replication.csv"]
    assert "lacked data/raw/people.csv" in command("archive").stderr


def test_a_shared_derived_file_lets_the_later_notebooks_run(paper):
    (paper / "data/manifest.csv").write_text(MANIFEST + "data/derived/clean.dta,yes,\n")
    shutil.rmtree(paper / "data/raw")
    assert "clean.dta is used as it was deposited" in command("replicate").stdout
    assert statuses() == ["match", "match"]


@pytest.mark.parametrize("notebook", ["2_clean", "11_public"])
def test_an_absent_file_does_not_excuse_a_bug(paper, notebook):
    shutil.rmtree(paper / "data/raw")
    write_notebook(paper, notebook, "raed_csv('../data/raw/people.csv')")
    assert "NameError" in command("replicate").stderr


def test_a_file_that_the_author_saves_during_a_run_is_never_moved(paper):
    write_notebook(paper, "12_wait", "open('../data/raw/' + 'new_wave'[::-1], 'w').write('mine')")
    assert command("replicate").exit_code == 0
    write_notebook(paper, "12_wait", "pass")
    assert command("replicate").exit_code == 0
    assert (paper / "data/raw/evaw_wen").read_text() == "mine"


def test_a_failed_run_does_not_cost_the_editor_the_shared_derived_file(paper):
    (paper / "data/manifest.csv").write_text(MANIFEST + "data/derived/clean.dta,yes,\n")
    (paper / "data/raw/people.csv").write_text("")
    assert command("replicate").exit_code == 1
    shutil.rmtree(paper / "data/raw")
    assert (command("replicate").exit_code, statuses()) == (0, ["match", "match"])
