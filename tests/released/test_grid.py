"""Released results stay as they were, unless they were wrong."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from released import grid

RECORDED = pd.read_csv(
    Path(__file__).with_name("grid.csv"), sep=";", index_col=["design", "call"]
).sort_index()

# A fuzzy design's selector divides a side's outcome by its treatment, and both were measured at a
# category's first level. So these results changed with the labels.
CORRECTED = [
    (f"{scores}, all", call)
    for scores in grid.SCORES
    for call in ("search robust", "search robust cerrd")
]


@pytest.mark.parametrize("design", grid.DESIGNS)
def test_results_are_those_released(design):
    recorded = RECORDED["numbers"].drop(CORRECTED).loc[design]
    found = grid.results_of(*grid.design_of(design), recorded.index)
    changed = {}
    for call, text in recorded.items():
        expected = [float(number) for number in text.split()]
        tolerance = 1e-6 if call.startswith("search") else 1e-9
        if found.get(call) != approx(expected, rel=tolerance, abs=1e-14, nan_ok=True):
            changed[call] = (found.get(call), expected)
    assert changed == {}
