"""Text that stays text in LaTeX."""

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's end, a bracket or star would be read as its option
    "*": "{*}",
    "\n": " ",
    "−": "$-$",
    "∞": r"$\infty$",
    "×": r"$\times$",
    "∪": r"$\cup$",
}


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)
