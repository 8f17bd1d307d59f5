"""A line of text, as the numbers and words that it holds."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

LONGEST_PHRASE = 6  # words

_WORD = re.compile(r"[^\W_]+")
_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::[\d.]+)?)?|\d+/\d+/\d+")
_NUMBERS = re.compile(
    r"(?<![\w.])(?:(?<![\d)])-)?\.?\d(?:[\d.,]*\d)?(?:[eE][-+]?\d+)?(?:,-[\d.,]*\d)*(?!\w)"
)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_NUMBER = re.compile(r"-?(?:\d+|(?=\.))(?:\.(\d+))?(?:[eE]([-+]?\d{1,2}))?")


class Number(NamedTuple):
    value: float
    step: float  # of its last digit


def words_of(text: str) -> list[str]:
    return _WORD.findall(text)


def phrase_of(text: str) -> str:
    """The form in which a value of text is looked for, whatever its case and punctuation."""
    return " ".join(words_of(text.casefold())[:LONGEST_PHRASE])


@dataclass(frozen=True)
class Line:
    text: str

    @cached_property
    def numbers(self) -> list[Number]:
        numbers = []
        for run in _NUMBERS.findall(_TIME.sub(" ", self.text)):
            for text in [run.replace(",", "")] if _THOUSANDS.fullmatch(run) else run.split(","):
                if len(text) < 40 and (found := _NUMBER.fullmatch(text)) and text:
                    # A rounded number may be padded, as 1.25 is to 1.250000.
                    decimals = re.sub("(?<=.)000+$", "", found[1] or "")
                    step = 10.0 ** (int(found[2] or 0) - len(decimals))
                    numbers.append(Number(float(text), step))
        return numbers

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.text.casefold())

    def phrases(self, first_words: set[str]) -> set[str]:
        """Its runs of words that start with one of these."""
        words = self.words
        return {
            " ".join(words[start : start + length])
            for start, word in enumerate(words)
            if word in first_words
            for length in range(1, LONGEST_PHRASE + 1)
        }


@dataclass(frozen=True)
class Passage:
    """Lines that belong together, such as a table or one output of a cell."""

    place: str  # within its file
    lines: list[Line]
