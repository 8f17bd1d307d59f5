"""The text that a manuscript would print, as far as its numbers go."""

import html
import re
import zipfile
from pathlib import Path

from rdlib._data.errors import RDError
from rdlib._workflow.sheets import read_text

_COMMENT = re.compile(r"(?<!\\)((?:\\\\)*)%.*")
_HIDDEN = re.compile(
    r"\\begin\{comment\}.*?\\end\{comment\}|\\iffalse\b.*?\\(?:else|fi)\b|\\end(?:\{document\}|input\b).*",
    flags=re.DOTALL,
)
_COMMAND = re.compile(
    r"""\\(?:(?:re)?newcommand|providecommand|DeclareRobustCommand|[gex]?def)\*?\s*
        \{?\\(?P<defined>[A-Za-z@]+)\}?(?P<options>(?:\[[^]]*\]|\#\d|\s)*)\{
    |\\\\|\\(?P<name>[A-Za-z@]+)""",
    flags=re.VERBOSE,
)
_INPUTS = re.compile(r"[A-Za-z@]*[iI]nput[A-Za-z]*|include|subfile|(sub)?import")
_DEEPEST = 20  # macros within macros
# Numbers that the reader does not see: in keys, options, spans and lengths.
_UNSEEN = re.compile(
    r"\\(?:label|[a-zA-Z]*ref|[a-z]*cite[a-z]*|includegraphics|usepackage|documentclass|url|geometry"
    r"|multicolumn|multirow|c(?:mid)?(?:rule|line)|[hv]space|linespread|setstretch|scalebox|[hv]?phantom)"
    r"\*?(?:\([a-z]*\)|\[[^]]*\])*\{[^{}]*\}"
    r"|\\(?:set|addto)(?:counter|length)\{[^{}]*\}\{[^{}]*\}"
    r"|[\d.]+(?:pt|em|ex|cm|mm|in)\b|[\d.]+\\(?:[a-z]*(?:width|height|skip))|#\d"
)


def read_manuscript(root: Path, name: str) -> tuple[str, list[str]]:
    """Its text with that of the files it inputs, and the inputs that could not be found."""
    path = root / name
    if path.suffix.lower() == ".docx":
        return _word_text(path), []
    if path.suffix.lower() not in (".tex", ".ltx"):
        return re.sub(r"(?s)<!--.*?-->", "", read_text(path)), []
    document = _Document([path.parent, root])
    return document.printed(path), document.missing


def _word_text(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = filter(re.compile(r"word/(document|\w+notes)\.xml").match, archive.namelist())
            text = "\n".join(archive.read(name).decode() for name in names)
    except (zipfile.BadZipFile, UnicodeDecodeError):
        raise RDError(f"{path} is not a Word file.") from None
    text = re.sub(r"(?s)<w:(delText|instrText)\b[^>]*>.*?</w:\1>", "", text)
    text = re.sub(r"</w:p>|<w:(tab|br|vertAlign)\b[^>]*>", "\n", text)
    return html.unescape(re.sub(r"<[^>]*>", "", text.replace("<w:noBreakHyphen/>", "-")))


def _closing_brace(text: str, start: int) -> int:
    depth = 1
    for token in re.compile(r"\\.|[{}]").finditer(text, start):
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if depth == 0:
            return token.start()
    return len(text)


def _argument(text: str, start: int) -> tuple[str, int]:
    """The group in braces that comes next, if one does, and where the text goes on."""
    opening = re.compile(r"\*?\s*\{").match(text, start)
    if not opening:
        return "", start
    end = _closing_brace(text, opening.end())
    return text[opening.end() : end], end + 1


class _Document:
    """LaTeX with its inputs read in, and the author's own macros expanded."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders = folders
        self._macros: dict[str, tuple[int, str]] = {}  # the number of arguments, and the body
        self.missing: list[str] = []

    def printed(self, path: Path) -> str:
        return _UNSEEN.sub(" ", self._file(path, ()))

    def _file(self, path: Path, within: tuple[Path | str, ...]) -> str:
        text = _HIDDEN.sub(" ", _COMMENT.sub(r"\1", read_text(path)))
        return self._expanded(text, (*within, path.resolve()))

    def _expanded(self, text: str, within: tuple[Path | str, ...]) -> str:
        """`within` has the files and macros that are open, none of which may recur."""
        parts, position = [], 0
        while found := _COMMAND.search(text, position):
            parts.append(text[position : found.start()])
            position, name = found.end(), found["name"] or ""
            if found["defined"]:
                end = _closing_brace(text, position)
                count = max(map(int, re.findall(r"[#[](\d)", found["options"])), default=0)
                count -= found["options"].count("[") > 1  # one of them is optional
                self._macros[found["defined"]], position = (count, text[position:end]), end + 1
            elif name in self._macros and name not in within and len(within) < _DEEPEST:
                count, body = self._macros[name]
                first = 1 + (f"#{count + 1}" in body)
                for number in range(first, first + count):
                    argument, position = _argument(text, position)
                    body = body.replace(f"#{number}", self._expanded(argument, within))
                expansion = self._expanded(body, (*within, name))
                follows_command = re.search(r"\\[A-Za-z]+$", "".join(parts[-2:]))
                parts.append(f" {expansion}" if follows_command else expansion)
            elif _INPUTS.fullmatch(name) and name != "inputencoding":
                file, position = _argument(text, position)
                if name.endswith("import"):
                    inside, position = _argument(text, position)
                    file = f"{file}/{inside}"
                if not file and (bare := re.compile(r"\s+([^\s{}]+)").match(text, position)):
                    file, position = bare[1], bare.end()
                parts.append(self._input(self._expanded(file, within).strip(' "'), within))
            else:
                parts.append(found[0])
        return "".join([*parts, text[position:]])

    def _input(self, name: str, within: tuple[Path | str, ...]) -> str:
        here = [each.parent for each in within if isinstance(each, Path)][-1]
        paths = (up / f"{name}{end}" for up in (*self._folders, here) for end in (".tex", ""))
        path = next((path for path in paths if path.is_file()), None)
        if path is None and name:
            self.missing.append(name)
        return " " if path is None or path.resolve() in within else f" {self._file(path, within)} "
