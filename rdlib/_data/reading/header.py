"""Find the row of column names, below any titles, in a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from rdlib._data.columns import fold
from rdlib._data.errors import RDError, plural
from rdlib._data.reading.dates import looks_like_date
from rdlib._data.reading.numbers import looks_numeric
from rdlib._data.reading.raw import Raw
from rdlib._data.reading.values import is_blank
from rdlib._data.times import PERIOD, TIME_OF_DAY

SAMPLE_ROWS = 300


def _kind(cell: Any) -> str:
    if not isinstance(cell, str):
        return "empty" if pd.isna(cell) else "number"
    text = cell.strip()
    if not text or is_blank(text):
        return "blank" if text else "empty"
    is_time = looks_like_date(text) or TIME_OF_DAY.fullmatch(text) or PERIOD.fullmatch(text)
    return "number" if is_time or looks_numeric(text) else "word"


def _find_header(rows: list[list[Any]], hints: Sequence[str]) -> int:
    wanted = set(map(fold, hints))
    for index, row in enumerate(rows):
        if wanted and wanted <= set(map(fold, row)):
            return index
    kinds = {
        i: row for i, cells in enumerate(rows) if set(row := list(map(_kind, cells))) - {"empty"}
    }
    if not kinds:
        raise RDError("It holds no data.")
    body = list(kinds.values())[len(kinds) // 2 :]
    tallies = [Counter(column) for column in zip(*body, strict=True)]
    filled = [j for j, tally in enumerate(tallies) if tally["empty"] < len(body)]
    numeric = [j for j, tally in enumerate(tallies) if tally["number"] > tally["word"]]
    # A column of row numbers often has no name, so one name may be lacking.
    needed = max(len(filled) - 1, min(len(filled), 2))
    full = [i for i, row in kinds.items() if sum(row[j] != "empty" for j in filled) >= needed]
    if not numeric and full:
        return full[0]
    words = {i: sum(kinds[i][j] == "word" for j in numeric) for i in full}
    first_data = next((i for i in full if not words[i]), len(rows))
    above = [i for i in full if i < first_data]
    if not above:
        raise RDError(
            "Its first full row holds data, not column names. Add a row of names, or give its "
            "number with header_row= (--header-row)."
        )
    # A title may fill a row too, but the names are the last row with the most words.
    return max(above, key=lambda i: (words[i], i))


def with_header(
    grid: pd.DataFrame, header_row: int | None, hints: Sequence[str], last_line: str | None = None
) -> Raw:
    """Name the columns of a grid of cells, and drop its titles and its empty rows and columns.

    A text file gives `last_line`, a line of its data. There, unlike in a sheet, a value beyond the
    last name means that the row is out of step.
    """
    if header_row is not None and header_row > len(grid):
        raise RDError(
            f"It has only {plural(len(grid), 'row')}, so row {header_row} cannot be the header."
        )
    top = (
        _find_header(grid.head(SAMPLE_ROWS).to_numpy().tolist(), hints)
        if header_row is None
        else header_row - 1
    )
    names = [
        " ".join(str(cell).split()) if _kind(cell) != "empty" else "" for cell in grid.iloc[top]
    ]
    body = grid.iloc[top + 1 :].set_axis(range(top + 2, len(grid) + 1))
    filled = body.apply(lambda column: column.notna() & column.astype("str").str.strip().ne(""))
    last = max((j for j, name in enumerate(names) if name), default=0)
    overflow = filled.iloc[:, last + 1 :].any(axis=1)
    rows = filled.any(axis=1)
    notes = [f"The column names are in row {top + 1}."] if top else []
    one_more = rows.any() and overflow[rows].all() and not filled.iloc[:, last + 2 :].any(axis=None)
    if one_more and last_line is not None and _row_names(body.iloc[:, 0][rows], last_line):
        names = ["", *names[:-1]]
        notes.append("The first column has no name, and is taken for R's row names.")
    elif overflow.any() and last_line is not None:
        raise RDError(
            f"Row {overflow.idxmax()} has more values than there are column names. If a value "
            "holds the separator, put quotes round it; or set separator= (--separator)."
        )
    keep = [j for j, name in enumerate(names) if name or filled.iloc[:, j].any()]
    frame = (
        body.loc[rows].iloc[:, keep].set_axis([names[j] or f"column {j + 1}" for j in keep], axis=1)
    )
    return Raw(frame, notes)


def _row_names(column: pd.Series, line: str) -> bool:
    """R's write.table quotes them, or with quote=FALSE separates them by spaces."""
    return bool(column.is_unique and re.match(r'"|\d+ +[^\s,;|]', line))
