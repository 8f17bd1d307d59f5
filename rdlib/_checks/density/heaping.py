"""Tests on the counts near the cutoff, and what the same tests say at false cutoffs."""

import itertools
import math

import numpy as np
from scipy import special

from rdlib._checks.density.counts import Counts
from rdlib._core.cells import Cells
from rdlib._core.intervals import p_value
from rdlib._data.columns import Floats

_SPIKE = np.array([-1.0, 2.0, -1.0])
_ROUGHNESS = np.array([1.0, -4.0, 6.0, -4.0, 1.0])  # zero for any cubic
_OVERLAP = 2.63  # the sum of the squared correlations of one such difference with all others
_PLAIN_SPIKE, _PLAIN_RECURRENCE = 4.5, 3.6  # in standard errors
_PERIODS = (2, 3, 4, 5, 6, 7, 10, 12, 20, 25, 50, 100)
_THIRD_DERIVATIVE = 1.5  # of a density's root, over that root, in units of the score's spread
_WIDEST = 100  # points on a side
_MARGIN = 2  # by which the true cutoff must exceed every false one


def is_heaped(counts: Counts, reach: float) -> bool:
    """Whether the counts away from the cutoff are rougher than a smooth density would make them."""
    starts = counts.clear_of_the_cutoff(len(_ROUGHNESS))
    if not len(starts):
        return False
    z = counts.z_values(_ROUGHNESS)[starts]
    near = z[np.abs(starts + 2.5 - counts.split) <= max(reach / counts.spacing, 30)]
    if len(near):
        degrees = max(len(near) / _OVERLAP, 1)
        rough = special.chdtrc(degrees, degrees * np.mean(near**2)) < 0.002
        if rough or 2 * len(near) * special.ndtr(-np.abs(near).max()) < 0.002:
            return True
    # Heaps may be further apart than the test reaches. One alone may be something else.
    spikes = starts[z > _PLAIN_SPIKE]
    return bool(len(spikes) and np.ptp(spikes) >= len(_ROUGHNESS)) or _heaps_recur(counts)


def _heaps_recur(counts: Counts) -> bool:
    """Whether small heaps, too small to see singly, recur in step with a point at the cutoff."""
    starts = counts.clear_of_the_cutoff(len(_ROUGHNESS))
    z = counts.z_values(_ROUGHNESS)[starts]
    # A heap shows most where rows are many.
    size = np.sqrt(np.convolve(counts.mass, np.ones(len(_ROUGHNESS)), "valid"))[starts]
    for period, offset in itertools.product(_PERIODS, (-1, 0, 1)):
        recurring = (starts + 2 - counts.split - offset) % period == 0
        overlap = 1.35 if period == 2 else 1  # differences two points apart are correlated
        error = overlap * np.linalg.norm(size[recurring])
        if size[recurring] @ z[recurring] > _PLAIN_RECURRENCE * error:
            return True
    return False


def has_mass_points(cells: Cells, reach: float) -> bool:
    """Whether a continuous score has several values with enough rows to move a test."""
    near = cells.within(2 * reach, 2 * reach)
    rows = np.bincount(near.score_codes, near.count)
    # At the cutoff, this many would move McCrary's test by two thirds of a standard error.
    enough = max(8 * np.median(rows), math.sqrt(cells.within(reach, reach).total_rows) / 4)
    at_cutoff = near.score_codes[near.split - 1 : near.split + 1]
    return int((np.delete(rows, [0, *at_cutoff, len(rows) - 1]) >= enough).sum()) >= 2


def step_p_value(counts: Counts, spread: float) -> tuple[float, int]:
    """For a step between parallel lines through the counts' roots; and the points used a side.

    Unlike a test on three scores, it sees a step that is spread over two. It allows for the bias
    of any bell-shaped or skewed density of that spread, and takes the window of most power.
    """
    if (best := _best_step(counts, spread, _WIDEST)) is None:
        return 1.0, 0
    contrast, bias = best
    half = len(contrast) // 2
    z = counts.z_values(contrast)[counts.split - half]
    return float(p_value(abs(z), 1.0, bias)), half


def calibrated_p_value(counts: Counts, spread: float, first_treated: int) -> float:
    """The larger of the spike and the step at the cutoff, against the largest at any false one.

    It is 0.05 when the cutoff's is twice as large, since that may be at the largest heap.
    """
    contrasts = [(_SPIKE, first_treated - 1)]
    longer_side = max(counts.split, len(counts.mass) - counts.split)
    if (step := _best_step(counts, spread, min(_WIDEST, longer_side // 4))) is not None:
        contrasts.append((step[0], counts.split - len(step[0]) // 2))
    at_cutoff = elsewhere = 0.0
    for contrast, start in contrasts:
        z = np.abs(counts.z_values(contrast))
        at_cutoff = max(at_cutoff, z[start] if 0 <= start < len(z) else 0)
        # The same heap would be plainer where there are more rows. So what exceeds the noise is
        # scaled up to the rows at the cutoff.
        rows = np.convolve(counts.mass, np.ones(max(len(contrast), 9)), "same") + 1
        starts = counts.clear_of_the_cutoff(len(contrast))
        plainer = np.clip(np.sqrt(rows[counts.split] / rows[starts + len(contrast) // 2]), 1, 3)
        false = z[starts] + np.maximum(z[starts] - 2, 0) * (plainer - 1)
        elsewhere = max(elsewhere, false.max(initial=0))
    return float(2 * special.ndtr(-at_cutoff / max(_MARGIN * elsewhere / 1.96, 1)))


def _best_step(counts: Counts, spread: float, widest: int) -> tuple[Floats, float] | None:
    """The contrast for a step, and its worst-case bias in standard errors."""
    room = min(counts.split, len(counts.mass) - counts.split)
    scale = min(spread / counts.spacing, room)  # near the end of its range a density bends fast
    if _is_flat(counts.mass[: counts.split][::-1]) and _is_flat(counts.mass[counts.split :]):
        scale = 2 * room  # the sample is a slice of a much wider distribution
    best, shortest = None, np.inf
    for half in range(2, min(room, widest) + 1):
        points = slice(counts.split - half, counts.split + half)
        u = np.arange(-half, half) + 0.5
        step = np.sign(u) - u * (np.abs(u).sum() / (u @ u))  # with the line taken out
        contrast = step / (step @ (u > 0))
        error = np.sqrt(contrast**2 @ (counts.design_effect / counts.exposure)[points])
        bias = _THIRD_DERIVATIVE * counts.root[points].mean() / scale**3 * abs(contrast @ u**3) / 6
        if bias + 2 * error < shortest:
            best, shortest = (contrast, bias / error), bias + 2 * error
    return best


def _is_flat(outwards: Floats) -> bool:
    """Whether a side's counts stay within a factor of two, from a third of it to the next."""
    if len(outwards) < 4:
        return False
    thirds = [part.mean() for part in np.array_split(outwards[1:], 3)]
    return bool(max(thirds) < 2 * min(thirds))
