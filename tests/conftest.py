from pathlib import Path

import numpy as np
import pytest

import rdlib as rd

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def samples():
    """The real data, under the names that reference/rdhonest.csv uses."""
    load = rd.datasets.load
    return {
        "lee08": load("lee"),
        "headst": load("head_start"),
        "rebp_men": load("lalive").query("period and not female"),
        "rebp_women": load("lalive").query("period and female"),
        "senate": load("senate"),
        "social_security": load("social_security"),
        "rcp": load("retirement").assign(log_cn=lambda rows: np.log(rows["cn"])),
        "cghs": load("oreopoulos").assign(log_earnings=lambda rows: np.log(rows["earnings"])),
    }


@pytest.fixture
def no_kernels(monkeypatch):
    from packages import RUN_JOBS, run_without_kernels

    monkeypatch.setattr(RUN_JOBS, run_without_kernels)
