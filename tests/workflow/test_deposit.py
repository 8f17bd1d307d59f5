import contextlib
import hashlib
import shutil
import subprocess
import zipfile
from unittest import mock

import pytest
from packages import RUN_JOBS, command, run_without_kernels, snapshot
from typesetting import needs_pdflatex


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("deposit") / "my paper"
    assert command("new", str(root)).exit_code == 0
    with (root / "data/manifest.csv").open("a") as manifest:
        manifest.write(
            'data/raw/*,no,A registry,"Registry | <b>2020</b>",Confidential,Apply to it\n'
        )
    for file in (
        "data/raw/people.dta",
        "stray.xlsx",
        ".env",
        ".git/config",
        "env/pyvenv.cfg",
        "env/a.py",
        "notebooks/.ipynb_checkpoints/a.ipynb",
    ):
        (root / file).parent.mkdir(exist_ok=True)
        (root / file).write_text("PRIVATE")
    with contextlib.chdir(root), mock.patch(RUN_JOBS, run_without_kernels):
        result = command("replicate")
    assert (result.exit_code, result.stdout.splitlines()[0]) == (0, "40 printed numbers: 40 match")
    return root


@pytest.fixture
def package(built, tmp_path, monkeypatch, no_kernels):
    monkeypatch.chdir(root := shutil.copytree(built, tmp_path / "copy"))
    return root


def test_what_the_deposit_holds_and_leaves_out(package):
    output = command("archive").output
    with zipfile.ZipFile(package / "dist/replication.zip") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    assert [files.pop(folder) for folder in ("data/raw/", "data/derived/")] == [b"", b""]
    assert {
        "Makefile",
        "requirements.lock",
        "data/sample.csv",
        "build/02_main.ipynb",
        "figures/figure_1.pdf",
    } <= files.keys()
    assert len([name for name in files if name.endswith(".whl")]) == 1
    assert not [
        name for name, content in files.items() if b"PRIVATE" in content or name.startswith(".")
    ]
    sums = files.pop("SHA256SUMS").decode().splitlines()
    assert sums == [
        f"{hashlib.sha256(content).hexdigest()}  {name}" for name, content in files.items()
    ]
    for phrase in ("data/raw/people.dta", "stray.xlsx", "deposit.toml: right_to_use", "LICENSE"):
        assert phrase in output
    readme = files["README.md"].decode()
    assert [line[3:] for line in readme.splitlines() if line.startswith("## ")] == [
        "Overview",
        "Data availability and provenance",
        "Statements about rights",
        "Data files",
        "Computational requirements",
        "Programs",
        "Instructions",
        "Tables and figures",
        "References",
    ]
    for phrase in (
        "How to get it: Apply to it",
        r"Registry \| \<b\>2020",
        "| Manuscript, Table 1 | 02\\_main.ipynb |",
        "numpy 2.",
        "- [ ] The authors obtained",
    ):
        assert phrase in readme


def test_describing_the_package_needs_no_new_run_and_empties_the_list(package):
    description = 'title = "T"\nauthors = ["A"]\noverview = "O"\n'
    description += "right_to_use = true\nright_to_redistribute = true\n"
    (package / "deposit.toml").write_text(description)
    (package / "LICENSE").write_text("Terms")
    result = command("archive")
    assert (result.exit_code, "Yet to supply" in result.output) == (0, False)
    readme = zipfile.Path(package / "dist/replication.zip", "README.md").read_text(encoding="utf-8")
    assert (readme.count("- [x]"), "To be supplied" in readme) == (2, False)


def test_the_same_inputs_give_the_same_bytes(package, built):
    assert command("archive", "--out", "a.zip").exit_code == 0
    assert command("replicate").exit_code == 0
    assert snapshot(package / "build") == snapshot(built / "build")
    first = (package / "a.zip").read_bytes()
    assert command("archive", "--out", "a.zip").exit_code == 0
    assert (package / "a.zip").read_bytes() == first


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("data/sample.csv", "\n", "\n\n"),
        ("data/raw/people.dta", "P", "Q"),
        ("notebooks/02_main.ipynb", "= 0.95", "= 0.9"),
        ("tables/table_1.tex", "4.70", "5.70"),
        ("data/published/main.csv", "4.70", "4.71"),
    ],
)
def test_a_change_since_the_run_is_refused(package, file, old, new):
    (package / file).write_text(
        (package / file).read_text(encoding="utf-8").replace(old, new), encoding="utf-8"
    )
    result = command("archive")
    assert (result.exit_code, f"after the last run: {file}." in result.stderr) == (1, True)
    assert not (package / "dist").exists()


def test_a_mismatch_is_refused(package):
    ledger = package / "data/published/main.csv"
    ledger.write_text(ledger.read_text().replace("4.70", "4.71"))
    assert "printed 4.71" in command("replicate").stderr
    assert "no complete, successful run" in command("archive").stderr


def test_data_missing_from_the_manifest_are_refused(package):
    (package / "data/manifest.csv").write_text("file,redistribute\ndata/sample.csv,yes\n")
    assert "data/raw/people.dta is not in data/manifest.csv" in command("archive").stderr


def test_nothing_is_overwritten(package):
    (package / "mine.zip").write_text("mine")
    before = snapshot(package)
    assert "is not empty" in command("new", ".").stderr
    assert "not an earlier deposit" in command("archive", "--out", "mine.zip").stderr
    assert snapshot(package) == before


@needs_pdflatex
def test_the_example_manuscript_is_one_page_and_compiling_it_needs_no_new_run(package):
    subprocess.run(["make", "paper"], check=True, capture_output=True)
    log = (package / "paper/paper.log").read_text()
    assert ("(1 page," in log, "Overfull" in log, "undefined" in log) == (True, False, False)
    assert command("archive").exit_code == 0
