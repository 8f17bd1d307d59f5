"""The ledger: printed numbers, and the verdict on each. docs/formats.md has the file format."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rdlib._data.errors import RDError
from rdlib._workflow.sheets import read_csv

STATUSES = ("match", "within-noise", "explained", "unexplained", "not-checked", "mismatch")
Key: TypeAlias = tuple[str, str, str]  # paper, exhibit, entry

_REQUIRED = ("paper", "exhibit", "entry", "printed")
_OPTIONAL = ("pinned", "noise", "needs", "note", "cause")
_DECIMAL = re.compile(r"[-−+]?(\d+|[1-9]\d{0,2}(,\d{3})+|(?=\.\d))(\.\d+)?")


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
    for place, row in read_csv(path, _REQUIRED, _OPTIONAL):
        entry = Printed(**row)
        if problem := _problem(entry) or (entry.key in entries and "this entry is listed twice"):
            raise RDError(f"{place}: {problem}.")
        entries[entry.key] = entry
    return list(entries.values())


def _problem(entry: Printed) -> str:
    if not all(entry.key):
        return "paper, exhibit and entry must all be given"
    if not _DECIMAL.fullmatch(entry.printed):
        return f"printed must be a decimal number, not {entry.printed!r}"
    if entry.pinned and not _DECIMAL.fullmatch(entry.pinned):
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


def _gap(printed: str, low: float, high: float) -> float:
    """How far a range is from holding a value that rounds to the printed digits."""
    number = float(printed.replace(",", "").replace("−", "-"))
    half = 0.5 * 10.0 ** -len(printed.partition(".")[2]) * (1 + 1e-9)
    return max(low - number - half, number - half - high, 0) if low <= high else math.inf


def rounds_to(printed: str, value: float) -> bool:
    return _gap(printed, value, value) == 0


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
        inside = _gap(entry.printed, found.low, found.high) == 0
        span = f"The rounded input allows {found.low:.4g} to {found.high:.4g}."
        return "within-noise" if inside else "mismatch", span
    if entry.noise not in ("", "range") and found.error is not None:
        margin = float(entry.noise) * found.error
        inside = _gap(entry.printed, found.value - margin, found.value + margin) == 0
        size = f"{entry.noise} Monte Carlo errors of {found.error:.2g}."
        return ("within-noise", f"Within {size}") if inside else ("mismatch", f"Beyond {size}")
    return "mismatch", "It does not round to the printed digits."


def judge_all(
    entries: Iterable[Printed], found: Mapping[Key, Regenerated], *, external: bool = False
) -> list[Verdict]:
    return [judge(entry, found.get(entry.key), external=external) for entry in entries]


def tally(verdicts: Iterable[Verdict]) -> str:
    counts = Counter(verdict.status for verdict in verdicts)
    return ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
