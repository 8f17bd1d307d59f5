"""Released results stay as they were, unless they were wrong."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from released import grid

RECORDED = pd.read_csv(Path(__file__).with_name("grid.csv"), sep=";", index_col=["design", "call"])


@pytest.mark.parametrize("design", grid.DESIGNS)
def test_results_are_those_released(design):
    recorded = RECORDED.loc[design, "numbers"]
    found = grid.results(design, recorded.index)
    changed = {}
    for call, text in recorded.items():
        expected = [float(number) for number in text.split()]
        tolerance = 1e-6 if call.startswith("search") else 1e-9
        if found.get(call) != approx(expected, rel=tolerance, abs=1e-14, nan_ok=True):
            changed[call] = (found.get(call), expected)
    assert changed == {}
