"""The cells of a notebook that a student handed in."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from rdlib._data.errors import RDError
from rdlib._workflow.sheets import read_text
from rdlib._workflow.teaching.unpacking import LARGEST_FILE

_IMAGES = ("image/png", "image/jpeg", "image/gif")


def pairs_of(text: str) -> set[tuple[str, str]]:
    """Neighbouring words, by which a text is known although someone has edited it."""
    return set(pairwise(["", *re.findall(r"\w+", text)]))


@dataclass(frozen=True, eq=False)
class Cell:
    is_code: bool
    source: str
    name: str = ""  # nbgrader's grade_id, if that has survived
    images: tuple[str, ...] = ()  # pasted into a text cell

    @cached_property
    def pairs(self) -> set[tuple[str, str]]:
        return pairs_of(self.source)


def images_in(bundle: Any) -> list[str]:
    """Those of an output or attachment, as addresses that can hold nothing but a picture."""
    found = ((kind, "".join("".join(bundle[kind]).split())) for kind in _IMAGES if kind in bundle)
    return [f"data:{kind};base64,{data}" for kind, data in found if re.fullmatch(r"[\w+/=]+", data)]


def read_cells(path: Path) -> list[Cell]:
    """Raises RDError, with a reason that fits after the file's name."""
    if path.stat().st_size > LARGEST_FILE:
        raise RDError("it is too large")
    with path.open("rb") as file:
        start = file.read(200)
    if not start:
        raise RDError("it is empty")
    if not re.match(rb"[\xef\xbb\xbf\xff\xfe\0\s]*\{", start):
        raise RDError("it is not a notebook")
    try:
        return [_cell(each) for each in json.loads(read_text(path), strict=False)["cells"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise RDError("it is damaged, and cannot be read as a notebook") from None


def _cell(stored: dict[str, Any]) -> Cell:
    marks = (stored.get("metadata") or {}).get("nbgrader") or {}
    pasted = (stored.get("attachments") or {}).values()
    source = "".join(stored.get("source") or "").replace("\r\n", "\n")
    return Cell(
        is_code=stored["cell_type"] == "code",
        source=source.encode(errors="replace").decode(),  # JSON allows half a character
        name=str(marks.get("grade_id", "")),
        images=tuple(image for bundle in pasted for image in images_in(bundle)),
    )
