"""The exact test that a row near the cutoff is as likely to be on one side as on the other."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rdlib._checks.density.local_poly import local_poly_density
from rdlib._core.cells import SIDES, Cells
from rdlib._data.errors import RDError

_LEAST_ROWS = 20  # on each side of the first window
_WINDOWS = 10


def binomial(cells: Cells, window: float | None) -> dict[str, Any]:
    widths = [window] if window is not None else _default_windows(cells)
    table = pd.DataFrame([_test(cells, width) for width in widths])
    left, right = (int(table[f"n_{side}"].iloc[0]) for side in SIDES)
    share = (right if cells.sign > 0 else left) / (left + right)
    return {
        "p_value": float(table["p_value"].iloc[0]),
        "estimate": share,
        "std_error": math.sqrt(share * (1 - share) / (left + right)),
        "n_obs": left + right,
        "window": float(widths[0]),
        "windows": table,
    }


def _test(cells: Cells, width: float) -> dict[str, float]:
    window = cells.within(width, width)
    left, right = map(window.n_rows, SIDES)
    if not left + right:
        raise RDError(f"No rows lie within {width:g} of the cutoff. Widen the window.")
    p_value = min(1.0, 2 * special.bdtr(min(left, right), left + right, 0.5))
    return {"window": width, "n_left": left, "n_right": right, "p_value": p_value}


def _default_windows(cells: Cells) -> list[float]:
    """Multiples of the first, or if those pass the density test's bandwidth, steps up to it."""
    first = 0.0
    for side in SIDES:
        rows = np.cumsum(cells.outwards(cells.count, side))
        enough = min(int(rows.searchsorted(_LEAST_ROWS)), len(rows) - 1)
        first = max(first, abs(float(cells.outwards(cells.x, side)[enough])))
    last = _WINDOWS * first
    try:
        bandwidth = min(local_poly_density(cells, None)["bandwidth"])
    except RDError:  # too few scores for that test
        bandwidth = math.inf
    return np.linspace(first, bandwidth if first < bandwidth < last else last, _WINDOWS).tolist()
