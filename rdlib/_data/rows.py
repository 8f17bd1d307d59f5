"""Which rows of a user's data can be used."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from rdlib._data.columns import Floats, Integers, as_numbers
from rdlib._data.errors import RDError, plural
from rdlib._data.labels import Labels


def as_weights(column: pd.Series) -> Floats:
    weight = as_numbers(column)
    if (weight < 0).any():
        raise RDError(
            f"Sampling weights cannot be negative, but {column.name!r} is in row "
            f"{column.index[(weight < 0).argmax()]}. Correct it or drop the row."
        )
    return weight


def as_counts(column: pd.Series) -> Floats:
    count = as_numbers(column)
    wrong = (count < 0) | (count > np.floor(count))
    if wrong.any():
        raise RDError(
            f"counts= says how many rows each row stands for, so {column.name!r} must hold whole "
            f"numbers from zero up, but row {column.index[wrong.argmax()]} holds "
            f"{count[wrong.argmax()]:g}. For sampling weights, use weights=."
        )
    return count


def usable_rows(
    columns: dict[Hashable, Floats | Labels], multipliers: dict[str, Floats | None]
) -> tuple[slice | Integers, list[str]]:
    """An index of the complete rows whose weight and count are not zero, and notes on the rest."""
    gaps = {}
    for name, values in columns.items():
        gap = values.codes < 0 if isinstance(values, Labels) else np.isnan(values)
        if gap.any():
            gaps[name] = gap
    drop, notes = np.zeros(len(gap), dtype=bool), []
    if gaps:
        drop = np.logical_or.reduce(list(gaps.values()))
        counts = ", ".join(f"{name}: {gap.sum():,}" for name, gap in gaps.items())
        notes.append(f"Dropped {plural(drop.sum(), 'row')} with a missing value ({counts}).")
    for noun, multiplier in multipliers.items():
        if multiplier is not None and (empty := (multiplier == 0) & ~drop).any():
            drop = drop | empty
            notes.append(f"Dropped {plural(empty.sum(), 'row')} of {noun} zero.")
    if drop.all():
        raise RDError(f"No rows are left. {' '.join(notes)} Check those columns.")
    return (np.flatnonzero(~drop) if notes else slice(None)), notes
