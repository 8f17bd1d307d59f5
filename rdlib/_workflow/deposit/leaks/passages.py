"""The text in a file of the deposit, passage by passage."""

import bz2
import codecs
import csv
import gzip
import html
import json
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data.errors import RDError
from rdlib._data.reading.delimited import decode
from rdlib._data.reading.raw import check_size
from rdlib._workflow.deposit.leaks.lines import Line, Passage
from rdlib._workflow.deposit.leaks.tables import read_tables

PICTURES = {".png", ".pdf", ".jpg", ".jpeg", ".gif", ".eps", ".tif", ".tiff"}
_UNPACKERS: dict[str, Any] = {
    ".gz": gzip.decompress,
    ".bz2": bz2.decompress,
    ".xz": lzma.decompress,
}
_WORKBOOKS = (".xlsx", ".xlsm")


def is_archive(path: Path) -> bool:
    return path.suffix.lower() not in _WORKBOOKS and zipfile.is_zipfile(path)


def passages_of(path: Path) -> Iterator[Passage]:
    """Raises RDError if the file is neither text nor a table that can be read."""
    check_size(path.stat().st_size)
    content, suffix = path.read_bytes(), path.suffix.lower()
    if suffix in _UNPACKERS:
        try:
            content, suffix = _UNPACKERS[suffix](content), Path(path.stem).suffix.lower()
        except (OSError, EOFError, ValueError, lzma.LZMAError):
            raise RDError(f"Cannot unpack {path.name}.") from None
    if b"\0" in content and not content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        yield from (passage_of_table(table) for table in read_tables(path))
        return
    with warnings.catch_warnings(action="ignore"):
        text = decode(content, None)[0]
    if suffix == ".ipynb":
        yield from _notebook(text)
    elif suffix in (".html", ".htm", ".xml", ".svg"):
        yield from _paragraphs(_without_markup(text), numbered=False)
    elif suffix in (".csv", ".tsv"):
        yield Passage("", [Line(line) for line in _cells(text)])
    else:
        yield from _paragraphs(text)


def passage_of_table(table: pd.DataFrame) -> Passage:
    return Passage("", [Line(line) for line in table.to_csv(sep="|", index=False).splitlines()])


def _cells(text: str) -> list[str]:
    lines = text.splitlines()
    separator = max(",;\t|", key="".join(lines[:20]).count)
    if separator == ";":
        return [line.replace(",", ".") for line in lines]
    try:
        return [" | ".join(cells) for cells in csv.reader(lines, delimiter=separator)]
    except csv.Error:
        return lines


def _without_markup(text: str) -> str:
    """Each row of a table becomes a line. Scripts stay, since a chart's data may be in one."""
    text = re.sub(r"(?s)<style\b.*?</style>|base64,[\w+/=\s]+|<w:\w+Pr>.*?</w:\w+Pr>", " ", text)
    text = re.sub(
        r"(?s)<(?:w:)?tr\b.*?</(?:w:)?tr>\s*",
        lambda row: " ".join(re.sub(r"</(td|th|w:p)>", " | ", row[0]).split()) + "\n",
        text,
    )
    text = re.sub(r"</?(table|div|p|pre|w:tbl)\b[^>]*>", "\n\n", text)
    text = re.sub(r"<br\b[^>]*>|</(li|w:p|text)>", "\n", text)
    return html.unescape(re.sub(r"</?[A-Za-z][^<>]*>", "", text))


def _paragraphs(text: str, place: str = "", numbered: bool = True) -> Iterator[Passage]:
    text = text.replace("$-$", "-").replace("−", "-").replace("{,}", ",").replace("\r", "")
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # colours
    number = 1
    for paragraph in re.split(r"(\n[ \t]*\n)", text):
        if paragraph.strip():
            # Records that Python or JSON prints on one line each get their own.
            lines = re.split(r"\n|\\n|(?<=[\]})]), ?(?=[\[{(])", paragraph)
            where = place or (f"from line {number}" if numbered else "")
            yield Passage(where, [Line(line) for line in lines if line.strip()])
            if re.search(r"[\s;]-?\d+,\d+[\s;]", paragraph) and not re.search(r"\d\.\d", paragraph):
                yield Passage(
                    where, [Line(line.replace(",", ".")) for line in lines if line.strip()]
                )
        number += paragraph.count("\n")


def _notebook(text: str) -> Iterator[Passage]:
    try:
        notebook = json.loads(text)
        cells = [dict(cell) for cell in notebook["cells"]]
    except (ValueError, KeyError, TypeError):
        yield from _paragraphs(text)
        return
    yield from _paragraphs(json.dumps(notebook.get("metadata", {})), "its metadata")
    for number, cell in enumerate(cells, start=1):
        yield from _paragraphs("".join(cell.get("source", "")), f"cell {number}")
        for output in cell.get("outputs", []):
            shown = {"text": output.get("text", ""), "error": output.get("evalue", "")}
            for kind, content in (shown | output.get("data", {})).items():
                if kind.startswith("image/") and "svg" not in kind:
                    continue
                body = json.dumps(content) if "json" in kind else "".join(content)
                body = _without_markup(body) if "html" in kind or "svg" in kind else body
                yield from _paragraphs(body, f"the output of cell {number}")
