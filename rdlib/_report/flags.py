"""The library's messages, reworded for someone who has the command's flags and no Python."""

import re

_FLAGS = (
    "absorb|bandwidth|bound|cluster|counts|covariates|donut|order|treated|treatment|unit|weights"
)
_NO_FLAG = "se|method|bin_width|knots|bias_bandwidth|rho|separate|window"
_REWORDINGS = [
    (r"\w+=(?:\S+ or \S+)? \((--[^)]*)\)", r"\1"),  # the message gave both
    (r" Give bandwidth=, or a smaller bin_width=\.", ""),  # those of the density test
    (r"give Design\.from_cells a cell table", "give a cell table"),
    (r"bound=\(outcome, treatment\)", "--bound twice"),
    (rf"(?<![\w-])({_FLAGS})='([^']*)'", r'--\1 "\2"'),
    (rf"(?<![\w-])({_FLAGS})=(?=[\s.,;]|$)", r"--\1"),
    (rf"(?:, or|;) [^.,;]*\b(?:{_NO_FLAG})=[^.;]*(?=\.)", ""),
    (rf"(?<=\.) [A-Z][^.]*\b(?:{_NO_FLAG})=[^.]*\.", ""),
    (r"\brd\.local_poly\b", "the conventional interval"),
    (r"\brd\.anderson_rubin\b", "Anderson-Rubin"),
    (r"\brd\.(honest|robust)\b", r"the \1 interval"),
    (r"\brd\.collapse\b", "`rdlib collapse`"),
    (r"Use a Design without", "Run it without"),
]


def in_flags(message: str) -> str:
    """Advice on an argument that has no flag is left out."""
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return message
