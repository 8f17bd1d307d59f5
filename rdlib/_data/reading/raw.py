"""A table as a file stores it, before its text is interpreted."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import pandas as pd
import psutil

from rdlib._data.errors import RDError, suggest

MEMORY_SHARE = 10  # reading takes up to about this many times a file's size


@dataclass(frozen=True)
class Options:
    sheet: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    missing: Sequence[str] = ()


@dataclass
class Raw:
    frame: pd.DataFrame  # its index is the row number that the user would see
    notes: list[str] = field(default_factory=list)
    semicolons: bool = False  # which hints that the decimal mark may be a comma
    # Why a column is not in the frame, and what is wrong with one that is.
    unreadable: dict[str, str] = field(default_factory=dict)
    faults: dict[Hashable, str] = field(default_factory=dict)


class SeveralTablesError(RDError):
    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names


def largest_size() -> int:
    return int(psutil.virtual_memory().total // MEMORY_SHARE)


def check_size(size: int) -> None:
    if size > largest_size():
        raise RDError(
            f"The data take more than {largest_size() / 1e9:.2g} GB, which is a tenth of this "
            "machine's memory. Keep only the columns that you need, or use `rdlib collapse`."
        )


def choose(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """The one sheet or object to read."""
    listed = ", ".join(map(repr, names))
    if not names:
        raise RDError(f"It holds no {kind} with data.")
    if wanted is None and len(names) > 1:
        raise SeveralTablesError(
            f"It holds several {kind}s: {listed}. Choose one with sheet= (--sheet).", names
        )
    if wanted is not None and wanted not in names:
        raise RDError(f"It has no {kind} {wanted!r}.{suggest(wanted, names)} It has {listed}.")
    return names[0] if wanted is None else wanted
