"""Small tables that people edit by hand, and that a spreadsheet may have saved."""

import csv
import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from rdlib._data.errors import RDError, suggest
from rdlib._data.reading.delimited import decode


def read_text(path: Path) -> str:
    """A file that someone typed, in whichever encoding their editor chose."""
    with warnings.catch_warnings(action="ignore"):
        try:
            text = decode(path.read_bytes(), None)[0]
        except RDError:
            raise RDError(f"{path} is not text. Save it as UTF-8.") from None
    return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))


def separator_of(text: str) -> str:
    """The header holds only plain names, so it shows the separator, as Excel's `sep=;` does."""
    return max(",;\t", key=text.lstrip().partition("\n")[0].count)


def read_csv(
    path: Path, required: Iterable[str], optional: Iterable[str] = (), allow_others: bool = False
) -> list[tuple[str, dict[str, str]]]:
    """The filled rows of a hand-edited file, each with its place for use in messages."""
    text = read_text(path)
    reader = csv.reader(io.StringIO(text), delimiter=separator_of(text))
    try:
        lines = [(reader.line_num, [value.strip() for value in values]) for values in reader]
    except csv.Error as error:
        raise RDError(f"{path} is not a CSV file: {error}.") from None
    lines = [(number, values) for number, values in lines if any(values)]
    if lines and lines[0][1][0] == "sep=":
        del lines[0]
    header = [name.lower() for name in lines[0][1]] if lines else []
    _check_header(path, header, list(required), header if allow_others else list(optional))
    rows = []
    for number, values in lines[1:]:
        place = f"{path}, line {number}"
        row = dict.fromkeys(filter(None, header), "")
        for position, value in enumerate(values):
            if position < len(header) and header[position]:
                row[header[position]] = value
            elif value:
                raise RDError(f"{place} has too many fields. Put quotes round text with a comma.")
        rows.append((place, row))
    return rows


def _check_header(path: Path, header: list[str], required: list[str], optional: list[str]) -> None:
    known = required + optional
    for name in required:
        if name not in header:
            raise RDError(f"{path} has no column {name!r}. Its header needs: {','.join(required)}.")
    for name in filter(None, header):
        if name not in known:
            raise RDError(f"{path} has an unknown column {name!r}.{suggest(name, known)}")
        if header.count(name) > 1:
            raise RDError(f"{path} has two columns named {name!r}.")
