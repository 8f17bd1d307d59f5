"""Rows whose score is all but the cutoff, so that rounding decides their side."""

import numpy as np

from rdlib._core.cells import Rule
from rdlib._core.lines import Lines
from rdlib._core.precision import Precision
from rdlib._data.errors import plural

_NEAR = 1e-3  # of the gap to the next score
_PLAINLY_ROUNDING = 1e-12  # of the cutoff; nobody need hear of an error this small


def near_miss_notes(lines: Lines, rule: Rule, precision: Precision) -> list[str]:
    """About the nearest score that falls short of the cutoff's own side, if it barely does."""
    outwards = -1 if rule.cutoff_on_right else 1
    reach = _NEAR * precision.typical + 2e-7 * precision.size
    near = np.flatnonzero(
        (lines.score >= rule.cutoff - reach) & (lines.score <= rule.cutoff + reach)
    )
    distance = outwards * (lines.score[near] - rule.cutoff)
    negligible = _PLAINLY_ROUNDING * precision.size + 1000 * precision.noise
    distance[distance <= negligible] = np.inf
    nearest = distance.min(initial=np.inf)
    if np.isinf(nearest):
        return []
    tied = near[distance == nearest]
    rows = len(tied) if lines.repeats is None else lines.repeats[tied].sum()
    score = f"{lines.score[tied[0]]:.10g}"
    if nearest <= Precision(abs(rule.cutoff), precision.single).rounding(0):
        return [
            f"The score {score}, in {plural(rows, 'row')}, counts as the cutoff, from which it "
            "differs only by the rounding of single precision."
        ]
    if rows < 2:
        return []
    beyond = outwards * (lines.score - rule.cutoff)
    gap = beyond[beyond > nearest].min(initial=precision.typical)
    if nearest > max(_NEAR * gap, 2e-7 * (precision.size + precision.typical)):
        return []
    side = "left" if rule.cutoff_on_right else "right"
    return [
        f"{plural(rows, 'row')} have a score of {score}, only {nearest:.2g} from the cutoff, and "
        f"count as {side} of it. If they are meant to be at the cutoff, round the score."
    ]
