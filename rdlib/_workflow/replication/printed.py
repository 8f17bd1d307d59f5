"""A number as a paper prints it, such as 0.190***, (0.051), 7.7% or <0.001."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

_PRINTED = re.compile(
    r"""(?:p?(?P<relation><=?|>=?|≤|≥))?
    [$€£¥]?(?P<sign>[-+]?)[$€£¥]?
    (?P<digits>(?:\d+|[1-9]\d{0,2}(?:,\d{3})+|(?=\.\d))(?:\.\d+)?)
    (?:(?:[eE]|[×x]10\^)(?P<exponent>[-+]?\d{1,3}))?
    (?P<percent>%?)[€£]?""",
    flags=re.VERBOSE | re.ASCII,
)
_STARS = re.compile(r"\^?[*\u2217†‡]+")
_BRACKETS = ("()", "[]", "{}")


@dataclass(frozen=True)
class Number:
    digits: str  # with no sign or thousands separator
    negative: bool
    exponent: int
    percent: bool
    relation: str  # "<" or ">" if the paper gives only a limit

    @property
    def decimals(self) -> int:
        return len(self.digits.partition(".")[2])

    @property
    def significant_digits(self) -> int:
        return len(self.digits.replace(".", "").lstrip("0"))

    def ranges(self) -> list[tuple[float, float]]:
        """The values that would be printed so. A percentage may be recorded as 7.7 or as 0.077."""
        number = -float(self.digits) if self.negative else float(self.digits)
        half = 0.5 * 10.0**-self.decimals * (1 + 1e-9)
        low, high = number - half, number + half
        if self.relation == "<":
            low, high = 0 if number > 0 else -math.inf, number  # a positive limit is on a size
        elif self.relation == ">":
            low, high = number, math.inf
        scales = (1, 0.01) if self.percent else (1,)
        unit = float(f"1e{self.exponent}")
        return [(low * unit * scale, high * unit * scale) for scale in scales]


def read_number(text: str) -> Number | None:
    """None if the text is not one number."""
    # A leading apostrophe and ="0.190" are the two ways to make a spreadsheet keep the digits.
    text = re.sub(r'^=?"(.*)"$|^\'', r"\1", text)
    text = re.sub(r"(?<=\d)\s(?=\d{3}(?!\d))", ",", text)
    if re.search(r"\d\s+\d", text):
        return None
    text = re.sub(r"[−–\u2010\u2011]", "-", _STARS.sub("", "".join(text.split())))
    if len(text) > 2 and text[0] + text[-1] in _BRACKETS:
        text = text[1:-1]
    if not (found := _PRINTED.fullmatch(text)):
        return None
    relation = (found["relation"] or "")[:1].replace("≤", "<").replace("≥", ">")
    return Number(
        digits=found["digits"].replace(",", ""),
        negative=found["sign"] == "-",
        exponent=int(found["exponent"] or 0),
        percent=bool(found["percent"]),
        relation=relation,
    )


def reaches(printed: str, low: float, high: float) -> bool:
    """Whether some finite value from `low` to `high` would be printed so."""
    number = read_number(printed)
    assert number is not None
    if not low <= high or (low == high and math.isinf(low)):
        return False
    return any(low <= last and first <= high for first, last in number.ranges())


def rounds_to(printed: str, value: float) -> bool:
    return reaches(printed, value, value)


def with_decimal_points(texts: Sequence[str]) -> list[str]:
    """Numbers from a file that may use decimal commas. What 1,234 means depends on the others."""

    def mark(text: str) -> str:
        if re.search(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,])", text):
            return ""
        marks = re.findall(r"[.,](?=\d)", text)
        if len(marks) > 1 and marks[0] == marks[-1]:  # only thousands separators repeat
            return "." if marks[0] == "," else ","
        return marks[-1] if marks else ""

    marks = [mark(text) for text in texts]
    usual = "," if marks.count(",") > marks.count(".") else "."
    swap = str.maketrans(".,", ",.")
    return [
        text.translate(swap) if (own or usual) == "," else text
        for text, own in zip(texts, marks, strict=True)
    ]
