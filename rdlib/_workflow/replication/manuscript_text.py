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
_DEFINITION = re.compile(
    r"\\(?:(?:re)?newcommand|providecommand|DeclareRobustCommand|[gex]?def)\*?\s*"
    r"\{?\\(?P<name>[A-Za-z@]+)\}?(?:\[[^]]*\]|#\d|\s)*\{"
)
_INPUT = re.compile(
    r"\\(?:sub)?import\*?\s*\{([^{}]*)\}\s*\{([^{}]*)\}"
    r"|\\(?:[A-Za-z@]*[iI]nput[A-Za-z]*|include|subfile)\s*\{([^{}]*)\}"
    r"|\\(?:@@|expandable)?input\s+([^\s{}\\]+)"
)
# Numbers that the reader does not see: in keys, options, spans and lengths.
_UNSEEN = re.compile(
    r"\\(?:label|[a-zA-Z]*ref|[a-z]*cite[a-z]*|includegraphics|usepackage|documentclass|url|geometry"
    r"|multicolumn|multirow|c(?:mid)?(?:rule|line)|[hv]space|linespread|setstretch|scalebox)"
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


class _Document:
    """LaTeX with its inputs read in. A macro's content counts only if the macro is used."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders, self._read = folders, set[Path]()
        self._macros: dict[str, list[str]] = {}
        self.missing: list[str] = []

    def printed(self, path: Path) -> str:
        parts, used = [self._file(path)], set[str]()
        for part in parts:  # the list grows as macros are found to be in use
            for name in set(re.findall(r"\\([A-Za-z@]+)", part)) & self._macros.keys() - used:
                used.add(name)
                parts += [self._with_inputs(body, path.parent) for body in self._macros[name]]
        return _UNSEEN.sub(" ", "\n".join(parts))

    def _file(self, path: Path) -> str:
        self._read.add(path.resolve())
        text = _HIDDEN.sub(" ", _COMMENT.sub(r"\1", read_text(path)))
        while found := _DEFINITION.search(text):
            end = _closing_brace(text, found.end())
            self._macros.setdefault(found["name"], []).append(text[found.end() : end])
            text = f"{text[: found.start()]} {text[end + 1 :]}"
        return self._with_inputs(text, path.parent)

    def _with_inputs(self, text: str, folder: Path) -> str:
        def content(found: re.Match[str]) -> str:
            name = "/".join(part for part in found.groups() if part)
            name = re.sub(r"\\([A-Za-z]+) ?", lambda m: self._macros.get(m[1], [""])[-1], name)
            name = name.strip().strip('"')
            if "#" in name:
                return " "
            paths = [up / f"{name}{end}" for up in (*self._folders, folder) for end in (".tex", "")]
            path = next((path for path in paths if path.is_file()), None)
            if path is None:
                self.missing.append(name)
            return " " if path is None or path.resolve() in self._read else f" {self._file(path)} "

        # An author's own command may input its first argument, as those written for esttab do.
        for name, bodies in list(self._macros.items()):
            if (inner := _INPUT.search(bodies[-1])) and "#1" in (
                pattern := inner[3] or inner[4] or ""
            ):
                before, _, after = (part.replace("\\", r"\\") for part in pattern.partition("#1"))
                call = rf"\\{name}\s*\{{([^{{}}]*)\}}"
                text = re.sub(call, rf"\\input{{{before}\g<1>{after}}}", text)
        return _INPUT.sub(content, text)
