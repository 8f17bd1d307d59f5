"""The ledger: printed numbers, and the verdict on each. docs/formats.md has the file format."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rdlib._data.errors import RDError
from rdlib._tables.csv_text import without_apostrophe
from rdlib._workflow.replication.printed import reaches, read_number, rounds_to, with_decimal_points
from rdlib._workflow.sheets import read_csv, read_text, separator_of

STATUSES = ("match", "within-noise", "explained", "unexplained", "not-checked", "mismatch")
Key: TypeAlias = tuple[str, str, str]  # paper, exhibit, entry

_REQUIRED = ("paper", "exhibit", "entry", "printed")
_NUMERIC = ("printed", "pinned", "noise")
_OPTIONAL = ("pinned", "noise", "needs", "note", "cause")
COARSE = "So few digits check little. Has a spreadsheet dropped a trailing zero?"


@dataclass(frozen=True)
class Printed:
    paper: str
    exhibit: str
    entry: str
    printed: str
    pinned: str = ""
    noise: str = ""
    needs: str = ""
    note: str = ""
    cause: str = ""

    @property
    def key(self) -> Key:
        return self.paper, self.exhibit, self.entry


@dataclass(frozen=True)
class Regenerated:
    value: float
    error: float | None = None  # Monte Carlo standard error
    low: float | None = None  # the range that a rounded printed input allows
    high: float | None = None
    slip: float | None = None  # the value when the paper's mistake is repeated
    shown: str | None = None  # its digits in an `rd.table`; empty if that does not display it


class Verdict(NamedTuple):
    paper: str
    exhibit: str
    entry: str
    printed: str
    regenerated: str
    status: str
    note: str


def read_ledger(path: Path) -> list[Printed]:
    entries: dict[Key, Printed] = {}
    rows = read_csv(path, _REQUIRED, _OPTIONAL)
    if separator_of(read_text(path)) != ",":
        cells = [(row, name) for _, row in rows for name in _NUMERIC if row.get(name)]
        texts = with_decimal_points([row[name] for row, name in cells])
        for (row, name), text in zip(cells, texts, strict=True):
            row[name] = text
    for place, row in rows:
        entry = Printed(**{name: without_apostrophe(text) for name, text in row.items()})
        if problem := _problem(entry) or (entry.key in entries and "this entry is listed twice"):
            raise RDError(f"{place}: {problem}.")
        entries[entry.key] = entry
    return list(entries.values())


def _problem(entry: Printed) -> str:
    if not all(entry.key):
        return "paper, exhibit and entry must all be given"
    if not read_number(entry.printed):
        return (
            f"printed must be a decimal number such as 0.190*** or (0.051), not {entry.printed!r}"
        )
    if entry.pinned and not read_number(entry.pinned):
        return f"pinned must be a decimal number, not {entry.pinned!r}"
    if not re.fullmatch(r"|range|\d+(\.\d+)?", entry.noise):
        return f"noise must be 'range' or a multiple of the Monte Carlo error, not {entry.noise!r}"
    if entry.needs not in ("", "external", "unavailable"):
        return f"needs must be 'external' or 'unavailable', not {entry.needs!r}"
    if entry.cause not in ("", "unknown"):
        return f"cause must be empty or 'unknown', not {entry.cause!r}"
    if entry.cause and not entry.pinned:
        return "a number whose cause is unknown needs a pinned value"
    if (entry.pinned or entry.needs) and not entry.note:
        return "a pinned or unchecked number needs a note that says why"
    return ""


def judge(entry: Printed, found: Regenerated | None, *, external: bool = False) -> Verdict:
    if found is None:
        excused = entry.needs == "unavailable" or (entry.needs == "external" and not external)
        status, note = ("not-checked", entry.note) if excused else ("mismatch", "Not regenerated.")
        return Verdict(*entry.key, entry.printed, "", status, note)
    # The note of a number that needs outside data says how to get it, which no longer applies.
    remark = "" if entry.needs and not entry.pinned else entry.note
    status, finding = _compare(entry, found)
    note = finding if status == "mismatch" else f"{remark} {finding}".strip()
    shown = f"{found.value:z.0f}" if abs(found.value) >= 1e6 else f"{found.value:z.6g}"
    return Verdict(*entry.key, entry.printed, shown, status, note)


def _compare(entry: Printed, found: Regenerated) -> tuple[str, str]:
    if rounds_to(entry.printed, found.value):
        return "match", ""
    if entry.pinned:
        if not rounds_to(entry.pinned, found.value):
            return "mismatch", f"It has drifted from the pinned {entry.pinned}."
        if entry.cause == "unknown":
            return "unexplained", ""
        if found.slip is None:
            return "explained", ""
        if not rounds_to(entry.printed, found.slip):
            return "mismatch", f"The stated slip gives {found.slip:.6g}, not the printed value."
        return "explained", f"Repeating the slip gives {found.slip:.6g}."
    if entry.noise == "range" and found.low is not None and found.high is not None:
        inside = reaches(entry.printed, found.low, found.high)
        span = f"The rounded input allows {found.low:.4g} to {found.high:.4g}."
        return "within-noise" if inside else "mismatch", span
    if entry.noise not in ("", "range") and found.error is not None:
        margin = float(entry.noise) * found.error
        inside = reaches(entry.printed, found.value - margin, found.value + margin)
        size = f"{entry.noise} Monte Carlo errors of {found.error:.2g}."
        return ("within-noise", f"Within {size}") if inside else ("mismatch", f"Beyond {size}")
    if found.value > 0 and rounds_to(entry.printed, -found.value):
        return "mismatch", "Only the sign differs. A spreadsheet turns (0.5) into -0.5."
    return "mismatch", "It does not round to the printed digits."


def judge_all(
    entries: Iterable[Printed], found: Mapping[Key, Regenerated], *, external: bool = False
) -> list[Verdict]:
    verdicts = [judge(entry, found.get(entry.key), external=external) for entry in entries]
    coarse = _too_coarse([verdict for verdict in verdicts if verdict.status == "match"])
    return [
        verdict._replace(note=f"{verdict.note} {COARSE}".strip()) if verdict in coarse else verdict
        for verdict in verdicts
    ]


def _too_coarse(matches: list[Verdict]) -> set[Verdict]:
    """Lone digits that hide over 1% of their value, unless the whole exhibit is rounded so."""
    lone, precisions = {}, set()
    for verdict in matches:
        number, value = read_number(verdict.printed), abs(float(verdict.regenerated))
        if number is None or number.relation or number.percent or number.exponent:
            continue
        precision = (verdict.paper, verdict.exhibit, number.decimals)
        hidden = abs(value - float(number.digits))
        if number.significant_digits > 1:
            if hidden > 0 and value < 100:  # large numbers lose their decimals in any table
                precisions.add(precision)
        elif number.decimals <= 1 and hidden > max(0.01 * value, 1e-9):
            lone[verdict] = precision
    return {verdict for verdict, precision in lone.items() if precision not in precisions}


def tally(verdicts: Iterable[Verdict]) -> str:
    counts = Counter(verdict.status for verdict in verdicts)
    return ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
