"""Text that stays text in a spreadsheet."""

import math
import re

import pandas as pd

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?|-inf")


def inert(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return value if _NUMBER.fullmatch(value) else "'" + value
    return value


def without_apostrophe(text: str) -> str:
    """The text that `inert` was given."""
    return text[1:] if inert(text[1:]) == text else text


def as_csv(frame: pd.DataFrame) -> str:
    """Six significant digits, which are the same on every machine, or all of a whole number."""

    def cell(value: object) -> object:
        if isinstance(value, float) and math.isfinite(value):
            return f"{value:z.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:z.6g}"
        return inert(value)

    safe = frame.astype(object).map(cell).rename(columns=inert)
    return safe.to_csv(index=False, lineterminator="\n")
