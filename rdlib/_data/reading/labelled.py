"""What the binary formats share: value labels, and columns that are decoded one by one."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from rdlib._data.reading.raw import Options, Raw
from rdlib._data.reading.values import BOOLEANS

ValueLabels = Mapping[Any, str]
Decoder = Callable[[], tuple[pd.Series, ValueLabels]]


def assemble(decoders: Iterable[tuple[str, Decoder]], options: Options) -> Raw:
    """A column that cannot be decoded is set aside with its reason, and stops no other."""
    columns, notes, unreadable = [], [], {}
    for name, decode in decoders:
        name = " ".join(str(name).split())
        try:
            column, labels = decode()
        except (MemoryError, Warning):
            raise
        except Exception as error:  # each format's library fails in its own way
            unreadable[name] = str(error).rstrip(".")
            continue
        column, remarks = _with_labels(column.rename(name), labels, options)
        columns.append(column.set_axis(range(1, len(column) + 1)))
        notes += remarks
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    return Raw(frame, notes, unreadable=unreadable)


def _with_labels(
    column: pd.Series, labels: ValueLabels, options: Options
) -> tuple[pd.Series, list[str]]:
    """Labelled values keep their numbers, so that they can be an outcome or a score."""
    if not labels:
        return column, []
    declared = {code.strip().casefold() for code in options.missing}
    gone = [
        value
        for value, label in labels.items()
        if {label.strip().casefold(), str(value), str(value).removesuffix(".0")} & declared
    ]
    if gone:
        column = column.mask(column.isin(gone))
    seen = column.dropna().unique()
    if not len(seen) or not all(value in labels for value in seen):
        return column, []
    truth = {value: BOOLEANS.get(labels[value].strip().lower()) for value in seen}
    if None not in truth.values() and any(value != meant for value, meant in truth.items()):
        note = f"Column {column.name!r}: the label yes is read as 1, and no as 0."
        return column.map(truth), [note]
    if len(seen) > 2:
        note = f"Column {column.name!r} has labelled values, so as a covariate it is categorical."
        return column.astype("category"), [note]
    return column, []
