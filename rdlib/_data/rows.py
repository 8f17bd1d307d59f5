"""Which rows of a user's data can be used."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data.columns import Floats, as_numbers
from rdlib._data.errors import RDError, plural


def check_frame(frame: object, name: str) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise RDError(f"{name} must be a pandas DataFrame, not a {type(frame).__name__}.")
    if not len(frame):
        raise RDError(f"{name} has no rows. Check the filter that made it.")


def as_weights(column: pd.Series) -> Floats:
    weight = as_numbers(column)
    if (weight < 0).any():
        raise RDError(
            f"Sampling weights cannot be negative, but {column.name!r} is in row "
            f"{column.index[(weight < 0).argmax()]}. Correct it or drop the row."
        )
    return weight


def usable_rows(columns: dict[Hashable, Floats], weight: Floats | None) -> tuple[Any, list[str]]:
    """An index of the complete rows that have weight, and notes that count the others."""
    gaps = {name: gap for name, values in columns.items() if (gap := np.isnan(values)).any()}
    drop, notes = np.zeros(len(next(iter(columns.values()))), dtype=bool), []
    if gaps:
        drop = np.logical_or.reduce(list(gaps.values()))
        counts = ", ".join(f"{name}: {gap.sum():,}" for name, gap in gaps.items())
        notes.append(f"Dropped {plural(drop.sum(), 'row')} with a missing value ({counts}).")
    if weight is not None and (weightless := (weight == 0) & ~drop).any():
        drop = drop | weightless
        notes.append(f"Dropped {plural(weightless.sum(), 'row')} of weight zero.")
    if drop.all():
        raise RDError(f"No rows are left. {' '.join(notes)} Check those columns.")
    return (~drop if notes else slice(None)), notes
