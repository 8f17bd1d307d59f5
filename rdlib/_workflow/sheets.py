"""Small tables that people edit by hand."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from rdlib._data.errors import RDError, suggest


def read_csv(
    path: Path, required: Iterable[str], optional: Iterable[str] = ()
) -> list[tuple[str, dict[str, str]]]:
    """The filled rows of a hand-edited file, each with its place for use in messages."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise RDError(f"{path} is not UTF-8 text. Save it as CSV UTF-8.") from None
    reader = csv.reader(io.StringIO(text))
    header = [name.strip() for name in next(reader, [])]
    known = [*required, *optional]
    for name in required:
        if name not in header:
            raise RDError(f"{path} has no column {name!r}. Its header needs: {','.join(required)}.")
    for name in header:
        if name not in known:
            raise RDError(f"{path} has an unknown column {name!r}.{suggest(name, known)}")
    rows = []
    for values in reader:
        place = f"{path}, line {reader.line_num}"
        if len(values) > len(header):
            raise RDError(f"{place} has too many fields. Put quotes round text with a comma.")
        row = dict.fromkeys(header, "") | dict(zip(header, map(str.strip, values), strict=False))
        if any(row.values()):
            rows.append((place, row))
    return rows
