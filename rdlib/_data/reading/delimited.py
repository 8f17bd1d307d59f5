"""CSV and other text files: compression, encoding and separator."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data.errors import RDError
from rdlib._data.reading.header import SAMPLE_ROWS, with_header
from rdlib._data.reading.raw import Options, Raw, check_size

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the earlier wins
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def open_plain(path: Path) -> Any:
    """The file's bytes, decompressed if need be."""
    with path.open("rb") as file:
        start = file.read(8)
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)(
        path, "rb"
    )


def _read_bytes(path: Path) -> bytes:
    content = io.BytesIO()
    with open_plain(path) as file:
        while chunk := file.read(1 << 24):
            content.write(chunk)
            check_size(content.tell())
    return content.getvalue()


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), None
    )
    even, odd = content[:2000:2], content[1:2000:2]
    if encoding is None and max(even.count(0), odd.count(0)) > len(even) / 2:
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8"), []
    except LookupError:
        raise RDError(f"There is no encoding named {encoding!r}.") from None
    except UnicodeDecodeError:
        if encoding is not None:
            raise RDError(
                f"It is not {encoding} text. Name its encoding with encoding= (--encoding)."
            ) from None
    # Digits are the same in every code page, so a wrong guess can only garble names and labels.
    note = "Some text is read as Windows-1252. If it looks wrong, set encoding= (--encoding)."
    mixed = content.decode("utf-8", "surrogateescape")
    if len(re.findall(r"[\x80-\ud7ff]", mixed)) > len(re.findall(r"[\udc80-\udcff]", mixed)):
        return mixed.translate({0xDC00 + byte: _WINDOWS[byte] for byte in range(128, 256)}), [note]
    if re.search(rb"[\x80-\xff]{4}", content):  # hardly a Western word
        warnings.warn(note, stacklevel=5)
    return codecs.charmap_decode(content, "strict", _WINDOWS)[0], [note]


# Windows-1252, with its five unused bytes kept so that distinct labels stay distinct.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _widths(lines: list[str], separator: str) -> list[int]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    try:
        return [len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
    except csv.Error:
        return [1]


def _choose_separator(lines: list[str]) -> str:
    """The one that cuts the most lines into the same number of pieces."""

    def agreement(separator: str) -> int:
        widths = [width for width in _widths(lines, separator) if width]
        width, count = Counter(widths[len(widths) // 2 :] or [1]).most_common(1)[0]
        return widths.count(width) if width > 1 and count else 0

    best = max(_SEPARATORS[:-1], key=agreement)
    # Spaces also cut titles and padded values, so they count only when nothing else comes close.
    return " " if agreement(" ") > 2 * agreement(best) else best if agreement(best) else ";"


def read_delimited(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    if (
        len(path.suffixes) > 1
        and path.suffixes[-2].lower() in (".dta", ".sav", ".xlsx", ".sas7bdat")
        and path.suffix in (".gz", ".bz2", ".xz")
    ):
        raise RDError("Only text files can be read compressed. Decompress it first.")
    text, notes = decode(_read_bytes(path), options.encoding)
    raw, _ = parse_text(text, options, hints)
    raw.notes[:0] = notes
    return raw


def parse_text(text: str, options: Options, hints: Sequence[str]) -> tuple[Raw, str]:
    """The table, and its separator."""
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\x00"))
    if "\x00" in text:
        raise RDError("It is not text, nor any format that rdlib reads. Save it as CSV.")
    if re.match(
        r'\s*(\[\s*)?\{\s*"[^"]*"\s*:|\s*<(\?xml|!doctype|html|table)', text, re.IGNORECASE
    ):
        raise RDError("It is JSON, HTML or XML, which rdlib does not read. Save it as CSV.")
    if not text.strip():
        raise RDError("It is empty.")
    separator = _NAMED_SEPARATORS.get(options.separator or "", options.separator)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's way to name the separator
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if separator is not None and len(separator) != 1:
        raise RDError(f"separator must be one character, 'tab' or 'space'; got {separator!r}.")
    lines = list(itertools.islice(io.StringIO(text), SAMPLE_ROWS))
    separator = separator or _choose_separator(lines)
    try:
        grid = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(max(_widths(lines, separator)) + 1),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        detail = str(error).rpartition("error: ")[2].strip()
        raise RDError(
            f"Its rows do not line up: {detail}. Look there for a stray quote or separator."
        ) from None
    raw = with_header(grid, options.header_row, hints, text.rstrip().rpartition("\n")[2])
    if separator == " " and (short := raw.frame.iloc[:, -1].fillna("") == "").any():
        raise RDError(
            f"Row {short.idxmax()} has too few values, and with spaces between them there is no "
            "telling which is missing. Write NA for it."
        )
    return Raw(raw.frame, raw.notes, semicolons=separator == ";"), separator
