"""What was written with commit 77c96cf still works: a cell table, a package folder, notebooks."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from packages import rdlib, run_notebook
from pytest import approx

import rdlib as rd
from rdlib._cli import main

HERE = Path(__file__).parent
QUICK = {  # smaller simulations
    "05_binary_outcome_bounds": {"runs": 20},
    "07_cps_placebo": {"runs": 20, "bandwidths": [5], "sizes": [200]},
    "08_specification_error": {"runs": 5, "scores_per_side": [10]},
    "09_series_estimator": {"runs": 2, "sizes": [500, 1000]},
}


def test_a_version_1_cell_table_opens_and_is_written_the_same(samples, tmp_path):
    stored = pd.read_csv(HERE / "cells_version_1.csv")
    rows = rd.Design(samples["rcp"], "log_cn", "elig_year", 0, treatment="retired")
    ours, expected = (rd.local_poly(d, 9) for d in (rd.Design.from_cells(stored, 0), rows))
    assert (ours.estimate, ours.std_error) == approx((expected.estimate, expected.std_error))
    samples["rcp"].to_csv(tmp_path / "rows.csv", index=False)
    flags = [
        "--outcome",
        "log_cn",
        "--running",
        "elig_year",
        "--treatment",
        "retired",
        "--window",
        "-10",
        "10",
    ]
    command = ["collapse", str(tmp_path / "rows.csv"), *flags, "--out", str(tmp_path / "cells.csv")]
    assert CliRunner().invoke(main, command).exit_code == 0
    written = pd.read_csv(tmp_path / "cells.csv")
    assert list(written) == list(stored)
    assert np.allclose(written, stored, rtol=1e-12, atol=1e-15)  # the order of a sum may vary


def test_a_package_folder_rebuilds_and_is_archived(tmp_path):
    root = shutil.copytree(HERE / "package", tmp_path / "paper")
    result = rdlib(root, "replicate")
    assert (result.returncode, result.stdout.splitlines()[0]) == (0, "10 printed numbers: 10 match")
    assert rdlib(root, "archive").returncode == 0


@pytest.mark.parametrize("path", sorted(HERE.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_their_numbers_still_match(path, root, monkeypatch):
    """Only their code is kept. The problem sets hold their own tests."""
    monkeypatch.chdir(root)  # where a notebook finds its ledger
    scope = run_notebook(path, QUICK.get(path.stem, {}))[1]
    if path.stem in ("01_oreopoulos", "02_lalive", "03_lee_elections"):
        verdicts = repr(scope["exhibits"].compare())
        assert " match" in verdicts
        assert "mismatch" not in verdicts
