"""tables/numbers.tex: a LaTeX macro for each number that a manuscript quotes."""

import math
import re
from collections.abc import Mapping
from functools import cache
from numbers import Real
from pathlib import Path
from typing import TypeAlias

from rdlib._data.errors import RDError, check_integer
from rdlib._tables.table import show_number

FILE = "tables/numbers.tex"
Macros: TypeAlias = dict[str, dict[str, str]]  # by notebook, and then by name

_HEADER = "% Numbers from exhibits.number. Each run writes this file again."
_OF_PACKAGES = (
    "rdbox rdchar rdtable rdtry url href path doi citep citet num qty unit si SI ang color"
)
_DIGITS = ("Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")


@cache
def _taken() -> set[str]:
    text = Path(__file__).with_name("latex_commands.txt").read_text(encoding="utf-8")
    return {*re.sub("#.*", "", text).split(), *_OF_PACKAGES.split()}


def check_name(name: str) -> None:
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z]+", name):
        spelt = re.sub("[0-9]", lambda digit: f" {_DIGITS[int(digit[0])]}", str(name))
        first, *rest = re.findall("[A-Za-z]+", spelt) or ["effect"]
        better = first + "".join(word[0].upper() + word[1:] for word in rest)
        raise RDError(f"A LaTeX macro has letters only, unlike {name!r}. Try {better!r}.")
    if name in _taken() or name.startswith("end"):
        better = f"my{name[0].upper()}{name[1:]}"
        raise RDError(f"LaTeX keeps the name \\{name} for itself. Try {better!r}.")


def number_text(name: str, value: object, digits: int | None) -> str:
    """The number as a table would show it. Whole numbers need no `digits`."""
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise RDError(f"The value of {name} must be a number, not {value!r}.")
    if digits is None and not float(value).is_integer():
        raise RDError(f"Give digits=, the number of decimal places, for {name}.")
    return show_number(float(value), check_integer("digits", digits or 0, 0))


def as_latex(text: str) -> str:
    """Digits that look the same in prose and in a formula."""
    for plain, latex in ((",", "{,}"), ("−", r"\ensuremath{-}"), ("∞", r"\ensuremath{\infty}")):
        text = text.replace(plain, latex)
    return text


def read_macros(path: Path) -> Macros:
    """Empty if the file is not there, or is a table that happens to have that name."""
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines() if path.exists() else []
    macros: Macros = {}
    notebook = ""
    for line in lines if lines[:1] == [_HEADER] else []:
        if line.startswith("% From "):
            notebook = line.removeprefix("% From ")
        elif defined := re.fullmatch(r"\\newcommand\{\\(\w+)\}\{(.*)\}", line):
            macros.setdefault(notebook, {})[defined[1]] = defined[2]
    return macros


def write_macros(path: Path, macros: Mapping[str, Mapping[str, str]]) -> None:
    lines = [_HEADER]
    for notebook, own in macros.items():
        lines += [f"% From {' '.join(notebook.split())}"] if own else []
        lines += [f"\\newcommand{{\\{name}}}{{{text}}}" for name, text in own.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
