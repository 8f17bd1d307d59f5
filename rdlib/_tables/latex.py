"""A table of text as booktabs LaTeX that fits the page.

Here long cells are wrapped, and the table is split, until each part would fit an article's page at
seven points. TeX then picks the largest size at which it fits the document's own page.
"""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from rdlib._tables.latex_text import CHARACTER_MACRO, escape_latex

# An article's page is 345 by 550 points. Widths are in digits, which take 4 points at that size.
_PAGE_WIDTH, _PAGE_LINES, _COLUMN_GAP = 86, 56, 1.5
_MOST_LINES = 72  # at five points, which a table may need in order to stay in one float
_SMALL_WIDTH, _SMALL_LINES = 42, 20  # what fits any page at full size
_MOST_WIDTH = 102  # likewise
# The longest line, in characters, of a heading, a row's label and any other cell.
_WRAPS = ((999, 999, 999), (24, 60, 60), (14, 45, 45), (8, 32, 32), (8, 24, 24), (8, 20, 11))
_LONGEST_WORD = 24

_START = r"""\begingroup
\ifdefined\rdbox\else\newsavebox\rdbox\fi
\def\rdtable{%"""
_FIT = r"""}%
\def\rdtry#1{\ifdim\wd\rdbox>\linewidth\sbox\rdbox{#1\rdtable}%
  \else\ifdim\dimexpr\ht\rdbox+\dp\rdbox>0.85\textheight\sbox\rdbox{#1\rdtable}\fi\fi}%
\sbox\rdbox{\rdtable}\setlength{\tabcolsep}{3pt}%
\rdtry{}\rdtry\small\rdtry\footnotesize\rdtry\scriptsize\rdtry\tiny
\ifvmode\noindent\fi"""
_BOX = r"\usebox\rdbox"
_NOTES = r"""\begin{{minipage}}{{\ifdim\wd\rdbox>0.5\linewidth\wd\rdbox\else0.5\linewidth\fi}}
\centering\usebox\rdbox\par\smallskip\raggedright\footnotesize
\emph{{Notes:}} {}
\end{{minipage}}%"""


@dataclass(frozen=True)
class Panel:
    title: str
    rows: list[list[str]]  # the header first, and each row's label first


def latex_table(caption: str, panels: Sequence[Panel], notes: Sequence[str] = ()) -> str:
    """A fragment for \\input, inside a float or outside one. It needs the booktabs package."""
    count = max((len(panel.rows[0]) for panel in panels), default=1)
    panels = [Panel(p.title, [row + [""] * (count - len(row)) for row in p.rows]) for p in panels]
    panels = _wrapped(panels, *_WRAPS[0])
    small = sum(_widths(panels)) < _SMALL_WIDTH and _height(panels) < _SMALL_LINES
    if small and not notes and all(len(panel.title) < _SMALL_WIDTH for panel in panels):
        body = _tabular(panels)
    else:
        remarks = " ".join(notes)
        pages = _laid_out(panels, for_notes=len(remarks) // 30)
        blocks = [_fitted(page, remarks if page is pages[-1] else "") for page in pages]
        body = "\n\\par\\medskip\n".join(blocks)
    macros = [CHARACTER_MACRO] if r"\rdchar" in body else []
    return "\n".join([f"% {' '.join(caption.split())}", *macros, body, ""])


def _laid_out(panels: list[Panel], for_notes: int) -> list[list[list[Panel]]]:
    """Pages of parts of panels: one page of one part, if that can be had."""
    if _height(panels) > _MOST_LINES:
        panels = _merged(panels)
    choices = [_wrapped(panels, *wraps) for wraps in _WRAPS]
    for may_split, width, choice in product((False, True), (_PAGE_WIDTH, _MOST_WIDTH), choices):
        parts = _by_columns(choice, width)
        fits = all(sum(_widths(part)) <= width for part in parts)
        height = sum(_height(part) for part in parts) + for_notes
        if fits and height <= _MOST_LINES and (may_split or len(parts) == 1):
            return [parts]
    narrow = [choice for choice in choices if sum(_widths(choice)) <= _PAGE_WIDTH]
    lines = max(_PAGE_LINES - for_notes, 15)
    pages: list[list[list[Panel]]] = []
    for columns in _by_columns(narrow[0] if narrow else choices[-2], _PAGE_WIDTH):
        for part in _by_rows(columns, lines):
            if not pages or sum(_height(each) + 1 for each in [*pages[-1], part]) > lines:
                pages.append([])
            pages[-1].append(part)
    return pages


def _wrapped(panels: Sequence[Panel], heading: int, label: int, other: int) -> list[Panel]:
    """The panels, with line breaks in their cells."""

    def wrapped(row: list[str], wrap: int) -> list[str]:
        return ["\n".join(_lines(cell, wrap if i else label)) for i, cell in enumerate(row)]

    return [
        Panel(p.title, [wrapped(row, other if i else heading) for i, row in enumerate(p.rows)])
        for p in panels
    ]


def _merged(panels: list[Panel]) -> list[Panel]:
    """Panels that share their header, as one with the titles in a first column."""
    header = panels[0].rows[0]
    if len(panels) < 3 or any(panel.rows[0] != header for panel in panels):
        return panels
    rows = [["" if i else p.title, *row] for p in panels for i, row in enumerate(p.rows[1:])]
    return [Panel("", [["", *header], *rows])]


@lru_cache(maxsize=4096)
def _lines(cell: str, wrap: int) -> list[str]:
    """The cell broken between words. Only a very long word is broken itself."""
    cell = " ".join(cell.split())
    if len(cell) <= wrap:
        return [cell]
    size = max(wrap, _LONGEST_WORD)
    words = re.sub(rf"(\S{{{size}}})(?=\S)", r"\1 ", cell)
    return textwrap.wrap(words, wrap, break_long_words=False, break_on_hyphens=False) or [""]


def _length(text: str) -> float:
    """Roughly the width of text in Computer Modern, in digits."""

    def width(character: str) -> float:
        if character in " .,:;()[]'ijltfr!":
            return 0.7
        is_wide = character.isupper() or character in "mw%&@#+=<>" or not character.isascii()
        return 1.55 if is_wide else 1

    return sum(map(width, text))


def _widths(panels: Sequence[Panel]) -> list[float]:
    columns = zip(*(row for panel in panels for row in panel.rows), strict=True)
    return [
        _COLUMN_GAP + max(_length(line) for cell in column for line in cell.split("\n"))
        for column in columns
    ]


def _height(panels: Sequence[Panel]) -> int:
    rows = sum(max(1 + cell.count("\n") for cell in row) for p in panels for row in p.rows)
    return rows + sum(2 + len(panel.title) // 60 for panel in panels)  # titles and rules


def _by_columns(panels: Sequence[Panel], width: int) -> list[list[Panel]]:
    """Parts that are narrow enough, each with the labels of the rows."""
    widths, groups = _widths(panels), [[0]]
    for column in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[i] for i in [*groups[-1], column]) > width:
            groups.append([0])
        groups[-1].append(column)
    return [
        [Panel(p.title, [[row[i] for i in group] for row in p.rows]) for p in panels]
        for group in groups
    ]


def _by_rows(panels: Sequence[Panel], lines: int) -> list[list[Panel]]:
    """Parts that are short enough. A panel is broken only if it is too long by itself."""
    parts: list[list[Panel]] = [[]]
    for panel in panels:
        header, *body = panel.rows
        pieces = [Panel(panel.title, [header])]
        for row in body:
            longer = Panel(panel.title, [*pieces[-1].rows, row])
            if len(pieces[-1].rows) > 1 and _height([longer]) > lines:
                pieces.append(Panel(panel.title, [header]))
            pieces[-1].rows.append(row)
        for piece in pieces:
            if parts[-1] and _height([*parts[-1], piece]) > lines:
                parts.append([])
            parts[-1].append(piece)
    return parts


def _fitted(parts: list[list[Panel]], notes: str) -> str:
    body = "\\\\\n\\\\\n".join(_tabular(part) for part in parts)
    if len(parts) > 1:
        body = f"\\begin{{tabular}}{{@{{}}l@{{}}}}\n{body}\n\\end{{tabular}}"
    shown = _NOTES.format(_breakable(notes)) if notes else _BOX
    return "\n".join([_START, f"{body}%", _FIT, shown, r"\endgroup"])


def _breakable(text: str) -> str:
    words = (_lines(word, _LONGEST_WORD) for word in text.split())
    return " ".join(r"\allowbreak{}".join(map(escape_latex, pieces)) for pieces in words)


def _cell(text: str, alignment: str) -> str:
    if starred := re.fullmatch(r"(−?[\d.,]+)(\*{1,3})", text):
        return f"{escape_latex(starred[1])}$^{{{starred[2]}}}$"
    lines = [escape_latex(line) for line in text.split("\n")]
    if len(lines) == 1:
        return lines[0]
    stacked = r"\\".join(lines)
    return rf"\begin{{tabular}}[t]{{@{{}}{alignment}@{{}}}}{stacked}\end{{tabular}}"


def _tabular(panels: Sequence[Panel]) -> str:
    count = len(panels[0].rows[0]) if panels else 1
    lines = [rf"\begin{{tabular}}{{l{'c' * (count - 1)}}}"]
    for number, panel in enumerate(panels):
        header, *body = (
            " & ".join(_cell(cell, "c" if i else "l") for i, cell in enumerate(row)) + r" \\"
            for row in panel.rows
        )
        lines += [r"\midrule" if number else r"\toprule", header, r"\midrule"]
        for line in _lines(panel.title, 60) if panel.title else []:
            lines.append(rf"\multicolumn{{{count}}}{{l}}{{\emph{{{escape_latex(line)}}}}} \\")
        lines += body
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
