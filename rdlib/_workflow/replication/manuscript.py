"""Hold the ledger's printed values against the manuscript."""

import re
from collections.abc import Iterator
from pathlib import Path

from rdlib._workflow.replication.ledger import Verdict
from rdlib._workflow.replication.manuscript_text import read_manuscript
from rdlib._workflow.replication.printed import read_number, rounds_to

# A hyphen after a number or a word is a dash, as in 1990-95, and no sign.
_NUMBER = re.compile(
    r"""(?:(?P<relation>[<>])\s*)?
    (?P<sign>(?<![\w%)\]-])-+[€£]?(?P<gap>\ )?)?
    (?<![\d.A-Za-z_])(?P<digits>\.?\d+(?:[.,]\d+)*)
    (?:[eE](?P<exponent>[-+]?\d+))?""",
    flags=re.VERBOSE,
)


def _plain(text: str) -> str:
    """The text with each of the ways to write a sign, a separator or a power of ten made one."""
    text = re.sub(r"(?<=\d)(\{,\}|\\,|[\u00a0\u2009\u202f])(?=\d)", ",", text)
    text = re.sub(r"---|—", " ", text.replace(r"\$", "€"))
    text = re.sub(r"\\textminus\b ?|\\textendash\b ?|[−–\u2011]", "-", text)
    text = re.sub(r"\\textless\b|\\leq?\b|≤", "<", re.sub(r"\\textgreater\b|\\geq?\b|≥", ">", text))
    text = re.sub(r"[\s$]*(?:\\times|\\cdot|×)[\s$]*10\^\{?\s*([-+]?\d+)", r"e\1", text)
    text = re.sub(r"\\(ensuremath|math[a-z]+|text[a-z]{0,2}|mbox|num|emph)(?=\{)", "", text)
    text = re.sub(r"\\\\|\\[A-Za-z]+|(?<![-}])\}+\{|\^", " ", text)
    return re.sub(r"\\[(),!;]|[{}$]", "", text)


def _readings(digits: str) -> Iterator[str]:
    """With commas, 1,234 may be one number or two, and 4,70 may have a decimal comma."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", digits):
        yield digits.replace(",", "")
    else:
        yield from digits.split(",")
    if re.fullmatch(r"\d+,\d+", digits):
        yield digits.replace(",", ".")


def _canonical(digits: str, negative: bool, exponent: int) -> str:
    digits = f"0{digits}" if digits.startswith(".") else digits
    digits = f"-{digits}" if negative and digits.strip("0.") else digits
    return f"{digits}e{exponent}" if exponent else digits


class Manuscript:
    """The numbers that a manuscript prints."""

    def __init__(self, root: Path, name: str) -> None:
        text, self._missing = read_manuscript(root, name)
        self._name = name
        self._numbers: dict[str, set[str]] = {}  # each with what may precede it: "<", ">" or ""
        for found in _NUMBER.finditer(_plain(text)):
            first, *others = _readings(found["digits"])
            signed = [first, *others] if found["digits"].count(".") == 0 else [first]
            unsigned = [first, *others] if not found["sign"] or found["gap"] else others
            readings = [(d, True) for d in signed if found["sign"]] + [(d, False) for d in unsigned]
            for digits, negative in readings:
                number = _canonical(digits, negative, int(found["exponent"] or 0))
                self._numbers.setdefault(number, set()).add(found["relation"] or "")

    def fault(self, printed: str) -> str:
        """Empty if the manuscript has this value."""
        number = read_number(printed)
        assert number is not None
        wanted = _canonical(number.digits, number.negative, number.exponent)
        opposite = {"<": ">", ">": "<"}.get(number.relation)
        if self._numbers.get(wanted, set()) - {opposite}:
            return ""
        fault = f"The manuscript {self._name} does not have {printed}."
        zeros = re.compile(re.escape(wanted) + ("0+" if "." in wanted else r"\.0+"))
        if longer := sorted(filter(zeros.fullmatch, self._numbers)):
            fault += f" It has {longer[0]}: has the ledger lost a trailing zero?"
        elif _canonical(number.digits, not number.negative, number.exponent) in self._numbers:
            fault += " It has that with the other sign."
        if self._missing:
            fault += f" These inputs were not found: {', '.join(self._missing)}."
        return fault

    def checked(self, verdict: Verdict) -> Verdict:
        if verdict.status == "mismatch" or not (fault := self.fault(verdict.printed)):
            return verdict
        return verdict._replace(status="mismatch", note=fault)

    def digits_for(self, value: float) -> str:
        """The most exact of its numbers that the value rounds to, if that has several digits."""
        numbers = ((text, read_number(text)) for text in sorted(self._numbers))
        near = [
            (number.decimals, text)
            for text, number in numbers
            if number and number.significant_digits > 1 and rounds_to(text, value)
        ]
        return max(near)[1] if near else ""
