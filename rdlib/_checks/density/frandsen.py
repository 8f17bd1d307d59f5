"""Frandsen's (2017) test for manipulation of a discrete running variable."""

import math
from typing import Any

import numpy as np
from scipy import special

from rdlib._core.cells import Cells
from rdlib._data.errors import RDError


def frandsen(cells: Cells, bound: float | None) -> dict[str, Any]:
    """Given the rows at three adjacent scores, those at the middle one are binomial.

    If its mass is within a fraction k of its neighbours' mean, the probability lies between
    (1 - k) / (3 - k) and (1 + k) / (3 + k). Each tail is tested at its least favourable end.
    """
    codes = cells.score_codes
    middle = codes[cells.split] - (cells.sign < 0)  # the first treated score
    if not 0 < middle < codes[-1]:
        raise RDError("The discrete density test needs two distinct scores on the treated side.")
    lines = np.searchsorted(codes, [middle - 1, middle, middle + 1])
    below, above = np.diff(cells.x[lines])
    # The margin lets through calendar months and years, measured in days.
    if not math.isclose(below, above, rel_tol=0.1):
        listed = ", ".join(f"{score:g}" for score in cells.score[lines])
        raise RDError(
            f"The discrete density test needs three equally spaced scores at the cutoff, but they "
            f"are {listed}. If a score between them is possible, its absence needs explaining."
        )
    if bound is None:
        bound = _normal_reference(cells.bulk, below)
    counts = np.bincount(codes, cells.count)[middle - 1 : middle + 2]
    observed, total = int(counts[1]), int(counts.sum())
    lowest, highest = max(1 - bound, 0) / (3 - min(bound, 1)), (1 + bound) / (3 + bound)
    tails = special.bdtr(observed, total, lowest), special.bdtrc(observed - 1, total, highest)
    share = observed / total
    return {
        "p_value": float(min(1, 2 * min(tails))),
        "estimate": share,
        "std_error": math.sqrt(share * (1 - share) / total),
        "n_obs": total,
        "bound": float(bound),
    }


def _normal_reference(cells: Cells, spacing: float) -> float:
    """The k of a fitted normal distribution, at its mode or at the cutoff, whichever is larger."""
    step = spacing / cells.spread
    z = np.average(cells.x, weights=cells.mass) / cells.spread
    at_mode = math.exp(min(step**2 / 2, 50))
    return max(at_mode - 1, abs(at_mode / math.cosh(min(abs(z * step), 50)) - 1))
