"""Bins of equal width that are counted outwards from the cutoff, so that none straddles it."""

import numpy as np

from rdlib._core.cells import Cells
from rdlib._data.columns import Integers
from rdlib._data.errors import RDError

MAX_BINS = 1_000_000
_CONTINUOUS = 10  # distinct scores in one bin


def bin_numbers(cells: Cells, width: float) -> Integers:
    """Each line's bin: 0, 1, ... on the right and -1, -2, ... on the left.

    Every bin is closed at the same end as the two that meet at the cutoff.
    """
    if (cells.x[-1] - cells.x[0]) / width > MAX_BINS:
        raise RDError(
            f"Bins of width {width:g} would number more than {MAX_BINS:,}. "
            "Widen them, or drop outlying scores."
        )
    slack = cells.slack(np.abs(cells.x))
    if cells.rule.cutoff_on_right:
        numbers = np.floor((cells.x + slack) / width)
    else:
        numbers = np.ceil((cells.x - slack) / width) - 1
    on_right = np.arange(len(cells)) >= cells.split
    numbers = np.where(on_right, np.maximum(numbers, 0), np.minimum(numbers, -1)).astype(np.intp)
    # A continuous score that ends exactly on an edge, as a margin of 100% does, would open a bin
    # that it cannot fill.
    end, inwards = (-1, -1) if cells.rule.cutoff_on_right else (0, 1)
    if abs(cells.x[end] / width - round(cells.x[end] / width)) * width <= slack[end]:
        neighbour = numbers == numbers[end] + inwards
        if cells.x[end] != 0 and len(np.unique(cells.x[neighbour])) >= _CONTINUOUS:
            numbers[numbers == numbers[end]] += inwards
    return numbers
