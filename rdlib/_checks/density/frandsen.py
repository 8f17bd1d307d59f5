"""Frandsen's (2017) test for manipulation of a discrete running variable."""

import itertools
import math
from typing import Any

import numpy as np
from scipy import special

from rdlib._checks.density.counts import Counts
from rdlib._core.cells import Cells


def first_treated(cells: Cells, counts: Counts) -> int:
    return counts.split if cells.sign > 0 else counts.split - 1


def spacing_problem(cells: Cells) -> str | None:
    """Why the three scores at the cutoff cannot be compared, if they cannot."""
    codes = cells.score_codes
    middle = codes[cells.split] if cells.sign > 0 else codes[cells.split] - 1
    if not 0 < middle < codes[-1]:
        return "The discrete density test needs two distinct scores on the treated side."
    lines = np.searchsorted(codes, [middle - 1, middle, middle + 1])
    below, above = np.diff(cells.x[lines])
    # The margin lets through calendar months, and fractions that were rounded to whole percent.
    if max(below, above) <= 1.5001 * min(below, above):
        return None
    listed = ", ".join(f"{score:g}" for score in cells.score[lines])
    return (
        f"The discrete density test needs three equally spaced scores at the cutoff, but they are "
        f"{listed}. If a score between them is possible, its absence is itself a strong sign of "
        "manipulation."
    )


def frandsen(cells: Cells, counts: Counts, bound: float | None) -> dict[str, Any]:
    """Given the rows at three adjacent scores, those at the middle one are binomial.

    If its mass is within a fraction k of its neighbours' mean, the probability lies between
    (1 - k) / (3 - k) and (1 + k) / (3 + k). Each tail is tested at its least favourable end.
    Scores that stand for unequal spans, as months do, have their masses in that proportion.
    """
    codes = cells.score_codes
    middle = codes[cells.split] if cells.sign > 0 else codes[cells.split] - 1
    lines = np.searchsorted(codes, np.arange(middle - 1, middle + 3))
    rows = np.array([cells.count[start:stop].sum() for start, stop in itertools.pairwise(lines)])
    if bound is None:
        bound = _normal_reference(cells.bulk, cells.x[lines[1]] - cells.x[lines[0]])
    points = np.clip(first_treated(cells, counts) + np.arange(-1, 2), 0, len(counts.mass) - 1)
    before, own, after = counts.exposure[points]
    lowest, highest = (own * k / (own * k + before + after) for k in (max(1 - bound, 0), 1 + bound))
    share = rows[1] / rows.sum()
    # Clusters count as fewer, independent rows.
    total = max(round(rows.sum() / counts.design_effect[points].mean()), 1)
    observed = round(share * total)
    tails = special.bdtr(observed, total, lowest), special.bdtrc(observed - 1, total, highest)
    return {
        "p_value": float(min(1, 2 * min(tails))),
        "estimate": float(share),
        "std_error": math.sqrt(share * (1 - share) / total),
        "n_obs": int(rows.sum()),
        "bound": float(bound),
    }


def _normal_reference(cells: Cells, spacing: float) -> float:
    """The k of a fitted normal distribution, at its mode or at the cutoff, whichever is larger."""
    step = spacing / cells.spread
    z = np.average(cells.x, weights=cells.mass) / cells.spread
    at_mode = math.exp(min(step**2 / 2, 50))
    return max(at_mode - 1, abs(at_mode / math.cosh(min(abs(z * step), 50)) - 1))
