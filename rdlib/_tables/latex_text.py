"""Text that stays text in LaTeX, and that pdflatex can set with no package."""

import re
import unicodedata

# A character that the document cannot set must not stop it. XeLaTeX and LuaLaTeX know them all.
CHARACTER_MACRO = (
    r"\providecommand{\rdchar}[1]{\ifdefined\Umathchar#1\else\ifcsname u8:\detokenize{#1}"
    r"\endcsname#1\else?\PackageWarningNoLine{rdlib}{A character needs XeLaTeX}\fi\fi}%"
)

_SYMBOLS = """
    ∞ infty  × times  ∪ cup  ∩ cap  ≥ geq  ≤ leq  ≠ neq  ≈ approx  ≡ equiv  ± pm  ∓ mp  \u223c sim
    ∈ in  ∉ notin  ⊂ subset  ∅ emptyset  ∑ Sigma  ∏ Pi  ∂ partial  √ surd  ∆ Delta  ∇ nabla
    → rightarrow  ← leftarrow  ↑ uparrow  ↓ downarrow  ↔ leftrightarrow  ⇒ Rightarrow  ≫ gg  ≪ ll
    \u2a7e geq  \u2a7d leq  \u2267 geq  \u2266 leq  \u22c5 cdot  \u2217 ast  ⊥ perp  ✓ surd  ✔ surd
    ✗ times  \u2113 ell  \u03f5 epsilon  ϕ phi  ς varsigma  ∝ propto  ∫ smallint  ★ star
"""
_MATHS = dict(zip(_SYMBOLS.split()[::2], _SYMBOLS.split()[1::2], strict=True))
# Greek letters that look Latin have no command of their own.
_LATIN_TWINS = dict(
    zip(
        "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7\u03bf",
        "ABEZHIKMNOPTXo",
        strict=True,
    )
)
_NEEDS_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ\u02db\u201a„\u2039\u203a"  # absent from TeX's default font
_ACCENTS = {"\u0302": "hat", "\u0304": "bar", "\u0305": "bar", "\u0303": "tilde"}
_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after a row's end, a bracket or star would be read as its option
    "*": "{*}",
    "−": "$-$",
    "\u2032": "$'$",
}


def escape_latex(text: str) -> str:
    parts: list[str] = []
    for character in unicodedata.normalize("NFC", text):
        if character in _ACCENTS and parts and re.fullmatch(r"\w|\$\\[a-zA-Z]+\$", parts[-1]):
            letter = parts[-1].strip("$")  # such as the hat of an estimate
            if letter.isascii():
                parts[-1] = f"$\\{_ACCENTS[character]}{{{letter}}}$"
                continue
        parts.append(_escape(character))
    return re.sub(r"-(?=-)", "-{}", "".join(parts))  # two hyphens would become a dash


def _escape(character: str) -> str:
    name, kind = unicodedata.name(character, ""), unicodedata.category(character)
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isspace():
        return " "
    if kind.startswith("C") and kind != "Cn":  # control and formatting codes show nothing
        return ""
    if character.isascii() or character in _LATIN_TWINS:
        return _LATIN_TWINS.get(character, character)
    if character in _MATHS:
        return f"$\\{_MATHS[character]}$"
    if "\u0391" <= character <= "ω" and re.fullmatch(r"GREEK \w+ LETTER \w+", name):
        letter = name.split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{letter.capitalize() if character.isupper() else letter}$"
    if raised := re.match(r"<(super|sub)>", unicodedata.decomposition(character)):
        plain = escape_latex(unicodedata.normalize("NFKC", character))
        return f"\\text{raised[1]}script{{{plain}}}"
    if character in _NEEDS_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    if character <= "ÿ" or character in "–—\u2018’“”":
        return character
    return rf"\rdchar{{{character}}}"
