"""The rows at evenly spaced points: at each score if scores lie on a lattice, or else in bins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdlib._checks.density.mccrary import default_bin_width
from rdlib._core.bins import bin_numbers
from rdlib._core.cells import SIDES, Cells
from rdlib._data.columns import Floats, Integers
from rdlib._data.labels import crossed
from rdlib._data.scores import Scale

_REACH = 1000  # points on a side
_UNEVEN = 0.3  # how far a gap may be from the usual one, as months and rounded percentages are


@dataclass(frozen=True)
class Counts:
    mass: Floats  # the weighted rows at each point, ascending
    design_effect: Floats  # the variance of that, over its mean: one for independent rows
    exposure: Floats  # the length that each point stands for, over the usual length
    split: int  # the first point on the right
    spacing: float
    on_lattice: bool  # whether each point is one score, and not a bin

    @cached_property
    def root(self) -> Floats:
        """Twice the square root of each point's rate, whose variance is free of its mean."""
        return 2 * np.sqrt((self.mass + self.design_effect / 4) / self.exposure)

    def z_values(self, contrast: Floats) -> Floats:
        """A contrast of neighbouring points over its standard error, from each starting point."""
        if len(contrast) > len(self.mass):
            return np.empty(0)
        variance = np.correlate(self.design_effect / self.exposure, contrast**2)
        return np.correlate(self.root, contrast) / np.sqrt(variance)

    def clear_of_the_cutoff(self, width: int) -> Integers:
        """The starting points of runs that keep two points from the cutoff, and one from the ends,
        where scores are often capped."""
        left = np.arange(1, self.split - 1 - width)
        return np.concatenate([left, np.arange(self.split + 2, len(self.mass) - width)])


def nearest_spacing(cells: Cells) -> float | None:
    """The usual gap between the ten scores nearest the cutoff; None unless most are tied."""
    codes = cells.score_codes
    first, last = max(codes[cells.split] - 5, 0), min(codes[cells.split] + 4, codes[-1])
    starts = np.searchsorted(codes, np.arange(first, last + 2))
    rows = np.add.reduceat(cells.count[: starts[-1]], starts[:-1])
    if np.median(rows) < 2:
        return None
    gaps = np.diff(cells.x[starts[:-1]])
    return float(gaps.mean() if gaps.max() <= 1.5001 * gaps.min() else np.median(gaps))


def is_coarse(cells: Cells) -> bool:
    """Whether the ten scores nearest the cutoff are tied, and too far apart for fine bins."""
    if nearest_spacing(cells) is None:
        return False
    nearest = [cells.distances(side, 5) for side in SIDES]
    mean_gap = (nearest[0][-1] + nearest[1][-1]) / (len(nearest[0]) + len(nearest[1]) - 1)
    return bool(mean_gap > default_bin_width(cells) / 4)


def counts_of(cells: Cells, scale: Scale) -> Counts:
    bin_width, spacing = default_bin_width(cells), nearest_spacing(cells)
    cells = cells.bulk
    if spacing is not None:
        near = cells.within(*(cells.distances(side, 1)[0] + _REACH * spacing for side in SIDES))
        firsts = np.diff(near.score_codes, prepend=-1) > 0
        gaps = np.diff(near.x[firsts])
        steps = np.maximum(np.round(gaps / spacing), 1)
        if (np.abs(gaps / spacing - steps) <= _UNEVEN * steps).all():
            points = np.append(0, np.cumsum(steps)).astype(np.intp)
            if scale.kind in ("dates", "periods"):  # whole months are not equally long
                dates = scale.moments(near.score[firsts]).tz_localize(None)
                gaps = np.diff(dates) / np.timedelta64(1, "s") / scale.seconds
            return _with_exposure(
                _tally(near, points[near.score_codes], spacing, True), points, gaps, steps
            )
    width = max(bin_width, spacing or 0)
    near = cells.within(*(cells.distances(side, 1)[0] + _REACH * width for side in SIDES))
    points = bin_numbers(near, width)
    return _tally(near, points - points[0], width, False)


def _tally(cells: Cells, points: Integers, spacing: float, on_lattice: bool) -> Counts:
    mass, split = np.bincount(points, cells.mass), int(points[cells.split])
    variance = np.bincount(points, cells.squared_mass)
    for labels in cells.clusters:
        pairs = crossed(points, labels.codes)
        point_of_pair = np.empty(pairs.max() + 1, dtype=np.intp)
        point_of_pair[pairs] = points
        # Clusters that are whole scores say nothing about how rows came to have those.
        if len(point_of_pair) > np.count_nonzero(mass) or mass.max() < 30:
            variance = np.maximum(
                variance, np.bincount(point_of_pair, np.bincount(pairs, cells.mass) ** 2)
            )
    effect = np.empty(len(mass))
    for side in (slice(split), slice(split, None)):
        effect[side] = variance[side].sum() / mass[side].sum()
    return Counts(mass, effect, np.ones(len(mass)), split, spacing, on_lattice)


def _with_exposure(counts: Counts, points: Integers, gaps: Floats, steps: Floats) -> Counts:
    """Months differ in length. A score may stand for the span up to the next, as a month's first
    day does; for that since the last; or for an equal share, as in a panel. The smoothest of
    the three is taken."""
    lengths = np.where(steps == 1, gaps / counts.spacing, 1)
    if np.ptp(lengths) < 1e-3:
        return counts
    candidates = [counts]
    for owners in (points[:-1], points[1:]):
        exposure = np.ones(len(counts.mass))
        exposure[owners] = lengths
        candidates.append(replace(counts, exposure=exposure))
    bend = np.array([1.0, -2.0, 1.0])
    return min(candidates, key=lambda each: np.log1p(each.z_values(bend) ** 2).sum())
