"""Numbers as people write them: grouped, with either decimal mark, and with units."""

import re

import numpy as np
import pandas as pd

PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_UNIT = r"%|(?:US|R|C|A)?\$|[€£¥₹₩₽₺₪¢]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|kr\.?|zł"
_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in b"0123456789+-.,%"}
_TO_ASCII = str.maketrans(
    _FULL_WIDTH | dict.fromkeys("−–\u2012\ufe63", "-") | dict.fromkeys("\u00a0\u202f\u2009'’", " ")
)
_DRESSED = re.compile(
    rf"(?P<open>\()?\s*(?P<sign>[-+])?\s*(?P<before>{_UNIT})?\s*(?P<inner>[-+(])?\s*"
    rf"(?P<body>[.,]?[0-9](?:[0-9., ]*[0-9.,])?(?:[eE][-+]?[0-9]+)?)"
    rf"\s*(?P<after>{_UNIT})?\s*(?P<close>[-)])?"
)


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ]\d{{2,3}})*[{thousands} ]\d{{3}}"
    return rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


_CONVENTIONS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(texts: pd.Series) -> pd.DataFrame:
    """Each text's value under each decimal mark (columns "." and ","), and its `unit`."""
    parts = (
        texts.astype(object)
        .str.translate(_TO_ASCII)
        .str.extract(f"^(?:{_DRESSED.pattern})$")
        .fillna("")
    )
    marks = parts["open"] + parts["sign"] + parts["inner"] + parts["close"]
    sign = marks.map({"": 1, "+": 1, "-": -1, "()": -1}).astype(
        float
    )  # "(5)" is an accountant's -5
    table = pd.DataFrame({"unit": parts["before"] + parts["after"]})
    for decimal, pattern in _CONVENTIONS.items():
        body = parts["body"].where(parts["body"].str.fullmatch(pattern), "nan")
        digits = body.str.replace(f"[ {',' if decimal == '.' else '.'}]", "", regex=True)
        table[decimal] = sign * digits.str.replace(",", ".").to_numpy(dtype=object).astype(
            np.float64
        )
    return table


def evidence(table: pd.DataFrame) -> set[str]:
    """The decimal marks that some text can only be read with."""
    return {
        mark for mark, other in (".,", ",.") if (table[mark].notna() & table[other].isna()).any()
    }


def looks_numeric(text: str) -> bool:
    return bool(_DRESSED.fullmatch(text.translate(_TO_ASCII)))
